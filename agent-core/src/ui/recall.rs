//! What became of the calls that a browser shows as unfinished. It may have left while they ran, or
//! be a second tab, so what it shows proves nothing.

use std::collections::HashSet;
use std::time::Duration;

use serde::Deserialize;
use serde_json::value::RawValue;
use tokio::time::{Instant, timeout_at};

use super::error::{ChatError, ChatErrorKind};
use super::memory::Memory;
use super::parts::{ResultMetadata, ToolPart, ToolState, UiPart};
use super::pause::Pause;
use super::request::UiMessage;
use super::used::UsedApprovals;
use crate::message::prefix;
use crate::run::{PendingKind, Step};

/// What is remembered of a call until it has the chunk that ends it.
pub(super) const RUNNING: &str = "";

/// How long a request waits for such calls.
const PATIENCE: Duration = Duration::from_secs(20);

const CLOSED: &str = "closed pauses";

/// Where a call is remembered. Only its own browser knows the ids in this.
pub(super) fn subject(message: &str, call: &str, approval: Option<&str>) -> String {
    match approval {
        Some(approval) => format!("approval {approval}"),
        None => format!("call {call} of {message}"),
    }
}

/// Where it is noted that the response to an answer lost its reader.
pub(super) fn missed(subject: &str) -> String {
    format!("missed {subject}")
}

pub(super) fn subject_of(message: Option<&str>, part: &ToolPart) -> String {
    let approval = part.approval.as_ref().map(|approval| &*approval.id);
    subject(message.unwrap_or_default(), &part.tool_call_id, approval)
}

fn unfinished(parts: &mut [UiPart]) -> impl Iterator<Item = &mut ToolPart> {
    parts.iter_mut().filter_map(|part| match part {
        UiPart::Tool(tool) if !tool.has_ended() => Some(&mut **tool),
        _ => None,
    })
}

/// Whether the response that `message` lacks was cut off from its browser.
pub(super) fn was_missed(message: &UiMessage, memory: &Memory) -> bool {
    let subjects = message.tools().map(|part| subject_of(message.id.as_deref(), part));
    let unfinished = message.tools().map(|part| !part.has_ended());
    subjects
        .zip(unfinished)
        .any(|(it, unfinished)| unfinished && memory.get(&missed(&it)).is_some())
}

/// What was found out about the calls of one message.
#[derive(Default)]
pub(super) struct Recalled {
    /// The chunks that end them.
    pub(super) chunks: Vec<String>,
    pub(super) is_running: bool,
}

pub(super) fn deadline() -> Instant {
    Instant::now() + PATIENCE
}

/// Ends the calls of `message` as they ended here.
pub(super) async fn outcomes(message: &mut UiMessage, memory: &Memory, until: Instant) -> Recalled {
    let mut recalled = Recalled::default();
    for part in unfinished(&mut message.parts) {
        let subject = subject_of(message.id.as_deref(), part);
        recalled.is_running |=
            timeout_at(until, memory.wait_while(&subject, RUNNING)).await.is_err();
        if let Some(chunk) = memory.get(&subject)
            && end(part, &chunk).is_some()
        {
            recalled.chunks.push(chunk.to_string());
        }
    }
    recalled
}

fn end(part: &mut ToolPart, chunk: &str) -> Option<()> {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct Chunk {
        r#type: String,
        output: Option<Box<RawValue>>,
        error_text: Option<String>,
        provider_metadata: Option<ResultMetadata>,
    }
    let chunk: Chunk = serde_json::from_str(chunk).ok()?;
    part.state = match &*chunk.r#type {
        "tool-output-available" => ToolState::OutputAvailable,
        "tool-output-denied" => ToolState::OutputDenied,
        _ => ToolState::OutputError,
    };
    (part.output, part.error_text) = (chunk.output, chunk.error_text);
    (part.preliminary, part.is_shed) = (None, false);
    part.result_provider_metadata = chunk.provider_metadata;
    Some(())
}

/// The refusal of an answer that came second, with what is known of the first.
pub(super) fn answered_before(message: &UiMessage, memory: &Memory) -> ChatError {
    let mut text = String::from("This was answered or withdrawn before, and nothing ran again.");
    for part in message.tools().filter(|part| !part.has_ended()).take(8) {
        let Some(chunk) = memory.get(&subject_of(message.id.as_deref(), part)) else { continue };
        let mut part = part.clone();
        let outcome = match end(&mut part, &chunk).map(|()| part.state) {
            None => "is still running",
            Some(ToolState::OutputAvailable) => "succeeded",
            Some(ToolState::OutputDenied) => "was denied",
            Some(_) => "ended with an error",
        };
        text += &format!(" `{}` {outcome}.", prefix(&part.tool_name, 64));
    }
    ChatError::new(ChatErrorKind::UsedApproval, text + " Send a new message to go on.")
}

/// Withdraws the pauses that the conversation has moved past. Only then is it known that their
/// calls did not run, since no other tab can approve them afterwards.
///
/// The record cannot tell a second time who claimed a pause, so this gives an envelope with those
/// that it withdrew, for the browser to keep.
pub(super) async fn withdraw_pauses(
    messages: &mut [UiMessage],
    proofs: HashSet<String>,
    memory: &Memory,
    used: &dyn UsedApprovals,
) -> Option<String> {
    let mut unproven = Vec::new();
    for message in messages.iter_mut().filter(|message| !message.is_users) {
        let Some(pause) = message.pause().and_then(|it| Pause::open(it, memory)) else { continue };
        let id = pause.snapshot.id();
        if !proofs.contains(&id) {
            let subject = format!("closed {id}");
            if memory.get(&subject).is_none() && !pause.withdraw(used).await {
                continue;
            }
            memory.set(&subject, "");
            unproven.push(id);
        }
        let pending = pause.snapshot.pending();
        let calls = pause.snapshot.open_step().into_iter().flat_map(Step::calls);
        let open = calls.filter(|call| call.result().is_none()).map(|call| call.id());
        let mut unstarted: HashSet<_> = open.map(|id| id.as_str()).collect();
        for call in &pending {
            // The browser may have run its own tool, and an agent has begun if it asks.
            let (outer, inner) = call.id().as_str().split_once(crate::run::ID_SEPARATOR).unzip();
            if inner.is_some() || call.kind() != PendingKind::Approval {
                unstarted.remove(outer.unwrap_or(call.id().as_str()));
            }
        }
        for part in unfinished(&mut message.parts) {
            part.never_ran = unstarted.contains(&*part.tool_call_id);
        }
    }
    (!unproven.is_empty()).then(|| memory.envelopes.close(CLOSED, &unproven.join("\n")))
}

/// The pauses that earlier requests withdrew.
pub(super) fn proofs(messages: &[UiMessage], memory: &Memory) -> HashSet<String> {
    let mut ids = HashSet::new();
    for part in messages.iter().flat_map(|message| &message.parts) {
        if let UiPart::Closed(envelope) = part
            && let Some(text) = memory.envelopes.open(CLOSED, envelope)
        {
            ids.extend(text.lines().map(String::from));
        }
    }
    ids
}
