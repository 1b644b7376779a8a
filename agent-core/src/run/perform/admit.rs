//! The first half of a call's pipeline: resolve the name, parse, repair, validate and decode.

use std::pin::pin;
use std::sync::Arc;

use serde_json::Value;

use super::RawPerformer;
use super::found::{is_wrapper, resolve};
use super::ids::Ids;
use super::once::put_in_order;
use super::results::as_call;
use crate::context::unwrapped;
use crate::message::{Part, ToolCall};
use crate::model::{FinishReason, ModelResponse, ToolSpecs};
use crate::run::options::{FailedCall, Offer};
use crate::run::outcome::RunErrorKind;
use crate::run::state::{CallRecord, State};
use crate::schema::{Arguments, Repair, RepairKind, Room};
use crate::tool::{Context, RawTool, ToolError, until_cancelled};

const CUT_OFF: &str = "The call did not run: its JSON arguments were cut off by the token limit. \
    Send it again, shorter or in several calls.";

#[derive(Default)]
pub(super) struct AdmittedCalls {
    pub(super) calls: Vec<CallRecord>,
    pub(super) output_refused: bool,
    pub(super) failure: Option<RunErrorKind>,
}

/// A call that may go on to its gates.
struct Valid<'a> {
    tool: &'a RawTool,
    is_output: bool,
    arguments: Value,
    repairs: Vec<Repair>,
}

/// What the calls of one response are checked against.
struct Intake<'a, 'o> {
    offer: &'a Offer,
    /// The tools that may be called: those of the offer, or none.
    offered: &'o ToolSpecs,
    /// For the deferred tools that are loaded.
    ctx: &'o Context,
    room: Room,
}

struct Invalid<'a> {
    tool: Option<&'a RawTool>,
    is_output: bool,
    error: ToolError,
    unreadable: bool,
}

impl RawPerformer {
    /// Makes a record of each call, and leaves the calls in `response` as history should have them.
    pub(super) async fn admit(
        &self,
        ctx: &Context,
        state: &State,
        offer: &Offer,
        calls_allowed: bool,
        response: &mut ModelResponse,
        calls_streamed: usize,
    ) -> AdmittedCalls {
        let none;
        let offered = match calls_allowed {
            true => &offer.specs,
            false => {
                none = ToolSpecs::default();
                &none
            }
        };
        let mut intake = Intake { offer, offered, ctx, room: self.room_for(response) };
        let mut admitted = AdmittedCalls::default();
        let mut ids = Ids::new(&state.history, state.step_number());
        let truncated = response.finish_reason == FinishReason::Length;
        let mut later_calls =
            response.parts.iter().filter(|part| matches!(part, Part::ToolCall(_))).count();
        for part in &mut response.parts {
            let Part::ToolCall(call) = part else { continue };
            later_calls -= 1;
            intake.room.begin_call(later_calls);
            call.id = ids.assign(call.id());
            // Some providers close the JSON of a call that they cut off, so its looks prove nothing.
            let cut_off = truncated && (later_calls == 0 || call.arguments().trim().is_empty());
            let wrapper = self.unwrap_call(&intake, call, cut_off);
            let mut checked = self.check_call(&intake, call.name(), call.arguments(), cut_off);
            if let (Err(invalid), false, None) = (&checked, cut_off, &admitted.failure) {
                // The hook may give smaller arguments for a call that found no room.
                intake.room.begin_call(later_calls);
                match Box::pin(self.repair(ctx, &mut intake, call, invalid)).await {
                    Ok(Some(valid)) => checked = Ok(valid),
                    Ok(None) => {}
                    Err(failure) => admitted.failure = Some(failure),
                }
            }
            if let Ok(Valid { tool, is_output, .. }) = checked
                && let Some((error, failure)) = self.used_up(state, &admitted.calls, tool)
            {
                checked = Err(Invalid { tool: Some(tool), is_output, error, unreadable: false });
                admitted.failure = admitted.failure.or(failure);
            }
            let announced = admitted.calls.len() < calls_streamed && wrapper.is_none();
            let record = self.record(state, call.clone(), wrapper, checked, announced).await;
            call.clone_from(record.data.in_conversation());
            admitted.calls.push(record);
        }
        put_in_order(&mut admitted.calls);
        if admitted.calls.is_empty() && response.finish_reason != FinishReason::Unfinished {
            self.admit_text(state, offer, response, &mut admitted).await;
        }
        admitted
    }

    fn room_for(&self, response: &ModelResponse) -> Room {
        let lengths = response.parts.iter().map(|part| match part {
            Part::Text(text) => text.text().len(),
            Part::Reasoning(reasoning) => reasoning.text().len(),
            Part::ToolCall(call) => call.name().len() + call.arguments().len(),
            Part::Binary(binary) => binary.data().len(),
            Part::ProviderCall(item) | Part::ProviderResult(item) => {
                item.provider_data().data().as_str().len()
            }
        });
        Room::beside_text(self.config.limits.parsed_bytes, lengths.sum())
    }

    /// If `call` is a valid call of `call_tool`, makes it the call that it holds, and gives it as
    /// it was. From here on, only the conversation knows the difference.
    fn unwrap_call(
        &self,
        intake: &Intake<'_, '_>,
        call: &mut ToolCall,
        cut_off: bool,
    ) -> Option<Box<ToolCall>> {
        if cut_off || !is_wrapper(intake.offer, intake.offered, call.name()) {
            return None;
        }
        let valid = self.check_call(intake, call.name(), call.arguments(), false).ok()?;
        let mut wrapper = call.clone();
        if !valid.repairs.is_empty() {
            wrapper.name = valid.tool.spec().name().into();
            wrapper.arguments = valid.arguments.to_string().into();
        }
        *call = unwrapped(&wrapper)?;
        Some(Box::new(wrapper))
    }

    fn check_call<'a>(
        &self,
        intake: &Intake<'a, '_>,
        name: &str,
        arguments: &str,
        cut_off: bool,
    ) -> Result<Valid<'a>, Invalid<'a>> {
        let (tool, is_output) =
            resolve(intake.offer, intake.offered, intake.ctx, name).map_err(|error| {
                let unreadable = arguments.len() > self.config.limits.argument_bytes;
                Invalid { tool: None, is_output: false, error, unreadable }
            })?;
        if cut_off {
            let error = ToolError::invalid_arguments(CUT_OFF);
            return Err(Invalid { tool: Some(tool), is_output, error, unreadable: true });
        }
        let mut valid = self.check_arguments(tool, is_output, arguments, &intake.room)?;
        if tool.spec().name() != name {
            valid.repairs.insert(0, Repair::new(RepairKind::ToolName, ""));
        }
        Ok(valid)
    }

    fn check_arguments<'a>(
        &self,
        tool: &'a RawTool,
        is_output: bool,
        text: &str,
        room: &Room,
    ) -> Result<Valid<'a>, Invalid<'a>> {
        let options = self.config.limits.read_options(self.config.repair_arguments);
        let invalid =
            |error, unreadable| Invalid { tool: Some(tool), is_output, error, unreadable };
        let read = tool.spec().schema().read_in(text, options, room);
        let Arguments { value, repairs } = read.map_err(|error| {
            invalid(ToolError::invalid_arguments(&error), error.is_unreadable())
        })?;
        tool.definition.check_decodes_in(&value, room).map_err(|error| invalid(error, false))?;
        Ok(Valid { tool, is_output, arguments: value, repairs })
    }

    /// Asks the repair hook. If its call is no better, the model hears about its own mistake.
    async fn repair<'a>(
        &self,
        ctx: &Context,
        intake: &mut Intake<'a, '_>,
        call: &ToolCall,
        invalid: &Invalid<'_>,
    ) -> Result<Option<Valid<'a>>, RunErrorKind> {
        let Some(hook) = &self.config.repair_call else { return Ok(None) };
        let failed = FailedCall {
            call: call.clone(),
            error: invalid.error.clone(),
            tool: invalid.tool.map(|tool| tool.spec().clone()),
            offered: intake.offered.clone(),
        };
        let asked = async { hook.ask(ctx, failed).await.map_err(RunErrorKind::Repair) };
        let Some(repaired) = self.unless_cancelled(pin!(asked)).await? else { return Ok(None) };
        let checked = self.check_call(intake, &repaired.name, &repaired.arguments, false);
        Ok(checked.ok().map(|mut valid| {
            valid.repairs.insert(0, Repair::new(RepairKind::Hook, ""));
            valid
        }))
    }

    /// `announced` says that the tool has been told that its input started.
    async fn record(
        &self,
        state: &State,
        call: ToolCall,
        wrapper: Option<Box<ToolCall>>,
        checked: Result<Valid<'_>, Invalid<'_>>,
        announced: bool,
    ) -> CallRecord {
        let mut record = CallRecord::new(call);
        record.edit().wrapper = wrapper;
        let tool = match checked {
            Ok(valid) => {
                let tool = self.accept(state, &mut record, valid);
                if tool.definition.once.is_some() || tool.definition.has_once_inside {
                    // If this fails, it is tried again at the gate, which says why.
                    let ctx = self.context(state, Some(&record));
                    let noted = Box::pin(self.note_key(&ctx, tool, &mut record));
                    let _ = until_cancelled(&self.cancel, noted).await;
                    record.edit().once.get_or_insert_default();
                }
                Some(tool)
            }
            Err(Invalid { tool, is_output, error, unreadable }) => {
                record.edit().for_output = is_output;
                record.edit().call.unreadable = unreadable;
                record.edit().call.shorten_refused();
                record.edit().wrapper.iter_mut().for_each(|it| it.shorten_refused());
                let ctx = self.context(state, Some(&record));
                Box::pin(self.fail_call(&ctx, &mut record, error)).await;
                tool
            }
        };
        let watches = |tool: &&RawTool| {
            let tool = &tool.definition;
            !(tool.on_input_start.is_empty() && tool.on_input_available.is_empty())
        };
        if let Some(tool) = tool.filter(watches) {
            let ctx = self.context(state, Some(&record));
            Box::pin(tell_tool(tool, &ctx, &record, announced)).await;
        }
        record
    }

    fn accept<'a>(&self, state: &State, record: &mut CallRecord, valid: Valid<'a>) -> &'a RawTool {
        let Valid { tool, is_output, arguments, repairs } = valid;
        let record = record.edit();
        if !repairs.is_empty() {
            record.unrepaired = Some(Box::new(record.call.clone()));
            record.call.name = tool.spec().name().into();
            record.call.arguments = arguments.to_string().into();
            // The conversation has a call as it runs, also inside a wrapper.
            if let Some(wrapper) = &mut record.wrapper {
                let held =
                    serde_json::json!({ "name": tool.spec().name(), "arguments": arguments });
                wrapper.arguments = held.to_string().into();
            }
        }
        record.repairs = repairs;
        record.arguments = Some(Arc::new(arguments)).into();
        record.admitted = Some(self.describe(state, tool));
        record.for_output = is_output;
        tool
    }

    /// Records a response without calls as one call, whose arguments are its text.
    async fn admit_text(
        &self,
        state: &State,
        offer: &Offer,
        response: &ModelResponse,
        admitted: &mut AdmittedCalls,
    ) {
        let mut record = match offer.written_output() {
            Some(tool) => {
                let text = Part::join_text(&response.parts);
                let room = self.room_for(response);
                let checked = self.check_arguments(tool, true, &text, &room);
                let id = format!("output_{}", state.step_number());
                let call = ToolCall::new(id, tool.spec().name(), text);
                Box::pin(self.record(state, call, None, checked, true)).await
            }
            None => CallRecord::new(ToolCall::new("output", "", "")),
        };
        record.edit().from_text = true;
        if offer.written_output().is_none() && self.config.output.text.is_none() {
            let names = self.config.output.tools().map(|tool| format!("`{}`", tool.spec().name()));
            let names = Vec::from_iter(names).join(" or ");
            let error = ToolError::feedback(format!("Do not answer in text: call {names}."));
            let ctx = self.context(state, None);
            Box::pin(self.fail_call(&ctx, &mut record, error)).await;
            admitted.output_refused = true;
        }
        admitted.calls.push(record);
    }
}

async fn tell_tool(tool: &RawTool, ctx: &Context, record: &CallRecord, announced: bool) {
    for callback in tool.definition.on_input_start.iter().filter(|_| !announced) {
        callback.notify(ctx, ()).await;
    }
    let Some(call) = as_call(record, tool) else { return };
    for callback in &tool.definition.on_input_available {
        callback.notify(ctx, call.clone()).await;
    }
}
