//! What a run knows: its steps, its calls, and the snapshot that holds them.

mod approval;
mod call_change;
mod changes;
mod compacted;
mod inner;
mod marks;
mod once;
mod pending;
mod phase;
mod record;
mod run_state;
#[cfg(feature = "seal")]
mod seal;
mod snapshot;
mod spending;
mod steering;
mod step;
mod stored;
mod verdicts;

pub(super) use approval::Attribution;
pub use approval::{ApprovalRecord, ApprovalStatus};
pub use changes::Changes;
pub(super) use compacted::Compacted;
pub(super) use once::{Claim, Settlements};
pub(crate) use pending::ID_SEPARATOR;
pub use pending::{PendingCall, PendingKind};
pub(super) use phase::{Admitted, Binding, Phase};
pub use record::CallRecord;
pub(super) use record::UNKNOWN_OUTCOME;
pub(crate) use run_state::State;
pub(super) use run_state::{Carried, OpenStep};
#[cfg(feature = "seal")]
pub use seal::Sealer;
pub use snapshot::Snapshot;
pub use step::Step;
pub(super) use step::StepData;
pub(super) use verdicts::Decider;
