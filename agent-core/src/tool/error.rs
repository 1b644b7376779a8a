use std::any::Any;
use std::error::Error;
use std::fmt::{self, Write as _};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::message::{Content, Json};

type BoxError = Box<dyn Error + Send + Sync>;

/// Why a call or a hook failed, and what follows from that.
///
/// Any error converts into it with `?`, and is then retried if the tool has retries left. The
/// constructors choose other consequences. A `ToolError` keeps its meaning inside an
/// `anyhow::Error`.
///
/// ```
/// use agent_core::tool::ToolError;
///
/// fn reserve(table: &str) -> Result<u32, ToolError> {
///     match table.parse()? {
///         13 => Err(ToolError::feedback("There is no table 13. Try 12 or 14.")),
///         number => Ok(number),
///     }
/// }
/// ```
// Like `anyhow::Error`, it cannot both implement `Error` and convert from every error.
#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct ToolError(Box<Inner>);

#[derive(Clone, Serialize, Deserialize)]
struct Inner {
    kind: ToolErrorKind,
    message: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    data: Option<Json>,
    /// What the model reads in place of the message.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    shown: Option<String>,
    #[serde(skip)]
    original: Option<Arc<Original>>,
}

/// Boxing an `anyhow::Error` would hide the type of what it holds.
enum Original {
    Anyhow(anyhow::Error),
    Boxed(BoxError),
}

/// The kinds of [`ToolError`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ToolErrorKind {
    /// An ordinary failure. It is retried, and the last one goes to the model.
    Failed,
    /// An answer for the model to act on. It is not retried.
    Feedback,
    /// The run ends, with a snapshot.
    Fatal,
    /// The tool took longer than its time-out.
    Timeout,
    /// The tool or a hook panicked. The model is not shown the panic's message.
    Panic,
    /// No tool of that name was on offer.
    UnknownTool,
    /// The arguments failed the schema or a validator.
    InvalidArguments,
    /// An unmarked variant of a [`#[tool_error]`](macro@crate::tool_error). It is not retried, and
    /// the model is told only that the tool failed.
    Internal,
}

impl ToolError {
    pub(crate) fn of_kind(kind: ToolErrorKind, message: impl Into<String>) -> Self {
        Self(Box::new(Inner {
            kind,
            message: message.into(),
            data: None,
            shown: None,
            original: None,
        }))
    }

    pub(crate) fn invalid_arguments(why: impl fmt::Display) -> Self {
        Self::of_kind(ToolErrorKind::InvalidArguments, why.to_string())
    }

    pub(crate) fn panicked(payload: &(dyn Any + Send)) -> Self {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let text = text.or_else(|| payload.downcast_ref::<&str>().copied());
        Self::of_kind(ToolErrorKind::Panic, format!("panicked: {}", text.unwrap_or("no message")))
    }

    pub(crate) fn with_kind(mut self, kind: ToolErrorKind) -> Self {
        self.0.kind = kind;
        self
    }

    /// An ordinary failure.
    pub fn new(message: impl Into<String>) -> Self {
        Self::of_kind(ToolErrorKind::Failed, message)
    }

    /// Tells the model what to do differently. It is not retried.
    pub fn feedback(message: impl Into<String>) -> Self {
        Self::of_kind(ToolErrorKind::Feedback, message)
    }

    /// Feedback as structured data, such as a code and some alternatives.
    pub fn json(data: impl Serialize) -> Self {
        match Json::new(&data) {
            Ok(data) => {
                let mut error = Self::feedback(data.as_str());
                error.0.data = Some(data);
                error
            }
            Err(error) => Self::feedback(format!("the tool's error has no JSON form: {error}")),
        }
    }

    /// Ends the run. Calls that are already running finish first.
    pub fn fatal(error: impl Into<Self>) -> Self {
        error.into().with_kind(ToolErrorKind::Fatal)
    }

    /// The kind.
    pub fn kind(&self) -> ToolErrorKind {
        self.0.kind
    }

    /// The message, followed by those of its causes.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The data of an error made by [`json`](Self::json).
    pub fn data(&self) -> Option<&Json> {
        self.0.data.as_ref()
    }

    /// The error that this was made from. It does not survive being stored.
    pub fn original(&self) -> Option<&(dyn Error + Send + Sync + 'static)> {
        self.0.original.as_deref().map(|original| match original {
            Original::Anyhow(error) => error.as_ref(),
            Original::Boxed(error) => &**error,
        })
    }

    /// The [original](Self::original) error, if it is an `E`.
    pub fn downcast_ref<E: Error + Send + Sync + 'static>(&self) -> Option<&E> {
        match self.0.original.as_deref()? {
            Original::Anyhow(error) => error.downcast_ref(),
            Original::Boxed(error) => error.downcast_ref(),
        }
    }

    /// What the model sees, unless the agent redacts it.
    pub(crate) fn to_content(&self) -> Content {
        let text = self.0.shown.as_deref().unwrap_or(self.message());
        match (&self.0.data, self.kind()) {
            (Some(data), _) => data.clone().into(),
            (None, ToolErrorKind::Panic) => "The tool failed unexpectedly.".into(),
            // Some providers refuse an error without text.
            (None, _) if text.trim().is_empty() => "The tool failed.".into(),
            (None, _) => text.into(),
        }
    }

    fn from_original(original: Original) -> Self {
        let mut error = Self::new("");
        error.0.original = Some(Arc::new(original));
        let first = error.original().map(|first| first as &(dyn Error + 'static));
        let (mut message, mut marked) = (String::new(), None);
        for cause in std::iter::successors(first, |&cause| cause.source()) {
            let separator = if message.is_empty() { "" } else { ": " };
            let _ = write!(message, "{separator}{cause}");
            marked = marked.or_else(|| Some((kind_of_marked(cause)?, cause.to_string())));
            if let (None, Some(Carried(carried))) = (&marked, cause.downcast_ref()) {
                return Self(Box::new(Inner { message, ..(*carried.0).clone() }));
            }
        }
        if let Some((kind, own_text)) = marked {
            // Its causes, and what was wrapped around it, were not written for a model.
            let is_for_model = matches!(kind, ToolErrorKind::Feedback | ToolErrorKind::Failed);
            (error.0.kind, error.0.shown) =
                (kind, Some(if is_for_model { own_text } else { String::new() }));
        }
        error.0.message = message;
        error
    }
}

impl<E: Into<BoxError> + 'static> From<E> for ToolError {
    fn from(error: E) -> Self {
        Self::from_original(match super::value::downcast::<anyhow::Error, E>(error) {
            Ok(error) => Original::Anyhow(error),
            Err(error) => Original::Boxed(error.into()),
        })
    }
}

/// What `#[tool_error]` says of one type: it gives the kind of a value, if that has the type.
///
/// A trait would not do. `?` converts through a blanket impl, which cannot ask whether a type has
/// another trait, and `anyhow` hides the type altogether.
#[derive(Debug)]
pub struct MarkedError(pub fn(&(dyn Error + 'static)) -> Option<ToolErrorKind>);

inventory::collect!(MarkedError);

fn kind_of_marked(error: &(dyn Error + 'static)) -> Option<ToolErrorKind> {
    inventory::iter::<MarkedError>().find_map(|MarkedError(kind_of)| kind_of(error))
}

/// A [`ToolError`] on its way through another error type.
#[derive(Debug)]
struct Carried(ToolError);

impl fmt::Display for Carried {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Error for Carried {}

impl From<ToolError> for anyhow::Error {
    fn from(error: ToolError) -> Self {
        Self::new(Carried(error))
    }
}

impl From<ToolError> for Box<dyn Error> {
    fn from(error: ToolError) -> Self {
        Box::new(Carried(error))
    }
}

impl fmt::Display for ToolError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.message())
    }
}

impl fmt::Debug for ToolError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}({:?})", self.kind(), self.message())
    }
}
