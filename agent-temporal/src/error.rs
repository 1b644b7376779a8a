use std::error::Error as StdError;
use std::fmt;

use agent_core::run::{RunError, TooLate};

/// Any error, such as one of a [`PayloadStore`](crate::PayloadStore).
pub type BoxError = Box<dyn StdError + Send + Sync>;

/// What can go wrong between a caller and a run on Temporal.
///
/// The type of a boxed cause may change in any release.
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// The run ended without an output. This holds the snapshot from which it can go on, in
    /// Temporal or outside it.
    Run(RunError),
    /// Nothing of the run has happened, and nothing will.
    #[non_exhaustive]
    NeverBegan {
        /// No such agent, input that does not decode, deps that could not be made, or termination.
        reason: String,
    },
    /// A decision was refused, and the run is as it was.
    #[non_exhaustive]
    Refused {
        /// What is wrong with it.
        reason: String,
    },
    /// A message was sent to a run that has ended. This holds the message.
    TooLate(TooLate),
    /// Temporal has no such run.
    #[non_exhaustive]
    NoSuchRun {
        /// The id that was asked for.
        id: String,
    },
    /// The settings of a connection or a worker are wrong.
    #[non_exhaustive]
    InvalidSetup {
        /// Which setting, and what is wrong with it.
        reason: String,
    },
    /// A value could not be encoded or decoded, or is too large.
    Payload(BoxError),
    /// The server could not be reached, or refused a request.
    Temporal(BoxError),
}

impl Error {
    pub(crate) fn payload(cause: impl Into<BoxError>) -> Self {
        Self::Payload(cause.into())
    }

    pub(crate) fn temporal(cause: impl Into<BoxError>) -> Self {
        Self::Temporal(cause.into())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Run(error) => error.fmt(f),
            Self::NeverBegan { reason } => write!(f, "the run never began: {reason}"),
            Self::Refused { reason } => write!(f, "the decision was refused: {reason}"),
            Self::TooLate(error) => error.fmt(f),
            Self::NoSuchRun { id } => write!(f, "there is no run `{id}`"),
            Self::InvalidSetup { reason } => f.write_str(reason),
            Self::Payload(cause) => write!(f, "a payload cannot be passed on: {cause}"),
            Self::Temporal(cause) => write!(f, "Temporal: {cause}"),
        }
    }
}

// The messages above hold those of their causes, so only deeper ones are given as a source.
impl StdError for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        match self {
            Self::Run(error) => error.source(),
            Self::Payload(cause) | Self::Temporal(cause) => cause.source(),
            Self::NeverBegan { .. }
            | Self::Refused { .. }
            | Self::TooLate(_)
            | Self::NoSuchRun { .. }
            | Self::InvalidSetup { .. } => None,
        }
    }
}

/// The message of the deepest cause, which is the one that says what happened.
pub(crate) fn root_cause(error: &(dyn StdError + 'static)) -> String {
    std::iter::successors(Some(error), |&error| error.source()).last().unwrap_or(error).to_string()
}
