//! Why stored data could not be read or changed.

use diesel::result::{DatabaseErrorKind, Error as DieselError};

use crate::base::refusal::RefusalCode;

/// Why stored data could not be read or changed. Each message names the cause and holds no secret.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The input breaks a rule.
    #[error("{0}")]
    Invalid(String),
    /// Something that was named does not exist.
    #[error("{0} does not exist")]
    NotFound(String),
    /// The change clashes with what is stored, as a name that is taken does.
    #[error("{0}")]
    Conflict(String),
    /// The object has changed since the given version of it was read.
    #[error("{0} has changed since it was read")]
    Stale(String),
    /// The caller lacks a right.
    #[error("{0}")]
    Forbidden(String),
    /// Too much work is waiting. It is safe to try again.
    #[error("the server is busy; try again in a moment")]
    Busy,
    /// A store did not answer, or its answer cannot be used. Nothing is known about what it holds.
    #[error("{0}")]
    Unavailable(String),
}

impl Error {
    /// For each of the callers whose writes have failed together.
    pub(crate) fn shared(&self) -> Self {
        match self {
            Self::Busy => Self::Busy,
            other => Self::Unavailable(other.to_string()),
        }
    }

    pub(crate) fn code(&self) -> RefusalCode {
        match self {
            Self::Busy => RefusalCode::ServerBusy,
            Self::Unavailable(_) => RefusalCode::ServerUnavailable,
            Self::Invalid(_) => RefusalCode::RequestMalformed,
            Self::NotFound(_) => RefusalCode::RequestNotFound,
            Self::Conflict(_) => RefusalCode::RequestConflict,
            Self::Stale(_) => RefusalCode::RequestStale,
            Self::Forbidden(_) => RefusalCode::RequestForbidden,
        }
    }

    /// What a remote caller is told when a store fails. The cause goes to the log.
    pub(crate) fn for_caller(&self) -> String {
        if matches!(self, Self::Busy) {
            return self.to_string();
        }
        tracing::error!("{}", crate::base::text::printable(&self.to_string()));
        "the server cannot reach its data just now; its log has the cause".into()
    }

    /// Puts the place in a file, or the like, before the message.
    pub(crate) fn within(self, place: impl std::fmt::Display) -> Self {
        match self {
            Self::Busy | Self::Unavailable(_) => self,
            other => Self::Invalid(format!("{place}: {other}")),
        }
    }
}

impl From<DieselError> for Error {
    fn from(error: DieselError) -> Self {
        match error {
            DieselError::DatabaseError(DatabaseErrorKind::UniqueViolation, _) => {
                Self::Conflict("another object already has that name".into())
            }
            // SQLite has had another writer for as long as we would wait.
            DieselError::DatabaseError(_, info) if info.message() == "database is locked" => Self::Busy,
            other => Self::Unavailable(format!("the database failed: {other}")),
        }
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        Self::Unavailable(format!("a stored document cannot be read: {error}"))
    }
}

impl From<openssl::error::ErrorStack> for Error {
    fn from(error: openssl::error::ErrorStack) -> Self {
        Self::Unavailable(format!("OpenSSL failed: {error}"))
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::Unavailable(error.to_string())
    }
}
