//! One run: its state machine, the driver around it, and what comes out.
//!
//! A [`Machine`] decides what happens next and does no I/O. It hands out [`Effect`]s, a
//! [`Performer`] turns each into a [`Report`], and the machine takes that back. Awaiting and
//! streaming a run are that loop; so is stepping it by hand.

// Each of these uses only those above it.
mod state;

mod outcome;

mod review;

mod events;

mod options;

mod partial;

mod machine;

mod perform;

mod drive;

pub(crate) use drive::{Driver, OpenInbox};
pub use drive::{EventStream, Inbox, TooLate};
pub use events::{Event, Recorder, Recording};
pub use machine::{Action, Effect, EffectKind, Machine, Report, UnexpectedReport};
pub(crate) use options::Config;
pub use options::{FailedCall, IntoOutput, Output, RepairedCall, StepContext, StepSettings, Stop};
pub use outcome::{End, Outcome, RunError, RunErrorKind, RunResult};
pub use partial::Partial;
pub use perform::Performer;
pub(crate) use perform::{InnerResume, InnerSlot, InnerVerdict, RawPerformer, Standing};
pub use review::{Attributed, Decision};
#[cfg(feature = "ui")]
pub(crate) use state::ID_SEPARATOR;
#[cfg(feature = "seal")]
pub use state::Sealer;
pub(crate) use state::State;
pub use state::{
    ApprovalRecord, ApprovalStatus, CallRecord, Changes, PendingCall, PendingKind, Snapshot, Step,
};

#[doc(no_inline)]
pub use crate::message::Usage;
pub use crate::tool::budget::LimitExceeded;
