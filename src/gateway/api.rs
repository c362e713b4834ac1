//! An API as it is declared and stored.

use std::collections::BTreeMap;

use diesel::prelude::*;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::backend::{self, Backend, PROPERTIES};
use super::chain::{PolicyEntry, reads_settings};
use super::headers;
use super::publication::Publication;
use crate::base::config::{DEFAULT_REALM, Destination, OPERATOR_BACKENDS, Settings, Size};
use crate::base::text::quoted;
use crate::db::tables::gateway_apis;
use crate::db::{self, Change, Connection, Error, Result};
use crate::guard::References;
use crate::identity::{Reader, Writer, check_id};
use crate::node::Node;

/// As for `limits.buffered_body`.
const LARGEST_PAYLOAD: Size = Size(1 << 30);

/// One version of an API behind the gateway.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Api {
    pub(crate) organization: String,
    pub(crate) id: String,
    pub(crate) version: String,
    /// The backend's base URL.
    pub(crate) endpoint: String,
    /// How the backend is called, under apiman's names.
    #[serde(default)]
    pub(crate) endpoint_properties: BTreeMap<String, String>,
    /// Whether it can be called without an API key.
    #[serde(default)]
    pub(crate) public: bool,
    /// The format of the gateway's own refusals.
    #[serde(default)]
    pub(crate) content_type: ContentType,
    #[serde(default)]
    pub(crate) endpoint_type: PayloadFormat,
    /// Refuses a request whose body is not well formed.
    #[serde(default)]
    pub(crate) parse_payload: bool,
    /// How large a body that is parsed may be, in place of `limits.buffered_body`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) max_payload: Option<Size>,
    /// `X-API-Key` and `apikey` are the backend's own.
    #[serde(default)]
    pub(crate) keep_keys: bool,
    #[serde(default)]
    pub(crate) policies: Vec<PolicyEntry>,
    /// An organization has published it, so the hosts that it names are limited.
    #[serde(default)]
    pub(crate) managed: bool,
    /// Set when it is stored.
    #[serde(default)]
    pub(crate) publication: Publication,
    /// An administrator has published it for that organization.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) approved: bool,
}

/// How far an API is trusted.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Standing {
    Operator,
    /// An organization's, which an administrator has published or trusts.
    Approved,
    /// It is kept from the operator's backends, from the reserved headers, and from other APIs' browser state.
    Member,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ContentType {
    #[default]
    #[serde(alias = "JSON")]
    Json,
    #[serde(alias = "XML")]
    Xml,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum PayloadFormat {
    #[default]
    #[serde(alias = "REST")]
    Rest,
    #[serde(alias = "SOAP")]
    Soap,
}

impl Api {
    /// As it appears in the gateway's paths.
    pub(crate) fn name(&self) -> String {
        format!("{}/{}/{}", self.organization, self.id, self.version)
    }

    pub(super) fn standing(&self, settings: &Settings) -> Standing {
        if !self.managed {
            Standing::Operator
        } else if self.approved || settings.manager.trusts(&self.organization) {
            Standing::Approved
        } else {
            Standing::Member
        }
    }

    pub(crate) fn find(store: &mut Reader, name: &str) -> Result<Option<Self>> {
        Ok(Self::load(store.node, store.conn, Some(name))?.pop())
    }

    pub(crate) fn names(store: &mut Reader) -> Result<Vec<String>> {
        Ok(gateway_apis::table.select(gateway_apis::name).load(store.conn)?)
    }

    /// The one of that name, or all.
    pub(super) fn load(node: &Node, conn: &mut Connection, name: Option<&str>) -> Result<Vec<Self>> {
        let rows: Vec<(String, String)> = match name {
            Some(name) => gateway_apis::table.find(db::searchable(name)).load(conn)?,
            None => gateway_apis::table.load(conn)?,
        };
        // The first schema kept them as plain JSON.
        let read = |(name, row): &(String, String)| match row.starts_with('{') {
            true => Ok(serde_json::from_str(row)?),
            false => unseal(node, &format!("api {name}"), row),
        };
        rows.iter().map(read).collect()
    }

    /// Publishes the API, or replaces the one of its name.
    pub(crate) fn publish(&self, store: &mut Writer) -> Result<()> {
        self.check(store)?;
        self.policies.iter().for_each(|entry| entry.log_notes(&self.name()));
        self.store(store)
    }

    /// The same with no check. If it cannot be loaded, the gateway refuses its calls.
    pub(crate) fn store(&self, store: &mut Writer) -> Result<()> {
        let name = self.name();
        let old = Self::find(store, &name)?;
        let mut new = Self { publication: Publication::of(self, old.as_ref())?, ..self.clone() };
        let detail = match old {
            Some(old) if old == new => return Ok(()),
            Some(old) => Writer::difference(&old, &new)?,
            None => None,
        };
        new.publication.revision += 1;
        new.publication.may_ignore_query = true;
        diesel::delete(gateway_apis::table.find(&name)).execute(store.conn)?;
        let document = seal(store.node, &format!("api {name}"), &new)?;
        let row = (gateway_apis::name.eq(&name), gateway_apis::document.eq(document));
        diesel::insert_into(gateway_apis::table).values(row).execute(store.conn)?;
        store.audit(DEFAULT_REALM, "api.publish", &name, &detail.unwrap_or_default())?;
        store.notify(Change::Api(name));
        Ok(())
    }

    /// Takes an API off the gateway. False if it was not there.
    pub(crate) fn retire(store: &mut Writer, name: &str) -> Result<bool> {
        if diesel::delete(gateway_apis::table.find(db::searchable(name))).execute(store.conn)? == 0 {
            return Ok(false);
        }
        store.notify(Change::Api(name.into()));
        store.audit(DEFAULT_REALM, "api.retire", name, "").map(|()| true)
    }

    /// What its backend refers to, or why that cannot be used. Properties that we do not know are left aside.
    pub(crate) fn backend_references(mut self, settings: &Settings) -> Result<References, String> {
        self.endpoint_properties.retain(|name, _| PROPERTIES.contains(&name.as_str()));
        let backend = Backend::new(&self, settings, None)?;
        let is_privileged = backend.mutual_tls || self.keep_keys || self.backend_reads_settings(settings);
        Ok(References { addresses: backend.urls().collect(), is_privileged, ..References::default() })
    }

    /// Whether its backend names a variable of the operator's. Even the error of reading it could tell the value.
    pub(crate) fn backend_reads_settings(&self, settings: &Settings) -> bool {
        let known = self.endpoint_properties.iter().filter(|(name, _)| PROPERTIES.contains(&name.as_str()));
        known.map(|(_, text)| text).chain([&self.endpoint]).any(|text| reads_settings(text, &settings.gateway))
    }

    pub(crate) fn check(&self, store: &mut Reader) -> Result<()> {
        check_id("organization", &self.organization)?;
        check_id("id", &self.id)?;
        check_id("version", &self.version)?;
        Backend::new(self, store.node.settings(), None).map_err(Error::Invalid)?;
        if self.max_payload.is_some_and(|size| !(1..=LARGEST_PAYLOAD.0).contains(&size.0)) {
            let problem = format!("max_payload (maxPayloadBufferSize) must be from 1 B to {LARGEST_PAYLOAD}");
            return Err(Error::Invalid(problem));
        }
        if self.keep_keys && !self.public {
            return Err(Error::Invalid("an API that leaves the keys to its backend must be public".into()));
        }
        self.policies.iter().try_for_each(|entry| entry.check(store).map(drop))
    }

    /// What the gateway would refuse or undo at each call, so that a member can be told when publishing.
    pub(crate) fn needs_administrator(&self, store: &mut Reader) -> Result<Option<String>> {
        let settings = store.node.settings();
        if self.standing(settings) != Standing::Member {
            return Ok(None);
        }
        let is_reserved = |url: &String| Destination::of_url(url).is_some_and(|it| OPERATOR_BACKENDS.has(&it));
        if let Some(url) = backend::urls_to_check(self, settings, None).into_iter().find(is_reserved) {
            return Ok(Some(format!("{} is a backend of the operator's APIs", quoted(&url))));
        }
        for entry in &self.policies {
            if let Some(header) = entry.check(store)?.headers.iter().find(|it| headers::is_reserved(&it.name)) {
                return Ok(Some(format!("it has a policy that sets {}", header.spelled)));
            }
        }
        Ok(None)
    }
}

/// An organization must not replace an API or a client that the operator has put here.
pub(crate) fn check_owner(is_managed: bool, old_is_managed: Option<bool>) -> Result<()> {
    let taken = || Error::Conflict("the gateway has one of this name that is not a manager's".into());
    (!is_managed || old_is_managed != Some(false)).then_some(()).ok_or_else(taken)
}

/// Policies and backends have passwords, and clients have keys, so their documents are stored encrypted.
pub(super) fn seal(node: &Node, context: &str, document: &impl Serialize) -> Result<String> {
    node.root_key().seal_column(context, &zeroize::Zeroizing::new(serde_json::to_vec(document)?))
}

pub(super) fn unseal<T: DeserializeOwned>(node: &Node, context: &str, column: &str) -> Result<T> {
    Ok(serde_json::from_slice(&node.root_key().open_column(context, column)?)?)
}
