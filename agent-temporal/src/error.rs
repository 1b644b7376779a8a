use std::error::Error as StdError;
use std::fmt;

use agent_core::run::RunError;

/// Any error, such as one of a [`PayloadStore`](crate::PayloadStore).
pub type BoxError = Box<dyn StdError + Send + Sync>;

/// What can go wrong between a caller and a run on Temporal.
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// The run ended without an output. This holds the snapshot from which it can go on, in
    /// Temporal or outside it.
    Run(RunError),
    /// The run never began, for this reason: no such agent, input that does not decode, deps
    /// that could not be made, or termination.
    NeverBegan(String),
    /// A decision was refused for this reason, and the run is as it was.
    Refused(String),
    /// Temporal has no run with this id.
    NoSuchRun(String),
    /// The settings of a connection or a worker are wrong, for this reason.
    InvalidSetup(String),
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
            Self::NeverBegan(why) => write!(f, "the run never began: {why}"),
            Self::Refused(why) => write!(f, "the decision was refused: {why}"),
            Self::NoSuchRun(id) => write!(f, "there is no run `{id}`"),
            Self::InvalidSetup(why) => f.write_str(why),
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
            Self::NeverBegan(_) | Self::Refused(_) | Self::NoSuchRun(_) | Self::InvalidSetup(_) => {
                None
            }
        }
    }
}

/// The message of the deepest cause, which is the one that says what happened.
pub(crate) fn root_cause(error: &(dyn StdError + 'static)) -> String {
    std::iter::successors(Some(error), |&error| error.source()).last().unwrap_or(error).to_string()
}
