//! What an agent gives a run: tools, limits, hooks and the ways to end.

mod config;
mod control;
mod limits;
mod offer;
mod output;
mod repair;
mod stop;
mod tracing;

pub(crate) use config::Config;
pub(super) use config::{name_is_taken, unknown_name};
pub(super) use control::RunSoFar;
pub use control::{StepContext, StepSettings};
pub(super) use limits::{Futility, Limits};
pub(super) use offer::{Offer, OfferKey, Offers};
pub use output::{IntoOutput, Output};
pub(super) use output::{Mode, Ways};
pub use repair::{FailedCall, RepairedCall};
pub use stop::Stop;
pub(super) use tracing::Tracing;
