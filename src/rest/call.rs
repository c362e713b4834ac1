//! A request to a management API, and what its caller may reach.

use std::collections::HashMap;

use actix_web::web::{Bytes, Data};

use super::ApiCaller;
use crate::base::text::quoted;
use crate::db::{Error, Result};
use crate::federation::MetadataSource;
use crate::identity::{Identity, Profile, Reader, Reference, Right, Rights};
use crate::token::Services;

/// What an operation needs of its caller before it starts. It may need more, once it knows what is touched.
#[derive(Clone, Copy)]
pub(crate) enum Need {
    SignedIn,
    /// This right in the realm of the path.
    Right(Right),
    ServerAdministrator,
}

/// A request whose caller has signed in.
pub(crate) struct ApiRequest {
    pub(crate) caller: ApiCaller,
    pub(crate) services: Data<Services>,
    pub(crate) path: HashMap<String, String>,
    pub(crate) query: String,
    pub(crate) body: Bytes,
    pub(crate) if_match: Option<String>,
}

impl ApiRequest {
    pub(crate) fn realm(&self) -> &str {
        self.path.get("realm").map_or("", String::as_str)
    }
}

/// A request inside its transaction, with the rights that the caller has there and then.
pub(crate) struct AdmittedCall<'r> {
    pub(crate) request: &'r ApiRequest,
    pub(crate) profile: Profile,
    pub(crate) rights: Rights,
}

impl<'r> AdmittedCall<'r> {
    /// The right is checked before the realm is looked up, so a stranger cannot tell which realms exist.
    pub(crate) fn admit(store: &mut Reader, request: &'r ApiRequest, need: Need) -> Result<Self> {
        let (profile, rights) = request.caller.rights(store)?;
        let call = Self { request, rights, profile };
        match need {
            Need::SignedIn => {}
            Need::Right(right) => call
                .rights
                .require(call.realm(), right)
                .and_then(|()| store.shared_partition(call.realm()).map(drop))?,
            Need::ServerAdministrator => call.require_server_administrator()?,
        }
        Ok(call)
    }

    pub(crate) fn realm(&self) -> &'r str {
        self.parameter("realm")
    }

    pub(crate) fn parameter(&self, name: &str) -> &'r str {
        self.request.path.get(name).map_or("", String::as_str)
    }

    pub(crate) fn require_server_administrator(&self) -> Result<()> {
        let refusal = || Error::Forbidden("this needs an administrator of the whole server".into());
        self.rights.is_server_administrator().then_some(()).ok_or_else(refusal)
    }

    /// Refuses to let the caller act on an account, group or role that carries rights which they lack.
    pub(crate) fn require_rights_of(&self, store: &mut Reader, identity: &Identity) -> Result<()> {
        self.rights.require_all(&store.rights_behind(identity)?)
    }

    /// The server fetches metadata from its own place in the network, which only its administrators may use freely.
    pub(crate) fn confine(&self, old: Option<&MetadataSource>, new: Option<&mut MetadataSource>) {
        if let Some(new) = new.filter(|_| !self.rights.is_server_administrator()) {
            new.confine(old);
        }
    }

    /// Resolves a reference from a request body, if the caller has `right` where it points.
    pub(crate) fn reach(&self, store: &mut Reader, reference: &Reference, right: Right) -> Result<Identity> {
        let mut reference = reference.clone();
        reference.default_to(self.realm());
        if reference.id.is_empty() {
            self.rights.require(&reference.partition, right)?;
        }
        let found = store.resolve(&reference)?;
        // An id in a foreign partition is answered as an unknown one is.
        let hidden = || Error::NotFound(format!("the identity {}", quoted(&reference.id)));
        self.rights.has(&found.partition, right).then_some(found).ok_or_else(hidden)
    }

    pub(crate) fn sees(&self, partition: &str) -> bool {
        partition == self.realm() || self.rights.has(partition, Right::View)
    }

    /// Leaves only the id and type of an identity in a partition that the caller may not see.
    pub(crate) fn redact(&self, reference: &mut Reference) {
        if !self.sees(&reference.partition) {
            (reference.partition, reference.name) = Default::default();
        }
    }
}
