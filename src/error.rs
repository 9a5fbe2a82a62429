//! The one error type of the library.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

/// The class of an [`Error`], for programs that react to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file could not be opened, read or written.
    Io,
    /// A file's content breaks its format.
    Format,
    /// The input or the combination of options is valid, but not one that riemsolve handles.
    Unsupported,
    /// An option is outside its range.
    InvalidOption,
    /// Sizes do not match.
    Shape,
    /// A matrix or operator is not symmetric.
    NotSymmetric,
    /// An input holds, or a callback returned, a NaN or an infinity.
    NotFinite,
    /// A matrix lacks the definiteness that the problem needs.
    NotDefinite,
    /// A and B share a null vector, or some vector that the method needs does not exist.
    Singular,
    /// The problem passes a stated limit, or needs more memory than there is.
    TooLarge,
    /// A download failed.
    Network,
    /// A caller's operator or preconditioner failed; see [`Error::callback`].
    Callback,
}

impl ErrorKind {
    /// Every kind; a position in this list names the kind in messages between ranks.
    pub(crate) const ALL: [Self; 12] = [
        Self::Io,
        Self::Format,
        Self::Unsupported,
        Self::InvalidOption,
        Self::Shape,
        Self::NotSymmetric,
        Self::NotFinite,
        Self::NotDefinite,
        Self::Singular,
        Self::TooLarge,
        Self::Network,
        Self::Callback,
    ];
}

/// Bad input, with a message that names the cause.
///
/// Running out of iterations is not an error: it is a [`Status`](crate::Status) that comes with
/// the best result so far.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    suggested: Option<&'static str>,
    cause: Option<Arc<AssertUnwindSafe<Cause>>>,
}

/// It is only ever read, so no panic can leave it half changed.
type Cause = Box<dyn std::error::Error + Send + Sync>;

impl std::fmt::Display for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.cause.as_ref().map(|cause| &*cause.0 as _)
    }
}

impl Error {
    /// An error of the given kind.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), suggested: None, cause: None }
    }

    /// An error that carries a caller's own out of a solver. That comes back as its `source`.
    pub fn callback(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        let cause: Cause = cause.into();
        Self {
            kind: ErrorKind::Callback,
            message: cause.to_string(),
            suggested: None,
            cause: Some(Arc::new(AssertUnwindSafe(cause))),
        }
    }

    /// The class of the error.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The builder method that the message suggests as a remedy, such as `buckling`, if there is one.
    pub fn suggested_option(&self) -> Option<&'static str> {
        self.suggested
    }

    pub(crate) fn suggesting(self, option: &'static str) -> Self {
        Self { suggested: Some(option), ..self }
    }

    /// Puts the place where the error arose in front of its message.
    pub(crate) fn at(self, place: impl std::fmt::Display) -> Self {
        Self { message: format!("{place}: {}", self.message), ..self }
    }
}

/// The library's result type.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Builds an [`Error`] from a kind and a format string.
macro_rules! error {
    ($kind:ident, $($message:tt)+) => {
        $crate::Error::new($crate::ErrorKind::$kind, format!($($message)+))
    };
}

/// Returns an [`Error`] unless a condition holds. A NaN in the condition makes it fail.
macro_rules! ensure {
    ($condition:expr, $kind:ident, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err(error!($kind, $($message)+));
        }
    };
}
