/// What an approval rule says about one call.
///
/// A rule may also answer with a `bool`: `true` asks, and `false` is not applicable. Where rules
/// differ the strictest wins, so no rule can approve what another denies or asks about.
///
/// ```
/// use agent_core::tool::Approval;
///
/// fn for_amount(cents: u64) -> Approval {
///     match cents {
///         ..=5_000 => Approval::approve().because("a small amount"),
///         ..=1_000_000 => Approval::ask().because("more than 50 euros"),
///         _ => Approval::deny().because("over the daily limit"),
///     }
/// }
/// ```
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Approval {
    /// The rule has nothing to say. The call runs unless another rule objects.
    #[default]
    NotApplicable,
    /// The call may run, and is recorded as approved automatically.
    #[non_exhaustive]
    Approve {
        /// Why.
        reason: Option<String>,
    },
    /// The run pauses until someone decides.
    #[non_exhaustive]
    Ask {
        /// Why, for whoever [decides](crate::run::PendingCall::reason).
        reason: Option<String>,
    },
    /// The call does not run, whatever was decided before.
    #[non_exhaustive]
    Deny {
        /// Why. The model is told.
        reason: Option<String>,
    },
}

impl Approval {
    /// Approves the call.
    pub fn approve() -> Self {
        Self::Approve { reason: None }
    }

    /// Has the call wait for a decision.
    pub fn ask() -> Self {
        Self::Ask { reason: None }
    }

    /// Denies the call.
    pub fn deny() -> Self {
        Self::Deny { reason: None }
    }

    /// Gives the reason for approving, asking or denying.
    #[must_use]
    pub fn because(mut self, why: impl Into<String>) -> Self {
        if let Self::Approve { reason } | Self::Ask { reason } | Self::Deny { reason } = &mut self {
            *reason = Some(why.into());
        }
        self
    }

    pub(crate) fn or_stricter(self, other: Self) -> Self {
        if other.strictness() > self.strictness() { other } else { self }
    }

    /// Of two answers that are the same but for a reason, the one that gives it counts.
    fn strictness(&self) -> (u8, bool) {
        match self {
            Self::NotApplicable => (0, false),
            Self::Approve { reason } => (1, reason.is_some()),
            Self::Ask { reason } => (2, reason.is_some()),
            Self::Deny { reason } => (3, reason.is_some()),
        }
    }
}
