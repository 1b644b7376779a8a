//! What stands between valid arguments and execution: validators, then approval rules.

use std::sync::Arc;

use super::{Approval, Call, Context, Definition, Hook, ToolError, ToolErrorKind};

/// The approval rules of an agent or a run.
#[derive(Clone, Default)]
pub(crate) struct Policy(Arc<Rules>);

#[derive(Clone, Default)]
struct Rules {
    by_name: Vec<(String, Approval)>,
    functions: Vec<Hook<Call, Approval>>,
}

impl Policy {
    pub(crate) fn add_for(&mut self, name: String, approval: Approval) {
        Arc::make_mut(&mut self.0).by_name.push((name, approval));
    }

    pub(crate) fn add(&mut self, rule: Hook<Call, Approval>) {
        Arc::make_mut(&mut self.0).functions.push(rule);
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.0.by_name.iter().map(|(name, _)| name.as_str())
    }

    /// Whether [`gate`] could have anything to say about calls of `tool`.
    pub(crate) fn concerns(&self, tool: &Definition) -> bool {
        !(tool.validators.is_empty() && tool.rules.is_empty() && self.0.functions.is_empty())
            || self.for_name(tool).next().is_some()
    }

    fn for_name(&self, tool: &Definition) -> impl Iterator<Item = &Approval> {
        self.0.by_name.iter().filter(|(name, _)| tool.is_named(name)).map(|(_, rule)| rule)
    }
}

/// Runs the tool's validators.
pub(crate) async fn validate(
    tool: &Definition,
    ctx: &Context,
    call: &Call,
) -> Result<(), ToolError> {
    for validator in &tool.validators {
        validator.ask(ctx, call.clone()).await.map_err(|error| match error.kind() {
            ToolErrorKind::Fatal | ToolErrorKind::Panic => error,
            _ => error.with_kind(ToolErrorKind::InvalidArguments),
        })?;
    }
    Ok(())
}

/// Runs the validators, and then gives the strictest answer of all rules.
pub(crate) async fn gate(
    tool: &Definition,
    policy: &Policy,
    ctx: &Context,
    call: &Call,
) -> Result<Approval, ToolError> {
    validate(tool, ctx, call).await?;
    let mut verdict =
        policy.for_name(tool).cloned().fold(Approval::NotApplicable, Approval::or_stricter);
    for rule in tool.rules.iter().chain(&policy.0.functions) {
        let answer = match rule.ask(ctx, call.clone()).await {
            Ok(answer) => answer,
            Err(error) if error.kind() == ToolErrorKind::Fatal => return Err(error),
            Err(error) => {
                tracing::warn!(tool = call.name(), %error, "an approval rule failed");
                Approval::deny().because("an approval rule failed")
            }
        };
        verdict = verdict.or_stricter(answer);
    }
    Ok(verdict)
}
