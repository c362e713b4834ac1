//! Outside SAML identity providers, to which a realm sends people to sign in.

mod link;
mod trust;

use std::collections::BTreeMap;

use diesel::prelude::*;
use serde::{Deserialize, Serialize};

pub(crate) use self::link::Link;
use super::Endpoint;
use super::metadata::{Entity, MetadataSource};
use super::sso::check_certificates;
use crate::base::config::Settings;
use crate::base::text::quoted;
use crate::db::tables::providers;
use crate::db::{self, Change, Connection, Error, Result, searchable};
use crate::identity::{Reader, Writer, check_id, check_name};

/// An outside identity provider, and how its people become accounts.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Provider {
    /// A short name.
    #[schema(pattern = "^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")]
    pub(crate) name: String,
    /// Its entity ID. Changing it removes its links.
    pub(crate) id: String,
    /// What the sign-in page calls it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) label: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) sso: Option<Endpoint>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) slo: Option<Endpoint>,
    /// Its signing certificates, as PEM.
    #[serde(default)]
    pub(crate) certificates: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) metadata: Option<MetadataSource>,
    /// Sends everyone there, without showing the sign-in page.
    #[serde(default)]
    pub(crate) automatic: bool,
    /// Takes responses that no request asked for. Anyone with an account there can then sign a visitor in as themselves.
    #[serde(default)]
    pub(crate) insecure_allow_unsolicited: bool,
    /// Makes an account for a person who is linked to none.
    #[serde(default)]
    pub(crate) create_accounts: bool,
    /// Links such a person to the account with their login name, unless it has a second factor or rights over Palisade.
    #[serde(default)]
    pub(crate) link_by_login: bool,
    /// The attribute by which people are linked, in place of the NameID.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) subject_attribute: Option<String>,
    /// The attribute that holds the login name, if the subject is not that.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) login_attribute: Option<String>,
    /// The attribute that holds its roles: `Role` unless given.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) role_attribute: Option<String>,
    /// From its role to ours, which is given or taken at each sign-in.
    #[serde(default)]
    pub(crate) roles: BTreeMap<String, String>,
    /// From its attribute to `email`, `first_name`, `last_name` or an attribute of the account.
    #[serde(default)]
    pub(crate) attributes: BTreeMap<String, String>,
    /// The NameID format to ask for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) name_id_format: Option<String>,
    /// The class of sign-in to ask for and to insist on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) authn_context: Option<String>,
    /// Counts changes.
    #[serde(default)]
    #[schema(read_only)]
    pub(crate) version: i64,
}

impl Provider {
    pub(crate) fn all(conn: &mut Connection, realm: &str) -> Result<Vec<Self>> {
        let rows = providers::table.filter(providers::realm.eq(searchable(realm))).order(providers::name);
        db::documents(rows.select(providers::document).load::<String>(conn)?)
    }

    pub(crate) fn existing(store: &mut Reader, realm: &str, name: &str) -> Result<Self> {
        store.realm(realm)?;
        let row = providers::table.find((realm, searchable(name))).select(providers::document).first(store.conn);
        db::document(row)?.ok_or_else(|| Error::NotFound(described(name)))
    }

    /// What pages call it.
    pub(crate) fn label(&self) -> &str {
        self.label.as_deref().unwrap_or(&self.name)
    }

    /// Replaces its addresses and certificates by those that it publishes.
    pub(crate) fn take_from(&mut self, entity: &Entity) {
        let Some(published) = entity.provider.clone() else { return };
        (self.id, self.sso, self.slo) = (entity.id.clone(), Some(published.sso), published.slo);
        (self.certificates, self.label) = (published.certificates, self.label.take().or(published.name));
        self.metadata.iter_mut().for_each(|source| source.valid_until = entity.valid_until);
    }

    /// Stores a provider whose name must be new.
    pub(crate) fn add(self, store: &mut Writer, realm: &str) -> Result<Self> {
        match Self::existing(store, realm, &self.name) {
            Ok(_) => Err(Error::Conflict(format!("{} exists already", described(&self.name)))),
            Err(Error::NotFound(_)) => Self { version: 0, ..self }.save(store, realm),
            Err(error) => Err(error),
        }
    }

    /// Stores the provider, or replaces the one with its name.
    pub(crate) fn save(mut self, store: &mut Writer, realm: &str) -> Result<Self> {
        let all = Self::all(store.conn, realm)?;
        if let Some(old) = all.into_iter().find(|old| old.name == self.name && old.id == self.id) {
            self.keep_fetched(old);
        }
        self.save_as_read(store, realm)
    }

    /// A file must not undo what was read from the metadata's URL.
    fn keep_fetched(&mut self, old: Self) {
        self.metadata.iter_mut().for_each(|source| source.keep_end(old.metadata.as_ref()));
        if self.sso.is_none() && MetadataSource::is_same(&old.metadata, &self.metadata) {
            (self.sso, self.slo, self.certificates) = (old.sso, old.slo, old.certificates);
            self.label = self.label.take().or(old.label);
        }
    }

    /// Stores one that has just been read from its metadata.
    pub(crate) fn save_as_read(mut self, store: &mut Writer, realm: &str) -> Result<Self> {
        let own_issuer = store.realm(realm)?.issuer.clone();
        let mut others = Self::all(store.conn, realm)?;
        let old = others.extract_if(.., |other| other.name == self.name).next();
        self.check(store.manager.settings())?;
        if others.iter().any(|other| other.id == self.id) || own_issuer.as_ref() == Some(&self.id) {
            return Err(Error::Conflict("the realm, or another provider, has that ID".into()));
        }
        if self.automatic && others.iter().any(|other| other.automatic) {
            return Err(Error::Conflict("only one provider can be automatic".into()));
        }
        self.version =
            db::next_version(self.version, old.as_ref().map_or(0, |old| old.version), || described(&self.name))?;
        let document = providers::document.eq(serde_json::to_string(&self)?);
        let (action, detail) = match old {
            None => {
                let row = (providers::realm.eq(realm), providers::name.eq(&self.name), document);
                diesel::insert_into(providers::table).values(row).execute(store.conn)?;
                ("provider.create", self.id.clone())
            }
            Some(old) => {
                let Some(difference) = Writer::difference(&old, &self)? else { return Ok(old) };
                self.take_over_from(&old, store, realm)?;
                diesel::update(providers::table.find((realm, &self.name))).set(document).execute(store.conn)?;
                ("provider.update", difference)
            }
        };
        store.notify(Change::Partition(realm.into()));
        store.audit(realm, action, &self.name, &detail).map(|()| self)
    }

    /// Its links, its sign-ins and the roles that it gave go too. The accounts stay.
    pub(crate) fn remove(store: &mut Writer, realm: &str, name: &str) -> Result<()> {
        Self::existing(store, realm, name)?.forget_people(store, realm)?;
        diesel::delete(providers::table.find((realm, name))).execute(store.conn)?;
        store.notify(Change::Partition(realm.into()));
        store.audit(realm, "provider.remove", name, "")
    }

    fn check(&self, settings: &Settings) -> Result<()> {
        check_id("name", &self.name)?;
        check_name("entity ID", &self.id)?;
        let mappings = self.roles.iter().chain(&self.attributes).flat_map(|(its, ours)| [its, ours]);
        let Self { label, subject_attribute, login_attribute, role_attribute, name_id_format, authn_context, .. } =
            self;
        let named = [label, subject_attribute, login_attribute, role_attribute, name_id_format, authn_context];
        named.into_iter().flatten().chain(mappings).try_for_each(|name| check_name("name", name))?;
        if self.attributes.values().any(|ours| ours == "name") {
            return Err(Error::Invalid("the login name is not among the attributes; set login_attribute".into()));
        }
        self.sso.iter().chain(&self.slo).try_for_each(Endpoint::check)?;
        self.metadata.iter().try_for_each(|source| source.check(settings))?;
        if self.metadata.is_none() && (self.sso.is_none() || self.certificates.is_empty()) {
            return Err(Error::Invalid("a provider needs its sign-in address and a certificate, or metadata".into()));
        }
        check_certificates(&self.certificates, settings)
    }
}

fn described(name: &str) -> String {
    format!("the provider {}", quoted(name))
}
