//! A paused run, kept by the browser in an envelope, and the answers that come back with it.
//!
//! What runs is always the call in the envelope. The browser's copy is compared with it only so
//! that an answer to anything else is refused.

use std::collections::{HashMap, HashSet};
use std::time::{Duration, SystemTime};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine as _};
use serde_json::{Value, json};
use sha2::{Digest as _, Sha256};

use super::error::{ChatError, ChatErrorKind};
use super::memory::Memory;
use super::parts::{ToolPart, ToolState};
use super::request::UiMessage;
use super::results;
use super::used::UsedApprovals;
use crate::message::CallId;
use crate::run::{Decision, PendingCall, PendingKind, Snapshot};

const SUBJECT: &str = "paused run";

/// Longer than anything waits, and short enough for every clock.
const LONGEST_WAIT: Duration = Duration::from_secs(100 * 365 * 24 * 60 * 60);

/// How long after its expiry the record still tells whether a pause was answered.
const RECORD_OUTLASTS: Duration = Duration::from_secs(24 * 60 * 60);

pub(super) struct Pause {
    /// Without the messages before its turn, since the browser sends those anyway.
    pub(super) snapshot: Snapshot,
    expires_at: SystemTime,
    /// How many answers to it are known to have run nothing. Each attempt can be claimed once.
    attempt: u64,
    /// Its envelope has the first form: no attempt, and approval ids that leave out the reasons.
    is_first_form: bool,
}

impl Pause {
    pub(super) fn new(snapshot: &Snapshot, earlier: usize, valid_for: Duration) -> Self {
        Self {
            snapshot: snapshot.with_earlier(|messages| messages.skip(earlier)),
            expires_at: SystemTime::now() + valid_for.min(LONGEST_WAIT),
            attempt: 0,
            is_first_form: false,
        }
    }

    /// A run of over `max_bytes` might not get back here, so it stays, and the envelope names it.
    pub(super) fn close(&self, memory: &Memory, max_bytes: usize) -> String {
        let expiry = self.expires_at.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let mut run = self.snapshot.to_json();
        if run.len() > max_bytes {
            let name = format!("run {}", self.snapshot.id());
            memory.set(&name, &run);
            run = name;
        }
        memory.envelopes.close(SUBJECT, &format!("{}+{} {run}", expiry.as_secs(), self.attempt))
    }

    pub(super) fn open(envelope: &str, memory: &Memory) -> Option<Self> {
        let text = memory.envelopes.open(SUBJECT, envelope)?;
        let (head, run) = text.split_once(' ')?;
        let (seconds, attempt) = head.split_once('+').unwrap_or((head, "0"));
        let kept = if run.starts_with('{') { None } else { memory.get(run) };
        let snapshot = Snapshot::from_json(kept.as_deref().unwrap_or(run)).ok()?;
        // The browser may have left before it got the envelope for a later attempt.
        let later =
            memory.get(&format!("attempt {}", snapshot.id())).and_then(|it| it.parse().ok());
        let expiry = Duration::from_secs(seconds.parse().ok()?);
        Some(Self {
            snapshot,
            expires_at: SystemTime::UNIX_EPOCH.checked_add(expiry)?,
            attempt: later.unwrap_or(0).max(attempt.parse().ok()?),
            is_first_form: !head.contains('+'),
        })
    }

    /// Lets it be answered again. This attempt must have run nothing.
    pub(super) fn reopen(&mut self, memory: &Memory) {
        (self.attempt, self.is_first_form) = (self.attempt + 1, false);
        memory.set(&format!("attempt {}", self.snapshot.id()), &self.attempt.to_string());
    }

    /// Whether this is the first claim of the attempt.
    async fn claim(&self, used: &dyn UsedApprovals) -> Result<bool, ChatError> {
        let id = match self.attempt {
            0 => self.snapshot.id(),
            attempt => format!("{}#{attempt}", self.snapshot.id()),
        };
        used.claim(&id, self.recorded_until()).await.map_err(|error| {
            tracing::error!(%error, "the record of used approvals failed");
            ChatError::unavailable(error)
        })
    }

    fn recorded_until(&self) -> SystemTime {
        if self.is_first_form { self.expires_at } else { self.expires_at + RECORD_OUTLASTS }
    }

    /// Uses it up for an answer. False if someone came first.
    pub(super) async fn take(&self, used: &dyn UsedApprovals) -> Result<bool, ChatError> {
        let is_first = self.claim(used).await?;
        // If it expired meanwhile, the record may just have forgotten an earlier use.
        self.check_expiry().map(|()| is_first)
    }

    /// Uses it up for no answer. True if it is then certain that its calls never run.
    pub(super) async fn withdraw(&self, used: &dyn UsedApprovals) -> bool {
        let is_on_record = || SystemTime::now() < self.recorded_until();
        is_on_record() && self.claim(used).await.unwrap_or(false) && is_on_record()
    }

    fn check_expiry(&self) -> Result<(), ChatError> {
        if SystemTime::now() < self.expires_at {
            return Ok(());
        }
        let message =
            "The time to answer has passed, and nothing ran. Send a new message to go on.";
        Err(ChatError::new(ChatErrorKind::ExpiredApproval, message))
    }

    /// The browser can approve or deny what waits for approval, and answer what is external. It can
    /// never supply the result of a tool that runs here.
    fn decision(&self, call: &PendingCall, part: &ToolPart) -> Result<Option<Decision>, ChatError> {
        let decision = match call.kind() {
            PendingKind::Approval if part.state == ToolState::ApprovalResponded => {
                let may_lack_reasons = self.is_first_form || self.attempt > 0;
                let fits = |id: &str| {
                    id == approval_id(call) || (may_lack_reasons && id == digest(call, &[]))
                };
                let answer = part.approval.as_ref().filter(|answer| fits(&answer.id));
                let answer = answer.ok_or_else(not_asked)?;
                match answer.approved {
                    Some(true) => Some(Decision::Approve),
                    Some(false) => Some(Decision::Deny(answer.reason.clone())),
                    None => return Err(ChatError::malformed("an approval has no `approved`")),
                }
            }
            PendingKind::External => results::supplied(part),
            _ => None,
        };
        let input = part.input.as_ref().and_then(|input| serde_json::from_str(input.get()).ok());
        let unchanged = input.map_or(part.is_shed, |it| same_in_javascript(&it, call.arguments()));
        if decision.is_some() && !(unchanged && part.tool_name == call.name()) {
            return Err(ChatError::invalid_approval("the call's tool or arguments were changed"));
        }
        Ok(decision)
    }
}

/// The id under which the browser answers. It stays the same for as long as the question does.
pub(super) fn approval_id(call: &PendingCall) -> String {
    digest(call, call.reasons())
}

fn digest(call: &PendingCall, reasons: &[String]) -> String {
    let (key, id, name) = (json!(call.idempotency_key()), json!(call.id()), json!(call.name()));
    // `json!` would copy the arguments, which may be large.
    let mut identity = format!("[{key},{id},{name},{}]", call.arguments());
    if !reasons.is_empty() {
        identity += &json!(reasons).to_string();
    }
    BASE64.encode(&Sha256::digest(identity)[..18])
}

/// A paused run with answers that fit it, which may have been used before.
pub(super) struct Answered {
    pub(super) pause: Pause,
    pub(super) decisions: Vec<(CallId, Decision)>,
}

impl Answered {
    /// `None` if the message holds no paused run, and answers none.
    pub(super) fn read(message: &UiMessage, memory: &Memory) -> Result<Option<Self>, ChatError> {
        let mut approvals = message.tools().filter(|it| it.state == ToolState::ApprovalResponded);
        let Some(envelope) = message.pause() else {
            return approvals.next().map_or(Ok(None), |_| Err(not_asked()));
        };
        let pause = Pause::open(envelope, memory).ok_or_else(|| {
            ChatError::invalid_approval(
                "the question is no longer valid, or is from another conversation or user. Send a \
                 new message to be asked again",
            )
        })?;
        pause.check_expiry()?;

        let pending = pause.snapshot.pending();
        let asked = pending.iter().filter(|call| call.kind() == PendingKind::Approval);
        let asked: HashSet<_> = asked.map(|call| call.id().as_str()).collect();
        if !approvals.all(|part| asked.contains(&*part.tool_call_id)) {
            return Err(not_asked());
        }
        let last_parts: HashMap<_, _> = message.tools().map(|it| (&*it.tool_call_id, it)).collect();
        let mut decisions = Vec::new();
        for call in &pending {
            let part = last_parts.get(call.id().as_str());
            if let Some(decision) = part.map_or(Ok(None), |part| pause.decision(call, part))? {
                decisions.push((call.id().clone(), decision));
            }
        }
        if decisions.is_empty() {
            return Err(ChatError::malformed("calls wait for answers, and it answers none"));
        }
        Ok(Some(Self { pause, decisions }))
    }
}

fn not_asked() -> ChatError {
    ChatError::invalid_approval("the server is not waiting for this approval")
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
