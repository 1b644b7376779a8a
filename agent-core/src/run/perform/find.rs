//! Finding a recorded call's tool again, and making sure that it is the same.

use super::results::as_call;
use super::{Follower, KeptStep, RawPerformer};
use crate::run::machine::Effect;
use crate::run::options::Offer;
use crate::run::outcome::RunErrorKind;
use crate::run::state::{Admitted, Binding, CallRecord, State};
use crate::tool::{AnySandbox, Call, RawTool, Scope, lock};

pub(super) struct Found {
    pub(super) record: CallRecord,
    pub(super) tool: RawTool,
    pub(super) call: Call,
    /// The step's own.
    pub(super) sandbox: Option<AnySandbox>,
}

impl RawPerformer {
    pub(super) fn describe(&self, state: &State, tool: &RawTool) -> Admitted {
        let declared = &tool.definition.origin.declared;
        // Performers in several processes would each let an agent spend all that is left.
        let shares_a_limit = tool.definition.is_agent()
            && self.config.costs.as_ref().is_some_and(|costs| costs.max.is_some())
            && !matches!(self.follower, Follower::Driver { .. });
        Admitted {
            schema: tool.spec().schema().fingerprint().to_be_bytes(),
            external: tool.is_external(),
            sequential: tool.is_sequential() || shares_a_limit,
            gated: self.config.policy.concerns(state.rules.as_deref(), &tool.definition),
            followed: tool.definition.is_agent() && !matches!(self.follower, Follower::Nobody),
            has_once_inside: tool.definition.has_once_inside,
            untrusted: tool.definition.marks.untrusted,
            built_in: tool.definition.built_in,
            renamed: (declared.name != tool.spec().name()).then(|| declared.clone()),
        }
    }

    /// The effect's call with its tool, which is the one that the model was offered if this
    /// performer asked the model, and else one of the same name and schema.
    pub(super) async fn find_call(&self, effect: &Effect) -> Result<Found, RunErrorKind> {
        let (state, record) = (&effect.state, effect.record().ok_or_else(no_such_call)?);
        let step = match self.kept_step(state) {
            Some(step) => step,
            None => Box::pin(self.list_again(state)).await?,
        };
        let (tool, call) = find_tool(&step.offer, record)?;
        self.check_rules_are_here(state, tool, record)?;
        if !step.validated {
            check_stored_arguments(tool, &call)?;
        }
        Ok(Found { record: record.clone(), tool: tool.clone(), call, sandbox: step.sandbox })
    }

    pub(super) fn check_rules_are_here(
        &self,
        state: &State,
        tool: &RawTool,
        record: &CallRecord,
    ) -> Result<(), RunErrorKind> {
        if self.config.policy.lacks_a_rule(state.rules.as_deref(), &tool.definition) {
            let (call_id, name) = (record.id().clone(), record.name().into());
            return Err(RunErrorKind::MissingRule { call_id, name });
        }
        Ok(())
    }

    /// Asks the toolsets about the open step, as they were asked when it began.
    pub(super) async fn list_again(&self, state: &State) -> Result<KeptStep, RunErrorKind> {
        let usage = state.open.as_ref().map_or(state.usage, |open| open.usage_before);
        let ctx = self.context_of(Scope { usage, ..self.scope(state) });
        let sandbox = match self.kept_step(state) {
            _ if !state.in_own_sandbox() => None,
            Some(step) => step.sandbox,
            None => Some(Box::pin(self.sandbox_again(&ctx, state)).await?),
        };
        let mut active = self.config.active_tools.clone();
        let is_left_out = |call: &CallRecord| {
            let is_listed = |names: &[String]| names.iter().any(|name| call.is_meant_by(name));
            !call.is_done() && !call.is_output() && !active.as_deref().is_none_or(is_listed)
        };
        // Only `prepare_step` can have offered a tool that the run leaves out.
        if active.is_some()
            && self.config.prepare_step.is_some()
            && state.open_calls().iter().any(is_left_out)
        {
            active = Box::pin(self.prepare_step_again(&ctx, state)).await?.active_tools.or(active);
        }
        let listing = self.list(&ctx.in_sandbox(sandbox.clone())).await?;
        let offer = self.offer(state, &listing, active.as_ref())?;
        let number = state.step_number();
        let step = KeptStep { number, offer, validated: false, budget: None, sandbox };
        lock(&self.kept).step = Some(step.clone());
        Ok(step)
    }
}

pub(super) fn find_tool<'a>(
    offer: &'a Offer,
    record: &CallRecord,
) -> Result<(&'a RawTool, Call), RunErrorKind> {
    let (call_id, name) = (|| record.id().clone(), || record.name().to_owned());
    let gone = || RunErrorKind::ToolGone { call_id: call_id(), name: name() };
    let changed = || RunErrorKind::SchemaChanged { call_id: call_id(), name: name() };
    let found = if record.data.from_text {
        offer.written_output().map(|tool| (tool, true))
    } else {
        offer.find(record.name())
    };
    let (tool, _) =
        found.filter(|(_, is_output)| *is_output == record.is_output()).ok_or_else(gone)?;
    let schema = tool.spec().schema().fingerprint().to_be_bytes();
    let has_same_schema = record.tool_is(|admitted| admitted.schema == schema);
    let call = as_call(record, tool).filter(|_| has_same_schema).ok_or_else(changed)?;
    if let Some(bound) = record.data.binding {
        let now = binding(tool, &call);
        if now.origin != bound.origin {
            return Err(gone());
        }
        if now.defaults != bound.defaults {
            return Err(changed());
        }
    }
    Ok((tool, call))
}

pub(super) fn binding(tool: &RawTool, call: &Call) -> Binding {
    Binding {
        origin: tool.definition.origin.fingerprint().to_be_bytes(),
        defaults: tool.spec().schema().fingerprint_of_defaults(call.arguments()).to_be_bytes(),
    }
}

pub(super) fn check_stored_arguments(tool: &RawTool, call: &Call) -> Result<(), RunErrorKind> {
    let checked = tool.definition.check_arguments(call.arguments());
    checked.map_err(|error| RunErrorKind::InvalidArguments { call_id: call.id().clone(), error })
}

pub(super) fn no_such_call() -> RunErrorKind {
    RunErrorKind::Effect("it names a call that its run does not have".into())
}
