//! The published APIs in memory, with their policies ready to run.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, PoisonError, RwLock};

use actix_web::http::StatusCode;

use super::api::{Api, ContentType, ECHO};
use super::policies::{Policy, PolicyConfig};
use super::refusal::Refusal;
use crate::config::Settings;
use crate::db::{Change, Connection, Follower, Result};
use crate::token::TokenService;

pub(super) struct Registry {
    tokens: Arc<TokenService>,
    echo: Option<SocketAddr>,
    apis: RwLock<HashMap<String, Arc<Published>>>,
}

pub(super) struct Published {
    pub(super) endpoint: String,
    pub(super) speaks_xml: bool,
    public: bool,
    /// None if a policy could not be loaded, such as one that only a newer node knows.
    chain: Option<Vec<Box<dyn Policy>>>,
}

impl Published {
    /// The policies that a call must pass, if it may be made at all.
    pub(super) fn chain(&self) -> Result<&[Box<dyn Policy>], Refusal> {
        if !self.public {
            return Err(Refusal::error(StatusCode::FORBIDDEN, "API not public."));
        }
        self.chain
            .as_deref()
            .ok_or_else(|| Refusal::error(StatusCode::INTERNAL_SERVER_ERROR, "A policy of this API cannot be loaded."))
    }
}

impl Registry {
    pub(super) fn new(tokens: Arc<TokenService>, echo: Option<SocketAddr>) -> Self {
        Self { tokens, echo, apis: RwLock::default() }
    }

    pub(super) fn settings(&self) -> &Settings {
        self.tokens.identities.settings()
    }

    pub(super) fn find(&self, name: &str) -> Result<Option<Arc<Published>>> {
        self.tokens.identities.check_fresh()?;
        Ok(self.apis.read().unwrap_or_else(PoisonError::into_inner).get(name).cloned())
    }

    fn load(&self, api: Api) -> (String, Arc<Published>) {
        let name = api.name();
        let chain: Result<_> =
            api.policies.iter().map(|entry| Ok(PolicyConfig::read(entry)?.build(&self.tokens))).collect();
        let chain = chain.inspect_err(|error| tracing::error!("the API {name} refuses every call: {error}")).ok();
        let endpoint = self.echo.filter(|_| api.endpoint == ECHO).map_or(api.endpoint, |echo| format!("http://{echo}"));
        (
            name,
            Arc::new(Published {
                endpoint,
                speaks_xml: api.content_type == ContentType::Xml,
                public: api.public,
                chain,
            }),
        )
    }
}

impl Follower for Registry {
    fn follow(&self, conn: &mut Connection, change: &Change) -> Result<()> {
        let apis = || self.apis.write().unwrap_or_else(PoisonError::into_inner);
        match change {
            Change::Everything => *apis() = Api::all(conn)?.into_iter().map(|api| self.load(api)).collect(),
            Change::Api(name) => match Api::find(conn, name)?.map(|api| self.load(api)) {
                Some((name, published)) => drop(apis().insert(name, published)),
                None => drop(apis().remove(name)),
            },
            _ => {}
        }
        Ok(())
    }
}
