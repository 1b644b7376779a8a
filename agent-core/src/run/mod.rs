//! One run: its state machine, the driver around it, and what comes out.
//!
//! A [`Machine`] decides what happens next and does no I/O. It hands out [`Effect`]s, a
//! [`Performer`] turns each into a [`Report`], and the machine takes that back. Awaiting and
//! streaming a run are that loop; so is stepping it by hand.

mod approval;
mod config;
mod control;
mod decision;
mod driver;
mod effect;
mod error;
mod event;
mod limits;
mod machine;
mod notices;
mod output;
mod pending;
mod perform;
mod record;
mod repair;
mod result;
mod running;
#[cfg(feature = "seal")]
mod seal;
mod snapshot;
mod state;
mod step;
mod stop;
mod stream;
mod trace;

pub use approval::{ApprovalRecord, ApprovalStatus};
pub(crate) use config::Config;
pub(crate) use control::RunSoFar;
pub use control::{StepContext, StepSettings};
pub use decision::Decision;
pub(crate) use driver::Driver;
pub use effect::{Effect, EffectKind, Report};
pub use error::{RunError, RunErrorKind};
pub use event::Event;
pub use machine::{Action, End, Machine, UnexpectedReport};
pub use output::Output;
#[cfg(feature = "ui")]
pub(crate) use pending::ID_SEPARATOR;
pub use pending::{PendingCall, PendingKind};
pub use perform::Performer;
pub(crate) use perform::{InnerResume, InnerRun, InnerVerdict, Stage};
pub use record::CallRecord;
pub use repair::{FailedCall, RepairedCall};
pub use result::{Outcome, RunResult};
#[cfg(feature = "seal")]
pub use seal::Sealer;
pub use snapshot::Snapshot;
pub(crate) use state::State;
pub use step::Step;
pub use stop::Stop;
pub use stream::EventStream;

pub use crate::tool::budget::LimitExceeded;
