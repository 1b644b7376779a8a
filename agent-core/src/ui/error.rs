use std::error::Error;
use std::fmt;

use crate::message::prefix;

/// Why a request was refused. It ran nothing.
///
/// Answer with its [`status`](Self::status) and its text, which holds nothing that the client may
/// not know. `useChat` shows that text as its error.
#[derive(Debug)]
pub struct ChatError {
    kind: ChatErrorKind,
    message: String,
    source: Option<Box<dyn Error + Send + Sync>>,
}

/// The kinds of [`ChatError`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ChatErrorKind {
    /// The body is not what `useChat` sends, or holds nothing to answer.
    Malformed,
    /// The body is not declared as JSON.
    NotJson,
    /// The request is over a limit.
    TooLarge,
    /// An answer is not for a call that this server asked this user about in this conversation.
    InvalidApproval,
    /// An answer came too late.
    ExpiredApproval,
    /// An answer was given before.
    UsedApproval,
    /// The record of [used approvals](super::UsedApprovals) or the store failed. The request may
    /// be sent again.
    Unavailable,
    /// An earlier answer is still under way. The request may be sent again when that has ended.
    Busy,
    /// The request is about a message that the stored conversation lacks, or has moved past.
    OutOfDate,
}

impl ChatError {
    /// An error whose `message` the client may read.
    pub fn new(kind: ChatErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), source: None }
    }

    /// Adds the cause, which the client is not told.
    #[must_use]
    pub fn with_source(self, source: impl Into<Box<dyn Error + Send + Sync>>) -> Self {
        Self { source: Some(source.into()), ..self }
    }

    /// `why` may quote the request, at any length.
    pub(super) fn malformed(why: impl fmt::Display) -> Self {
        let message = format!("The request is not valid: {}.", prefix(&why.to_string(), 300));
        Self::new(ChatErrorKind::Malformed, message)
    }

    pub(super) fn too_large(setting: &str, limit: usize) -> Self {
        let message = format!("The request is too large: `{setting}` is {limit}.");
        Self::new(ChatErrorKind::TooLarge, message)
    }

    pub(super) fn invalid_approval(why: &str) -> Self {
        let message = format!("The answer was refused, and nothing ran: {why}.");
        Self::new(ChatErrorKind::InvalidApproval, message)
    }

    pub(super) fn unavailable(source: Box<dyn Error + Send + Sync>) -> Self {
        let message = "The answer could not be recorded, and nothing ran. Try again.";
        Self::new(ChatErrorKind::Unavailable, message).with_source(source)
    }

    /// The kind.
    pub fn kind(&self) -> ChatErrorKind {
        self.kind
    }

    /// The HTTP status to answer with.
    pub fn status(&self) -> u16 {
        match self.kind {
            ChatErrorKind::Malformed => 400,
            ChatErrorKind::InvalidApproval => 403,
            ChatErrorKind::UsedApproval | ChatErrorKind::Busy | ChatErrorKind::OutOfDate => 409,
            ChatErrorKind::ExpiredApproval => 410,
            ChatErrorKind::TooLarge => 413,
            ChatErrorKind::NotJson => 415,
            ChatErrorKind::Unavailable => 503,
        }
    }
}

impl fmt::Display for ChatError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl Error for ChatError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        self.source.as_deref().map(|source| source as _)
    }
}
