/// What an approval rule says about one call.
///
/// A rule may also answer with a `bool`: `true` asks, and `false` is not applicable. Where rules
/// differ the strictest wins, so no rule can approve what another denies or asks about.
///
/// A reviewer sees the reasons of all rules that ask, and an approval answers only those. So give
/// the same call the same reason each time: a new one has the call wait again.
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
        /// Why, for whoever [decides](crate::run::PendingCall::reasons).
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
}
