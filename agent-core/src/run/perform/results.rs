//! Ending a call: what the model is shown of its output or its error.

use std::pin::pin;
use std::sync::Arc;

use super::RawPerformer;
use super::cut::cut;
use crate::context::{SEARCH_TOOLS, preview};
use crate::message::ResultStatus;
use crate::run::machine::{Report, Ticket, WorkDone};
use crate::run::outcome::RunErrorKind;
use crate::run::state::CallRecord;
use crate::tool::{Call, Context, RawTool, ToolError, ToolErrorKind, ToolOutput, until_cancelled};

const IN_DOUBT: &str =
    "An attempt at this call was cut short, and may have taken effect. Check before you repeat it.";

/// The call as the tool's hooks see it; `None` if it has no valid arguments.
pub(super) fn as_call(record: &CallRecord, tool: &RawTool) -> Option<Call> {
    Some(Call {
        id: record.id().clone(),
        name: record.data.call.name.clone(),
        arguments: record.shared_arguments()?.clone(),
        hints: tool.hints(),
        declared: tool.definition.origin.declared.clone(),
        local_name: None,
        reviewed: record.is_approved_by_reviewer(),
        edited: record.data.edited_arguments.is_some(),
    })
}

impl RawPerformer {
    pub(super) fn succeed_call(&self, record: &mut CallRecord, output: ToolOutput) {
        let whole = output.for_model().clone();
        let is_search = record.is_built_in() && record.name() == SEARCH_TOOLS;
        let offloaded = self.config.offload_bytes().filter(|_| !record.is_built_in());
        let preview = offloaded.and_then(|limit| preview(&whole, record.id(), limit));
        let is_offloaded = preview.is_some();
        let shown = cut(preview.as_ref().unwrap_or(&whole), &self.config.limits);
        record.finish(ResultStatus::Success, shown, Some(output), None);
        if is_offloaded {
            record.edit_result(|result| result.whole = Some(whole));
        } else if is_search {
            record.edit_result(|result| result.loads_tools = true);
        }
    }

    /// Gives the reason to end the run, if the error is fatal.
    pub(super) async fn fail_call(
        &self,
        ctx: &Context,
        record: &mut CallRecord,
        error: ToolError,
    ) -> Option<RunErrorKind> {
        self.end_in_error(ctx, record, error, false).await
    }

    /// The same for a call that is `in_doubt` if it may have taken effect all the same.
    pub(super) async fn end_in_error(
        &self,
        ctx: &Context,
        record: &mut CallRecord,
        error: ToolError,
        in_doubt: bool,
    ) -> Option<RunErrorKind> {
        let shown = match &self.config.redact_errors {
            None => error.to_content(),
            Some(hook) => {
                match until_cancelled(&self.cancel, pin!(hook.ask(ctx, error.clone()))).await {
                    Some(Ok(redacted)) => redacted.to_content(),
                    // Whatever the hook was to hide must stay hidden.
                    _ => "The tool failed.".into(),
                }
            }
        };
        let fatal = (error.kind() == ToolErrorKind::Fatal).then(|| RunErrorKind::Tool {
            call_id: record.id().clone(),
            name: record.name().into(),
            error: error.clone(),
        });
        // Providers are not sent the status, so the text must say it, whatever was redacted or cut.
        let says_so =
            shown.as_text().is_some_and(|text| text.ends_with("It may have taken effect."));
        let mut shown = cut(&Arc::from([shown]), &self.config.limits);
        if in_doubt && !says_so {
            shown = shown.iter().cloned().chain([IN_DOUBT.into()]).collect();
        }
        let status = if in_doubt { ResultStatus::Unknown } else { ResultStatus::Error };
        record.finish(status, shown, None, Some(error));
        fatal
    }
}

/// The report of `record`, with what its tool and hooks left in the context.
pub(super) fn report(
    ticket: Ticket,
    ctx: &Context,
    mut record: CallRecord,
    output_refused: bool,
) -> Report {
    let tally = ctx.take_tally();
    if let Some(mark) = tally.mark {
        record.add_mark(*mark);
    }
    let changes = tally.changes.filter(|_| record.is_done());
    let data = record.edit();
    data.inner_usage.add_all(&tally.by_model);
    data.changes.extend(changes.into_iter().flatten());
    data.attempts = data.attempts.saturating_add(tally.attempts);
    if let Some(metadata) = tally.metadata {
        data.metadata.get_or_insert_default().extend(metadata);
    }
    ticket.report(WorkDone::Call { call: record, output_refused }).costing(tally.usage)
}
