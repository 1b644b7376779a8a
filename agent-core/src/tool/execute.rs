//! Executing a call that has passed its gates: middleware, the function and conversion.

use std::fmt;
use std::sync::Arc;

use super::{
    AnyValue, Call, Context, Definition, Hook, Policy, ToolError, ToolOutput, Verdict, gate, guard,
    lock, run_function,
};

#[derive(Clone)]
pub(crate) struct Middleware {
    pub(crate) hook: Hook<(Call, Next), ToolOutput>,
    /// What the tool was called where this was attached.
    pub(crate) tool_name: Arc<str>,
}

/// The rest of a call, for middleware to run or leave alone.
pub struct Next {
    tool: Arc<Definition>,
    policy: Policy,
    ctx: Context,
    /// The call as it came to this middleware.
    checked: Call,
    layers_left: usize,
}

impl Next {
    /// Runs the inner middleware and the tool, with its retries.
    ///
    /// Arguments that a person approved cannot be changed. Other changed arguments pass the schema,
    /// the validators and the approval rules again, and the call's record then holds them. If a
    /// rule would ask about them the call fails, because nobody has approved those arguments.
    ///
    /// # Errors
    /// If the changed arguments are refused, or the tool fails.
    pub async fn run(self, call: Call) -> Result<ToolOutput, ToolError> {
        let Self { tool, policy, ctx, checked, layers_left } = self;
        let changed = call.arguments != checked.arguments;
        let call = Call { arguments: call.arguments, ..checked.clone() };
        if changed {
            check_changed(&tool, &policy, &ctx, checked, &call).await?;
            lock(&ctx.scope.tally).rewritten = Some(call.arguments.clone());
        }
        run_layers(&tool, &policy, &ctx, call, layers_left).await
    }
}

async fn check_changed(
    tool: &Definition,
    policy: &Policy,
    ctx: &Context,
    original: Call,
    call: &Call,
) -> Result<(), ToolError> {
    // It speaks only of this attempt: an earlier one may have been interrupted.
    let not_approved = || {
        ToolError::feedback(
            "This attempt was refused: middleware changed the arguments to ones that are not \
             approved.",
        )
    };
    if call.reviewed {
        return Err(not_approved());
    }
    tool.check_arguments(call.arguments())?;
    if let Some(key_of) = &tool.once
        && key_of.ask(ctx, original).await? != key_of.ask(ctx, call.clone()).await?
    {
        return Err(not_approved());
    }
    match gate(tool, policy, ctx, call).await? {
        Verdict::Silent | Verdict::Approve(_) => Ok(()),
        Verdict::Ask(_) | Verdict::Deny(_) => Err(not_approved()),
    }
}

impl fmt::Debug for Next {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Next").field("tool", &self.tool.spec.name()).finish_non_exhaustive()
    }
}

/// Executes a call whose result goes to the model.
pub(crate) async fn execute(
    tool: &Arc<Definition>,
    policy: &Policy,
    ctx: &Context,
    call: Call,
) -> Result<ToolOutput, ToolError> {
    run_layers(tool, policy, ctx, call, tool.middleware.len()).await
}

async fn run_layers(
    tool: &Arc<Definition>,
    policy: &Policy,
    ctx: &Context,
    call: Call,
    layers: usize,
) -> Result<ToolOutput, ToolError> {
    let Some(layers_left) = layers.checked_sub(1) else {
        let value = run_function(tool, ctx, call).await?;
        let output = guard(convert(tool, ctx, value)).await;
        // Noted here, since middleware can make another output of this one.
        if output.as_ref().is_ok_and(|output| output.trusted_part.is_some()) {
            lock(&ctx.scope.tally).mark.get_or_insert_default().untrusted = true;
        }
        return output;
    };
    let next = Next {
        tool: tool.clone(),
        policy: policy.clone(),
        ctx: ctx.clone(),
        checked: call.clone(),
        layers_left,
    };
    let layer = &tool.middleware[layers_left];
    let call = Call { local_name: Some(layer.tool_name.clone()), ..call };
    layer.hook.ask(ctx, (call, next)).await
}

async fn convert(
    tool: &Definition,
    ctx: &Context,
    value: AnyValue,
) -> Result<ToolOutput, ToolError> {
    let Some(to_model) = &tool.to_model else { return (tool.convert)(value) };
    let (value, shown) = to_model.ask(ctx, value).await?;
    Ok((tool.convert)(value)?.shown_as(shown))
}
