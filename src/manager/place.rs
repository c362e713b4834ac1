//! How plans, APIs and clients, and their versions, are named.

use serde::{Deserialize, Serialize};

use super::error::{ManagerError, Result};
use crate::identity::check_id;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Kind {
    Plan,
    Api,
    Client,
}

/// An entity or, if `version` is not empty, a version of it.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Place {
    pub(super) organization: String,
    pub(super) kind: Kind,
    pub(super) id: String,
    pub(super) version: String,
}

impl Kind {
    pub(super) const ALL: [Self; 3] = [Self::Plan, Self::Api, Self::Client];

    /// As a path names it. apiman 1.1 had other words.
    pub(super) fn of(plural: &str) -> Option<Self> {
        match plural {
            "plans" => Some(Self::Plan),
            "apis" | "services" => Some(Self::Api),
            "clients" | "applications" => Some(Self::Client),
            _ => None,
        }
    }

    pub(super) fn name(self) -> &'static str {
        self.pick(["Plan", "Api", "Client"])
    }

    pub(super) fn noun(self) -> &'static str {
        self.pick(["Plan", "API", "Client"])
    }

    /// As fields and permissions name it.
    pub(super) fn word(self) -> &'static str {
        self.pick(["plan", "api", "client"])
    }

    pub(super) fn code(self, last: i32) -> i32 {
        self.pick([6000, 5000, 4000]) + last
    }

    pub(super) fn pick<T>(self, [plan, api, client]: [T; 3]) -> T {
        match self {
            Self::Plan => plan,
            Self::Api => api,
            Self::Client => client,
        }
    }

    /// The parent of an organization's entities of this kind.
    pub(super) fn folder(self, organization: &str) -> String {
        format!("{organization}/{}s", self.word())
    }
}

impl Place {
    pub(super) fn new(organization: &str, kind: Kind, id: &str, version: &str) -> Self {
        Self { organization: organization.into(), kind, id: id.into(), version: version.into() }
    }

    pub(super) fn at(&self, version: &str) -> Self {
        Self { version: version.into(), ..self.clone() }
    }

    pub(super) fn entity(&self) -> String {
        format!("{}/{}", self.kind.folder(&self.organization), self.id)
    }

    pub(super) fn name(&self) -> String {
        if self.version.is_empty() { self.entity() } else { format!("{}/{}", self.entity(), self.version) }
    }

    /// As a gateway names the version.
    pub(super) fn at_gateway(&self) -> String {
        format!("{}/{}/{}", self.organization, self.id, self.version)
    }
}

/// The id that apiman makes of a name: in ASCII, with all but letters, digits and `_.-` left out.
pub(super) fn id_from(name: &str) -> Result<String> {
    let invalid = |message| ManagerError::new(400, 14002, "InvalidName", message);
    if name.trim().is_empty() {
        return Err(invalid("Invalid (empty) name provided for entity.".into()));
    }
    let id: String =
        deunicode::deunicode(name).chars().filter(|c| c.is_ascii_alphanumeric() || "_.-".contains(*c)).collect();
    let checked = crate::identity::check_name("name", name.trim()).and_then(|()| check_id("id", &id));
    checked.map(|()| id).map_err(|error| invalid(error.to_string()))
}

pub(super) fn check_version(version: &str) -> Result<()> {
    let problem = if version.is_empty() {
        Some("Invalid (empty) version provided for entity.".into())
    } else {
        check_id("version", version).err().map(|it| it.to_string())
    };
    problem.map_or(Ok(()), |problem: String| Err(ManagerError::new(400, 14003, "InvalidVersion", problem)))
}
