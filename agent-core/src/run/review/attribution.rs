//! Saying who made a decision, when and why.

use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::Decision;
use crate::run::state::Attribution;

/// A decision with its author, time or comment. [`Decision::by`] and its siblings make one.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Attributed {
    decision: Box<Decision>,
    attribution: Attribution,
}

impl Attributed {
    /// What was decided.
    pub fn decision(&self) -> &Decision {
        &self.decision
    }

    /// Who decided, if that was [said](Decision::by).
    pub fn decided_by(&self) -> Option<&str> {
        self.attribution.by.as_deref()
    }

    /// The [comment](Decision::comment), if there is one.
    pub fn comment(&self) -> Option<&str> {
        self.attribution.comment.as_deref()
    }
}

impl Decision {
    /// Says who decided, for the call's [record](crate::run::ApprovalRecord). The model is not told.
    ///
    /// ```
    /// use agent_core::run::Decision;
    ///
    /// let decision = Decision::Approve.by("staff:17").comment("The parcel was lost.");
    /// ```
    #[must_use]
    pub fn by(self, who: impl Into<String>) -> Self {
        self.attribute(|attribution| attribution.by = Some(who.into()))
    }

    /// Adds a comment for the record. The model is not told.
    #[must_use]
    pub fn comment(self, text: impl Into<String>) -> Self {
        self.attribute(|attribution| attribution.comment = Some(text.into()))
    }

    /// Says when it was decided. By default the record has the time at which the run took it.
    #[must_use]
    pub fn at(self, time: SystemTime) -> Self {
        self.attribute(|attribution| attribution.set_time(time))
    }

    fn attribute(self, change: impl FnOnce(&mut Attribution)) -> Self {
        let (decision, mut attribution) = self.split();
        change(&mut attribution);
        Self::Attributed(Attributed { decision: Box::new(decision), attribution })
    }

    /// What was decided, which is never `Attributed`.
    pub(in crate::run) fn bare(&self) -> &Self {
        match self {
            Self::Attributed(attributed) => attributed.decision.bare(),
            bare => bare,
        }
    }

    /// The [bare](Self::bare) decision, and the rest.
    pub(in crate::run) fn split(self) -> (Self, Attribution) {
        match self {
            Self::Attributed(Attributed { decision, attribution }) => {
                (decision.split().0, attribution)
            }
            bare => (bare, Attribution::default()),
        }
    }
}
