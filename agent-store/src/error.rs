use std::error::Error as StdError;
use std::fmt;
use std::time::SystemTime;

use agent_core::message::CallId;
use agent_core::run::{RunError, Snapshot, TooLate};

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// What can go wrong between a caller and a stored run.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Error {
    /// The run ended without an output. It can be [resumed](crate::RunHandle::resume), and this
    /// holds its snapshot.
    Run(RunError),
    /// The run lost its process too often, and may be the cause. It goes on only if it is
    /// [resumed](crate::RunHandle::resume).
    #[non_exhaustive]
    SetAside {
        /// How often it was taken over.
        take_overs: u32,
        /// The run as it stood.
        snapshot: Snapshot,
    },
    /// Someone else decided first, or the deadline passed.
    #[non_exhaustive]
    AlreadyDecided {
        /// The call.
        call_id: CallId,
        /// Who decided, if they said. For a deadline it is `"deadline"`.
        by: Option<String>,
        /// When, by the database's clock.
        at: SystemTime,
    },
    /// What was asked does not fit the run or the conversation, which is as it was.
    #[non_exhaustive]
    Refused {
        /// What is wrong with it.
        reason: String,
    },
    /// The conversation has a run that has not ended.
    #[non_exhaustive]
    Busy {
        /// The id of that run.
        run: String,
    },
    /// A message came after the run had ended.
    TooLate(TooLate),
    /// This agent has no such run.
    #[non_exhaustive]
    NoSuchRun {
        /// The id that was asked for.
        id: String,
    },
    /// A URL, a setting or an id is wrong.
    #[non_exhaustive]
    InvalidSetup {
        /// Which, and what is wrong with it.
        reason: String,
    },
    /// An input, an output or a decision has no JSON form, or is of another type.
    #[non_exhaustive]
    Payload {
        /// Which, and what is wrong with it.
        reason: String,
    },
    /// The database failed.
    #[non_exhaustive]
    Database {
        /// In what way.
        fault: Fault,
        /// What it said. This never holds a password.
        message: String,
    },
}

/// The ways in which a database fails.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Fault {
    /// It cannot be reached, or does not answer. A write may or may not have been made.
    Unavailable,
    /// Another process has held a lock for too long.
    Locked,
    /// It has no room.
    Full,
    /// What it holds cannot be read.
    Damaged,
    /// A later release wrote it.
    NewerVersion,
    /// It refuses this user, or refuses to be written.
    Denied,
    /// Anything else.
    Other,
}

impl Error {
    pub(crate) fn database(fault: Fault, message: impl fmt::Display) -> Self {
        Self::Database { fault, message: message.to_string() }
    }

    pub(crate) fn damaged(message: impl fmt::Display) -> Self {
        Self::database(Fault::Damaged, message)
    }

    pub(crate) fn refused(reason: impl fmt::Display) -> Self {
        Self::Refused { reason: reason.to_string() }
    }

    pub(crate) fn setup(reason: impl fmt::Display) -> Self {
        Self::InvalidSetup { reason: reason.to_string() }
    }

    pub(crate) fn payload(reason: impl fmt::Display) -> Self {
        Self::Payload { reason: reason.to_string() }
    }

    /// The way in which the database failed, if that is what happened.
    pub fn fault(&self) -> Option<Fault> {
        match self {
            Self::Database { fault, .. } => Some(*fault),
            _ => None,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Run(error) => error.fmt(f),
            Self::SetAside { take_overs, .. } => write!(
                f,
                "the run lost its process again after {take_overs} take-overs (`max_take_overs`), \
                 and was set aside; resume it once you know why"
            ),
            Self::AlreadyDecided { call_id, by: Some(by), .. } => {
                write!(f, "the call `{call_id}` was already decided by {by}")
            }
            Self::AlreadyDecided { call_id, by: None, .. } => {
                write!(f, "the call `{call_id}` was already decided")
            }
            Self::Refused { reason } => write!(f, "refused: {reason}"),
            Self::Busy { run } => write!(
                f,
                "the conversation is busy with the run `{run}`; wait for it, cancel it, or queue \
                 behind it with `when_busy`"
            ),
            Self::TooLate(error) => error.fmt(f),
            Self::NoSuchRun { id } => write!(f, "there is no run `{}`", id.escape_debug()),
            Self::InvalidSetup { reason } | Self::Payload { reason } => f.write_str(reason),
            Self::Database { fault, message } => {
                let what = match fault {
                    Fault::Unavailable => "is unavailable",
                    Fault::Locked => "is locked",
                    Fault::Full => "is full",
                    Fault::Damaged => "is damaged",
                    Fault::NewerVersion => "was written by a later release",
                    Fault::Denied => "refuses access",
                    Fault::Other => "failed",
                };
                write!(f, "the database {what}: {message}")
            }
        }
    }
}

// The messages above hold those of their causes, so only deeper ones are given as a source.
impl StdError for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        match self {
            Self::Run(error) => error.source(),
            _ => None,
        }
    }
}
