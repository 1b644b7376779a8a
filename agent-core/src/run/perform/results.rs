//! Ending a call: what the model is shown of its output or its error.

use std::pin::pin;
use std::sync::Arc;

use super::RawPerformer;
use crate::message::{Content, ResultStatus, prefix};
use crate::run::outcome::RunErrorKind;
use crate::run::state::CallRecord;
use crate::tool::{Call, Context, RawTool, ToolError, ToolErrorKind, ToolOutput, until_cancelled};

/// The call as the tool's hooks see it; `None` if it has no valid arguments.
pub(super) fn as_call(record: &CallRecord, tool: &RawTool) -> Option<Call> {
    Some(Call {
        id: record.id().clone(),
        name: record.data.call.name.clone(),
        arguments: record.shared_arguments()?.clone(),
        hints: tool.hints(),
    })
}

impl RawPerformer {
    pub(super) fn succeed_call(&self, record: &mut CallRecord, output: ToolOutput) {
        let shown = cut(output.for_model(), self.config.limits.result_bytes);
        record.finish(ResultStatus::Success, shown, Some(output), None);
    }

    /// Gives the reason to end the run, if the error is fatal.
    pub(super) async fn fail_call(
        &self,
        ctx: &Context,
        record: &mut CallRecord,
        error: ToolError,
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
        let shown = cut(&Arc::from([shown]), self.config.limits.result_bytes);
        record.finish(ResultStatus::Error, shown, None, Some(error));
        fatal
    }
}

/// `content` with at most `limit` bytes of text, and a note if any was left out. Media stays.
fn cut(content: &Arc<[Content]>, limit: usize) -> Arc<[Content]> {
    let total: usize = content.iter().filter_map(Content::as_text).map(str::len).sum();
    if total <= limit {
        return content.clone();
    }
    let mut room = limit;
    let pieces = content.iter().filter_map(|piece| {
        let Some(text) = piece.as_text() else { return Some(piece.clone()) };
        let kept = prefix(text, room);
        room = room.saturating_sub(text.len());
        (!kept.is_empty()).then(|| kept.into())
    });
    let note = format!(
        "[The result was cut: it has {total} bytes of text, and `max_result_bytes` is {limit}.]"
    );
    pieces.chain([note.into()]).collect()
}
