//! Why an operation failed, with apiman's name and code for it.

use super::place::{Kind, Place};
use crate::base::refusal::RefusalCode;
use crate::db;

pub(super) type Result<T, E = ManagerError> = std::result::Result<T, E>;

#[derive(Debug)]
pub(super) struct ManagerError {
    pub(super) status: u16,
    pub(super) code: i32,
    /// The name of apiman's exception, without that word.
    pub(super) name: String,
    pub(super) message: String,
    /// For the log, if its status does not say it.
    pub(super) refusal: Option<RefusalCode>,
}

impl ManagerError {
    pub(super) fn new(status: u16, code: i32, name: &str, message: impl ToString) -> Self {
        Self { status, code, name: name.into(), message: message.to_string(), refusal: None }
    }

    pub(super) fn denied() -> Self {
        Self::forbidden("Access denied.")
    }

    pub(super) fn forbidden(message: impl ToString) -> Self {
        Self::new(403, -1, "NotAuthorized", message)
    }

    pub(super) fn invalid(message: impl ToString) -> Self {
        Self::new(400, 14004, "InvalidParameter", message)
    }

    /// A step of the life cycle is refused.
    pub(super) fn action(message: impl ToString) -> Self {
        Self::new(500, 8001, "Action", message)
    }

    pub(super) fn still_active(message: impl ToString) -> Self {
        Self::new(409, 8002, "EntityStillActive", message)
    }

    /// `name` is like `PolicyDefinition`, and `noun` like `Policy definition`.
    pub(super) fn missing(code: i32, name: &str, noun: &str, id: impl std::fmt::Display) -> Self {
        Self::new(404, code, &format!("{name}NotFound"), format!("{noun} does not exist: {id}"))
    }

    pub(super) fn exists(code: i32, name: &str, noun: &str, id: impl std::fmt::Display) -> Self {
        Self::new(409, code, &format!("{name}AlreadyExists"), format!("{noun} already exists: {id}"))
    }

    pub(super) fn no_entity(place: &Place) -> Self {
        Self::missing(place.kind.code(2), place.kind.name(), place.kind.noun(), &place.id)
    }

    pub(super) fn no_version(place: &Place) -> Self {
        let Place { kind, id, version, .. } = place;
        let joint = if place.kind == Kind::Plan { ':' } else { '/' };
        Self::missing(
            kind.code(3),
            &format!("{}Version", kind.name()),
            &format!("{} Version", kind.noun()),
            format!("{id}{joint}{version}"),
        )
    }

    pub(super) fn wrong_status(kind: Kind) -> Self {
        let message = format!("Could not complete action: {} was in the wrong status.", kind.noun());
        Self::new(
            409,
            if kind == Kind::Client { 4006 } else { 5004 },
            &format!("Invalid{}Status", kind.name()),
            message,
        )
    }

    pub(super) fn within(self, place: impl std::fmt::Display) -> Self {
        if self.status == 503 { self } else { Self { message: format!("{place}: {}", self.message), ..self } }
    }
}

impl From<db::Error> for ManagerError {
    fn from(error: db::Error) -> Self {
        match error {
            db::Error::Forbidden(message) => Self::forbidden(message),
            db::Error::Busy | db::Error::Unavailable(_) => Self::new(503, -1, "SystemError", error),
            other => Self::invalid(other),
        }
    }
}

impl From<diesel::result::Error> for ManagerError {
    fn from(error: diesel::result::Error) -> Self {
        db::Error::from(error).into()
    }
}

impl From<ManagerError> for db::Error {
    fn from(failure: ManagerError) -> Self {
        if failure.status == 503 { Self::Unavailable(failure.message) } else { Self::Invalid(failure.message) }
    }
}
