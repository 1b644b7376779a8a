use agent_core::run::Decision;
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// What a reviewer may say of a call. Read this from a request, and not a [`Decision`], with which
/// the sender could make up a result or sign with another's name.
///
/// ```
/// use agent_store::Review;
///
/// let read = serde_json::from_str::<Review>;
/// assert!(read(r#"{"action": "approve"}"#).is_ok());
/// assert!(read(r#"{"action": "edit", "arguments": {"cents": 500}}"#).is_ok());
/// assert!(read(r#"{"action": "deny", "reason": "Too much."}"#).is_ok());
/// assert!(read(r#"{"action": "result", "output": "Paid."}"#).is_err());
/// assert!(read(r#"{"action": "approve", "arguments": {"cents": 500}}"#).is_err());
/// ```
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "action", rename_all = "snake_case", try_from = "Sent")]
#[non_exhaustive]
pub enum Review {
    /// Run it as it was shown.
    Approve,
    /// Run it with other arguments, which are validated.
    Edit {
        /// All of the arguments.
        arguments: Value,
    },
    /// Do not run it.
    Deny {
        /// What the model is told.
        #[serde(skip_serializing_if = "Option::is_none")]
        reason: Option<String>,
    },
}

/// Serde would pass over arguments beside `approve`, and the call would run without the edit that
/// its reviewer meant.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a review")]
struct Sent {
    action: String,
    arguments: Option<Value>,
    reason: Option<String>,
}

impl TryFrom<Sent> for Review {
    type Error = &'static str;

    fn try_from(sent: Sent) -> Result<Self, Self::Error> {
        match (&*sent.action, sent.arguments, sent.reason) {
            ("approve", None, None) => Ok(Self::Approve),
            ("edit", Some(arguments), None) => Ok(Self::Edit { arguments }),
            ("deny", None, reason) => Ok(Self::Deny { reason }),
            _ => {
                Err("`action` must be `approve` alone, `edit` with `arguments`, or `deny` with or \
                without a `reason`")
            }
        }
    }
}

impl From<Review> for Decision {
    fn from(review: Review) -> Self {
        match review {
            Review::Approve => Self::Approve,
            Review::Edit { arguments } => Self::Edit(arguments),
            Review::Deny { reason } => Self::Deny(reason),
        }
    }
}
