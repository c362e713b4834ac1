//! Partitions: realms, tiers, and those of custom types.

use std::rc::Rc;

use diesel::prelude::*;
use serde::{Deserialize, Serialize};

use super::attributes::{self, Attributes};
use super::names::{check_id, check_name, fold};
use super::{Appearance, Category, GuestPolicy, PasswordPolicy, Reader, Writer};
use crate::base::clock::Timestamp;
use crate::base::config::DEFAULT_REALM;
use crate::base::text::quoted;
use crate::db::tables::partitions;
use crate::db::{self, Change, Connection, Error, Result, searchable};
use crate::keys::{SigningKey, random_id};

pub(crate) const REALM: &str = "realm";
pub(crate) const TIER: &str = "tier";

/// The audience of tokens that open the REST API.
pub(crate) const API_AUDIENCE: &str = "urn:palisade:api";
/// The audience of tokens that are meant for the STS itself.
pub(crate) const STS_AUDIENCE: &str = "urn:palisade:sts";

/// A realm has its own accounts, keys, relying parties and issuer name. A tier has only roles and groups.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Partition {
    /// Set by the store, and never reused.
    #[serde(default)]
    #[schema(read_only)]
    pub id: String,
    /// `realm`, `tier`, or a custom type. It never changes.
    #[serde(default = "realm", rename = "type")]
    pub kind: String,
    /// The name in URLs. It never changes.
    #[schema(pattern = "^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")]
    pub name: String,
    /// Nobody signs in to a disabled partition, and its roles and groups give nothing.
    #[serde(default = "super::model::enabled")]
    pub enabled: bool,
    /// Set by the store.
    #[serde(default)]
    #[schema(read_only)]
    pub created_at: Timestamp,
    /// From this time on it counts as disabled.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Timestamp>,
    /// A realm's name in its tokens. If none is given, it is made from the public URL, once.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub issuer: Option<String>,
    /// The audience of a realm's tokens when the request names none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub default_audience: Option<String>,
    /// What a realm asks of new passwords.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub password_policy: Option<PasswordPolicy>,
    /// If set, anyone can have a token of the realm as a guest.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub guests: Option<GuestPolicy>,
    /// How a realm's pages look.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub appearance: Option<Appearance>,
    /// The domains that a realm's SAML metadata claims for values such as `ann@example.com`. By default, the host of
    /// its issuer name.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) scopes: Vec<String>,
    /// Ad-hoc attributes.
    #[serde(default, deserialize_with = "attributes::deserialize")]
    #[schema(value_type = BTreeMap<String, Vec<super::AttributeValue>>)]
    pub attributes: Attributes,
    /// Counts changes. An update with an older version is refused; zero skips that check.
    #[serde(default)]
    #[schema(read_only)]
    pub version: i64,
}

impl Partition {
    /// An enabled partition of any type, not yet stored.
    pub fn new(kind: &str, name: &str) -> Self {
        Self {
            id: String::new(),
            kind: kind.into(),
            name: name.into(),
            enabled: true,
            created_at: Timestamp::default(),
            expires_at: None,
            issuer: None,
            default_audience: None,
            password_policy: None,
            guests: None,
            appearance: None,
            scopes: Vec::new(),
            attributes: Attributes::new(),
            version: 0,
        }
    }

    /// A realm.
    pub fn realm(name: &str) -> Self {
        Self::new(REALM, name)
    }

    /// A tier.
    pub fn tier(name: &str) -> Self {
        Self::new(TIER, name)
    }

    /// Whether a stored partition holds accounts and issues tokens.
    pub(crate) fn is_realm(&self) -> bool {
        self.issuer.is_some()
    }

    pub(crate) fn is_active(&self, now: Timestamp) -> bool {
        self.enabled && self.expires_at.is_none_or(|end| now < end)
    }

    /// Its scopes, or else the one that it has by default. No two realms of a server have the same by default.
    pub(crate) fn scopes_or_host(&self) -> Vec<String> {
        if !self.scopes.is_empty() {
            return self.scopes.clone();
        }
        let issuer = self.issuer.as_deref().and_then(|issuer| url::Url::parse(issuer).ok());
        let host = issuer.as_ref().and_then(url::Url::host_str);
        let is_default = self.name == crate::base::config::DEFAULT_REALM;
        let scope =
            host.map(|host| if is_default { host.into() } else { format!("{}.{host}", self.name.to_lowercase()) });
        scope.filter(|scope| check_scope(scope).is_ok()).into_iter().collect()
    }

    /// Whether a token for `audience` would be one for Palisade itself, or look like one.
    pub(crate) fn is_own_audience(&self, audience: &str) -> bool {
        let issuer = self.issuer.as_deref().unwrap_or_default();
        let base = issuer.strip_suffix(&format!("/realms/{}", self.name));
        [API_AUDIENCE, STS_AUDIENCE, issuer].contains(&audience) || base.is_some_and(|base| is_own_url(audience, base))
    }

    pub(crate) fn load(conn: &mut Connection, name: &str) -> Result<Option<Self>> {
        db::document(partitions::table.find(searchable(name)).select(partitions::document).first(conn))
    }

    pub(crate) fn load_all(conn: &mut Connection) -> Result<Vec<Self>> {
        db::documents(partitions::table.order(partitions::name).select(partitions::document).load::<String>(conn)?)
    }

    fn described(&self) -> String {
        format!("the {} {}", self.kind, quoted(&self.name))
    }

    fn normalise_realm(&mut self, public_url: &str) -> Result<()> {
        let name = &self.name;
        check_name("issuer", self.issuer.get_or_insert_with(|| format!("{public_url}/realms/{name}")))?;
        self.password_policy.get_or_insert_default().check()?;
        self.guests.as_ref().map_or(Ok(()), GuestPolicy::check)?;
        self.appearance.as_ref().map_or(Ok(()), Appearance::check)?;
        self.scopes.iter().try_for_each(|scope| check_scope(scope))?;
        let audience = self.default_audience.get_or_insert_with(|| format!("urn:palisade:{name}:unspecified")).clone();
        check_name("default audience", &audience)?;
        if self.is_own_audience(&audience) || is_own_url(&audience, public_url) {
            let problem = "is Palisade's own; a token for it must be asked for by name";
            return Err(Error::Invalid(format!("the default audience {} {problem}", quoted(&audience))));
        }
        Ok(())
    }
}

/// As the profile for subject identifiers has it.
fn check_scope(scope: &str) -> Result<()> {
    let is_plain = scope.chars().all(|c| c.is_ascii_alphanumeric() || "-.".contains(c));
    if is_plain && scope.len() <= 127 && scope.starts_with(|c: char| c.is_ascii_alphanumeric()) {
        return Ok(());
    }
    Err(Error::Invalid(format!("the scope {} must be a domain in ASCII, such as example.com", quoted(scope))))
}

impl Reader<'_> {
    /// Finds a partition by name.
    pub fn find_partition(&mut self, name: &str) -> Result<Option<Partition>> {
        Partition::load(self.conn, name)
    }

    /// Lists all partitions by name.
    pub fn partitions(&mut self) -> Result<Vec<Partition>> {
        Partition::load_all(self.conn)
    }

    /// A partition that must exist, read once per transaction.
    pub(crate) fn shared_partition(&mut self, name: &str) -> Result<Rc<Partition>> {
        if let Some(known) = self.partitions.get(name) {
            return Ok(known.clone());
        }
        let found = self.find_partition(name)?.ok_or_else(|| Error::NotFound(format!("the realm {}", quoted(name))))?;
        Ok(self.partitions.entry(name.to_owned()).or_insert(Rc::new(found)).clone())
    }

    /// A partition that must be a realm.
    pub(crate) fn realm(&mut self, name: &str) -> Result<Rc<Partition>> {
        let partition = self.shared_partition(name)?;
        if partition.is_realm() {
            Ok(partition)
        } else {
            Err(Error::Invalid(format!("{} is not a realm", partition.described())))
        }
    }
}

impl Writer<'_> {
    /// Stores a new partition. A realm gets a signing key.
    pub fn create_partition(&mut self, mut partition: Partition) -> Result<Partition> {
        check_id("name", &partition.name)?;
        let taken = partitions::table.filter(partitions::name_key.eq(fold(&partition.name)));
        if taken.count().get_result::<i64>(self.conn)? > 0 {
            return Err(Error::Conflict(format!("there is already a partition named {}", quoted(&partition.name))));
        }
        partition.id = random_id()?;
        partition.created_at = self.now;
        partition.version = 1;
        self.normalise_partition(&mut partition, None)?;
        let row = (
            partitions::name.eq(&partition.name),
            partitions::name_key.eq(fold(&partition.name)),
            partitions::id.eq(&partition.id),
            partitions::issuer.eq(&partition.issuer),
            partitions::document.eq(serde_json::to_string(&partition)?),
        );
        diesel::insert_into(partitions::table).values(row).execute(self.conn)?;
        if partition.is_realm() {
            let root_key = self.node.root_key();
            let now = self.now;
            crate::db::allow_pause(self.conn)?;
            SigningKey::generate(&partition.name, now)?.store(self.conn, root_key, &partition.name, now)?;
        }
        self.partition_changed(&partition, "create", "")?;
        Ok(partition)
    }

    /// Replaces the partition of this name. A realm that is given no issuer keeps its own.
    /// Disabling a realm, or changing its issuer, ends its tokens and sessions.
    pub fn update_partition(&mut self, mut partition: Partition) -> Result<Partition> {
        let old = self.shared_partition(&partition.name)?;
        if partition.kind != old.kind {
            return Err(Error::Invalid(format!("the type of {} cannot change", old.described())));
        }
        partition.version = db::next_version(partition.version, old.version, || old.described())?;
        partition.id = old.id.clone();
        partition.created_at = old.created_at;
        partition.issuer = partition.issuer.or_else(|| old.issuer.clone());
        self.normalise_partition(&mut partition, old.issuer.as_deref())?;
        let Some(difference) = Self::difference(&*old, &partition)? else { return Ok((*old).clone()) };
        self.advance_realm_epochs(&old, &partition)?;
        let row =
            (partitions::issuer.eq(&partition.issuer), partitions::document.eq(serde_json::to_string(&partition)?));
        diesel::update(partitions::table.find(&partition.name)).set(row).execute(self.conn)?;
        self.partition_changed(&partition, "update", &difference)?;
        Ok(partition)
    }

    /// Removes a partition with everything in it. The realm `default` stays.
    pub fn remove_partition(&mut self, name: &str) -> Result<()> {
        let partition = self.shared_partition(name)?;
        if name == DEFAULT_REALM {
            return Err(Error::Conflict("the default realm cannot be removed".into()));
        }
        diesel::delete(partitions::table.find(name)).execute(self.conn)?;
        self.partition_changed(&partition, "remove", "")
    }

    fn normalise_partition(&mut self, partition: &mut Partition, old_issuer: Option<&str>) -> Result<()> {
        attributes::normalise(&mut partition.attributes)?;
        partition.expires_at = partition.expires_at.map(Timestamp::to_millis);
        if partition.name == DEFAULT_REALM && (!partition.enabled || partition.expires_at.is_some()) {
            return Err(Error::Invalid("the default realm holds the administrators, so it stays enabled".into()));
        }
        let is_realm = match partition.kind.as_str() {
            REALM => true,
            TIER => false,
            custom => self.conforming_type(Category::Partition, custom, &partition.attributes)?.realm,
        };
        if !is_realm {
            let has_settings = partition.issuer.is_some()
                || partition.default_audience.is_some()
                || partition.password_policy.is_some()
                || partition.guests.is_some()
                || partition.appearance.is_some()
                || !partition.scopes.is_empty();
            let refusal = || {
                Error::Invalid(
                    "only a realm has an issuer, a default audience, a password policy, guests, pages or scopes".into(),
                )
            };
            return if has_settings { Err(refusal()) } else { Ok(()) };
        }
        partition.normalise_realm(&self.node.settings().public_url())?;
        match partition.issuer.as_deref() {
            Some(issuer) if Some(issuer) != old_issuer => self.check_issuer_is_free(&partition.name, issuer),
            _ => Ok(()),
        }
    }

    fn partition_changed(&mut self, partition: &Partition, verb: &str, detail: &str) -> Result<()> {
        self.partitions.remove(&partition.name);
        self.notify(Change::Partition(partition.name.clone()));
        let log = if verb == "update" { &partition.name } else { DEFAULT_REALM };
        self.audit(log, &format!("{}.{verb}", partition.kind), &partition.name, detail)
    }
}

/// Whether it is one of the endpoints of a Palisade at `base`.
fn is_own_url(url: &str, base: &str) -> bool {
    let path = url.strip_prefix(base).unwrap_or_default();
    ["/realms/", "/api/v1", "/adfs/", "/picketlink-sts"].iter().any(|own| path.starts_with(own))
}

fn realm() -> String {
    REALM.into()
}
