use super::ModelError;

/// What a built-in provider knows to be wrong with a response that it could read.
#[derive(Debug, Clone)]
#[cfg_attr(not(feature = "providers"), allow(dead_code, reason = "only providers find flaws"))]
pub(crate) enum Flaw {
    /// The model made a mistake, described here, which it may avoid once it is told.
    Slip(String),
    /// The response is of no use, and asking again would not help.
    Broken(ModelError),
    /// The model stopped for this reason, which is not known to be a normal end.
    Stopped(String),
    /// It has no text. Servers do not always count the tokens that went into that.
    Silent,
}

impl PartialEq for Flaw {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Slip(a), Self::Slip(b)) | (Self::Stopped(a), Self::Stopped(b)) => a == b,
            (Self::Broken(a), Self::Broken(b)) => a.message() == b.message(),
            (Self::Silent, Self::Silent) => true,
            _ => false,
        }
    }
}
