//! What a run knows: its steps, its calls, and the snapshot that holds them.

mod approval;
mod pending;
mod record;
mod run_state;
#[cfg(feature = "seal")]
mod seal;
mod snapshot;
mod step;
mod stored;

pub use approval::{ApprovalRecord, ApprovalStatus};
pub(crate) use pending::ID_SEPARATOR;
pub use pending::{PendingCall, PendingKind};
pub use record::CallRecord;
pub(super) use record::{Admitted, Phase, UNKNOWN_OUTCOME};
pub(crate) use run_state::State;
pub(super) use run_state::{Carried, OpenStep};
#[cfg(feature = "seal")]
pub use seal::Sealer;
pub use snapshot::Snapshot;
pub use step::Step;
pub(super) use step::StepData;
