use serde::{Deserialize, Serialize};

/// Why a call needs approval, by the word of all rules that ask.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Question {
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) reasons: Vec<String>,
    /// A rule asks and gives no reason.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) unexplained: bool,
}

impl Question {
    pub(crate) fn add(&mut self, reason: Option<String>) {
        match reason {
            Some(reason) if self.reasons.contains(&reason) => {}
            Some(reason) => self.reasons.push(reason),
            None => self.unexplained = true,
        }
    }

    /// Whether an answer to this question is also one to `other`.
    pub(crate) fn covers(&self, other: &Self) -> bool {
        (self.unexplained || !other.unexplained)
            && other.reasons.iter().all(|reason| self.reasons.contains(reason))
    }

    /// All reasons as one text.
    pub(crate) fn joined(&self) -> Option<String> {
        (!self.reasons.is_empty()).then(|| self.reasons.join("; "))
    }
}
