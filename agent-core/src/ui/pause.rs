//! A paused run, kept by the browser in an envelope, and the answers that come back with it.
//!
//! What runs is always the call in the envelope. The browser's copy is compared with it only so
//! that an answer to anything else is refused.

use std::collections::{HashMap, HashSet};
use std::time::{Duration, SystemTime};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine as _};
use serde_json::{Value, json};
use sha2::{Digest as _, Sha256};

use super::envelope::Envelopes;
use super::request::{ToolPart, ToolState, UiPart};
use super::{ChatError, ChatErrorKind, UsedApprovals, results};
use crate::message::{CallId, History};
use crate::run::{Decision, PendingCall, PendingKind, Snapshot};
use crate::tool::ToolError;

const SUBJECT: &str = "paused run";

/// Longer than anything waits, and short enough for every clock.
const LONGEST_WAIT: Duration = Duration::from_secs(100 * 365 * 24 * 60 * 60);

/// The first `earlier` messages are left out, since the browser sends them anyway.
pub(super) fn close(
    snapshot: &Snapshot,
    earlier: usize,
    valid_for: Duration,
    envelopes: &Envelopes,
) -> String {
    let now = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    let expires_at = (now + valid_for.min(LONGEST_WAIT)).as_secs();
    let snapshot = snapshot.with_earlier(|messages| messages.skip(earlier));
    envelopes.close(SUBJECT, &format!("{expires_at} {}", snapshot.to_json()))
}

/// The id under which the browser answers. It stays the same if the run pauses again.
pub(super) fn approval_id(call: &PendingCall) -> String {
    let (key, id, name) = (json!(call.idempotency_key()), json!(call.id()), json!(call.name()));
    // `json!` would copy the arguments, which may be large.
    let identity = format!("[{key},{id},{name},{}]", call.arguments());
    BASE64.encode(&Sha256::digest(identity)[..18])
}

/// A paused run with answers that fit it, which may have been used before.
pub(super) struct Answered {
    pub(super) snapshot: Snapshot,
    pub(super) decisions: Vec<(CallId, Decision)>,
    expires_at: SystemTime,
}

impl Answered {
    /// `None` if the message holds no paused run, and answers none.
    pub(super) fn read(
        parts: &[UiPart],
        earlier: &History,
        envelopes: &Envelopes,
    ) -> Result<Option<Self>, ChatError> {
        let tools = || parts.iter().filter_map(UiPart::as_tool);
        let mut approvals = tools().filter(|part| part.state == ToolState::ApprovalResponded);
        let envelope = parts.iter().rev().find_map(|part| match part {
            UiPart::Pause(envelope) => envelope.as_deref(),
            _ => None,
        });
        let Some(envelope) = envelope else {
            return approvals.next().map_or(Ok(None), |_| Err(not_asked()));
        };
        let (expires_at, snapshot) = open(envelope, envelopes).ok_or_else(|| {
            ChatError::invalid_approval(
                "it was altered, is from another conversation or user, or is older than the \
                 server's key",
            )
        })?;
        check_expiry(expires_at)?;

        let pending = snapshot.pending();
        let asked = pending.iter().filter(|call| call.kind() == PendingKind::Approval);
        let asked: HashSet<_> = asked.map(|call| call.id().as_str()).collect();
        if !approvals.all(|part| asked.contains(&*part.tool_call_id)) {
            return Err(not_asked());
        }
        let last_parts: HashMap<_, _> = tools().map(|part| (&*part.tool_call_id, part)).collect();
        let mut decisions = Vec::new();
        for call in &pending {
            let part = last_parts.get(call.id().as_str());
            if let Some(decision) = part.map_or(Ok(None), |part| decision(call, part))? {
                decisions.push((call.id().clone(), decision));
            }
        }
        if decisions.is_empty() {
            return Err(ChatError::malformed("calls wait for answers, and it answers none"));
        }
        let snapshot = snapshot.with_earlier(|kept| earlier.iter().chain(&kept).cloned().collect());
        Ok(Some(Self { snapshot, decisions, expires_at }))
    }

    pub(super) async fn claim(&self, used: &dyn UsedApprovals) -> Result<(), ChatError> {
        let is_new = used.claim(&self.snapshot.id(), self.expires_at).await.map_err(|error| {
            tracing::error!(%error, "the record of used approvals failed");
            ChatError::unavailable(error)
        })?;
        if !is_new {
            let message = "This was answered before, and nothing ran again.";
            return Err(ChatError::new(ChatErrorKind::UsedApproval, message));
        }
        // If it expired meanwhile, the record may just have forgotten an earlier use.
        check_expiry(self.expires_at)
    }
}

fn open(envelope: &str, envelopes: &Envelopes) -> Option<(SystemTime, Snapshot)> {
    let text = envelopes.open(SUBJECT, envelope)?;
    let (seconds, snapshot) = text.split_once(' ')?;
    let expires_at =
        SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(seconds.parse().ok()?))?;
    Some((expires_at, Snapshot::from_json(snapshot).ok()?))
}

fn check_expiry(expires_at: SystemTime) -> Result<(), ChatError> {
    if SystemTime::now() < expires_at {
        return Ok(());
    }
    let message = "The time to answer has passed, and nothing ran. Send a new message to go on.";
    Err(ChatError::new(ChatErrorKind::ExpiredApproval, message))
}

fn not_asked() -> ChatError {
    ChatError::invalid_approval("the server is not waiting for this approval")
}

/// The browser can approve or deny what waits for approval, and answer what is external. It can
/// never supply the result of a tool that runs here.
fn decision(call: &PendingCall, part: &ToolPart) -> Result<Option<Decision>, ChatError> {
    let decision = match (call.kind(), part.state) {
        (PendingKind::Approval, ToolState::ApprovalResponded) => {
            let answer = part.approval.as_ref().filter(|answer| answer.id == approval_id(call));
            let answer = answer.ok_or_else(not_asked)?;
            match answer.approved {
                Some(true) => Decision::Approve,
                Some(false) => Decision::Deny(answer.reason.clone()),
                None => return Err(ChatError::malformed("an approval has no `approved`")),
            }
        }
        (PendingKind::External, ToolState::OutputAvailable) if part.preliminary != Some(true) => {
            Decision::result(results::output(part))
        }
        (PendingKind::External, ToolState::OutputError) => {
            Decision::error(ToolError::feedback(results::error_text(part)))
        }
        _ => return Ok(None),
    };
    let input = part.input.as_ref().and_then(|input| serde_json::from_str(input.get()).ok());
    let unchanged = input.is_some_and(|input| same_in_javascript(&input, call.arguments()));
    match unchanged && part.tool_name == call.name() {
        true => Ok(Some(decision)),
        false => Err(ChatError::invalid_approval("the call's tool or arguments were changed")),
    }
}

/// JavaScript has one kind of number: `2.0` comes back as `2`, and a long integer rounded.
fn same_in_javascript(left: &Value, right: &Value) -> bool {
    match (left, right) {
        (Value::Number(left), Value::Number(right)) => {
            // Without `float_roundtrip`, serde_json may read a number as its neighbour.
            let close = |(a, b): (f64, f64)| (a - b).abs() <= a.abs() * 2.0 * f64::EPSILON;
            left.as_f64().zip(right.as_f64()).is_some_and(close)
        }
        (Value::Array(left), Value::Array(right)) => {
            left.len() == right.len()
                && left.iter().zip(right).all(|(a, b)| same_in_javascript(a, b))
        }
        (Value::Object(left), Value::Object(right)) => {
            let same =
                |(name, a)| right.get::<String>(name).is_some_and(|b| same_in_javascript(a, b));
            left.len() == right.len() && left.iter().all(same)
        }
        _ => left == right,
    }
}
