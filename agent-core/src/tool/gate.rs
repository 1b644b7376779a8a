//! What stands between valid arguments and execution: validators, then approval rules.

use super::{
    Approval, Call, Context, Definition, Hook, Policy, Question, ToolError, ToolErrorKind, trust,
};

/// An approval rule of a tool or a toolset.
#[derive(Clone)]
pub(crate) struct Rule {
    pub(super) hook: Hook<Call, Approval>,
    /// What the tool was called where the rule was attached. Empty if the rule cannot see names.
    names: Vec<String>,
}

impl Rule {
    /// A rule that sees only the arguments.
    pub(crate) fn of_tool(hook: Hook<Call, Approval>) -> Self {
        Self { hook, names: Vec::new() }
    }

    /// A rule that sees the call, and knows `tool` by the names that it has now.
    pub(crate) fn of_toolset(hook: Hook<Call, Approval>, tool: &Definition) -> Self {
        let mut names = vec![tool.spec.name().to_owned()];
        names.extend(tool.unprepared_name.clone());
        names.dedup();
        Self { hook, names }
    }
}

/// What all rules together say about a call, from the mildest to the strictest.
pub(crate) enum Verdict {
    Silent,
    Approve(Option<String>),
    Ask(Question),
    Deny(Option<String>),
}

impl Verdict {
    fn and(self, answer: Approval) -> Self {
        match (self, answer) {
            (Self::Deny(first), Approval::Deny { reason }) => Self::Deny(first.or(reason)),
            (_, Approval::Deny { reason }) => Self::Deny(reason),
            (denied @ Self::Deny(_), _) => denied,
            (verdict, Approval::Ask { reason }) => {
                let mut question = match verdict {
                    Self::Ask(question) => question,
                    _ => Question::default(),
                };
                question.add(reason);
                Self::Ask(question)
            }
            (Self::Approve(first), Approval::Approve { reason }) => Self::Approve(first.or(reason)),
            (Self::Silent, Approval::Approve { reason }) => Self::Approve(reason),
            (verdict, _) => verdict,
        }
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

/// Runs the validators, and then asks all rules.
pub(crate) async fn gate(
    tool: &Definition,
    policy: &Policy,
    ctx: &Context,
    call: &Call,
) -> Result<Verdict, ToolError> {
    validate(tool, ctx, call).await?;
    let named = policy.for_tool(ctx.scope.run.rules.as_deref(), tool);
    let mut verdict = named.cloned().fold(Verdict::Silent, Verdict::and);
    if tool.marks.is_guarded() {
        verdict =
            Box::pin(trust::judge(tool, ctx, call)).await.into_iter().fold(verdict, Verdict::and);
    }
    for rule in &tool.rules {
        verdict = ask_under_each_name(verdict, &rule.hook, &rule.names, ctx, call).await?;
    }
    for rule in policy.closures() {
        let names = tool.unprepared_name.as_slice();
        verdict = ask_under_each_name(verdict, rule, names, ctx, call).await?;
    }
    Ok(verdict)
}

/// A rule may compare the model's name for the tool, or one of the `other_names` that it had.
async fn ask_under_each_name(
    verdict: Verdict,
    rule: &Hook<Call, Approval>,
    other_names: &[String],
    ctx: &Context,
    call: &Call,
) -> Result<Verdict, ToolError> {
    let mut verdict = verdict.and(ask(rule, ctx, call.clone()).await?);
    for name in other_names.iter().filter(|name| *name != call.name()) {
        let renamed = Call { name: name.as_str().into(), ..call.clone() };
        verdict = verdict.and(ask(rule, ctx, renamed).await?);
    }
    Ok(verdict)
}

async fn ask(
    rule: &Hook<Call, Approval>,
    ctx: &Context,
    call: Call,
) -> Result<Approval, ToolError> {
    match rule.ask(ctx, call).await {
        Err(error) if error.kind() != ToolErrorKind::Fatal => {
            tracing::warn!(tool = ctx.tool_name(), %error, "an approval rule failed");
            Ok(Approval::deny().because("an approval rule failed"))
        }
        answer => answer,
    }
}
