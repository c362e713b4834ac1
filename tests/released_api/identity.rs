//! `palisade::identity`. Every enum in it is `non_exhaustive`, so variants may be added.

use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::net::IpAddr;
use std::ops::{Deref, DerefMut};
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use palisade::identity::{
    Appearance, AttributeType, AttributeValue, Attributes, AuditEvent, AuditQuery, Category, Credential,
    CredentialContext, CredentialHandler, CredentialInfo, CustomType, Decision, Error, GuestPolicy, HeldPermission,
    HeldRole, Identity, IdentityManager, IdentityQuery, Operation, Page, Partition, PasswordPolicy, Permission,
    PermissionHandler, PermissionQuery, Profile, Reader, Reference, Relationship, RelationshipQuery, Resource,
    ResourceType, SignIn, Sort, Verdict, Writer,
};
use palisade::{Period, Timestamp};
use serde::{Serialize, de::DeserializeOwned};
use utoipa::{IntoParams, ToSchema};

use crate::AutoTraits;

// The manager and its transactions.

fn identity_manager<P: AsRef<Path>, H: CredentialHandler + 'static>() {
    let _: fn(P) -> Result<IdentityManager, Error> = IdentityManager::open;
    let _: fn(&IdentityManager, H) -> Result<(), Error> = IdentityManager::register;
    let _: fn(&IdentityManager, &str, &str, &[Credential], IpAddr) -> Result<SignIn, Error> = IdentityManager::sign_in;
    implements!(IdentityManager: Send + Sync + Unpin + Clone);
}

fn transactions<T, E, R, W>()
where
    E: From<Error>,
    R: FnOnce(&mut Reader<'_>) -> Result<T, E>,
    W: FnOnce(&mut Writer<'_>) -> Result<T, E>,
{
    let _: fn(&IdentityManager, R) -> Result<T, E> = IdentityManager::read::<T, E>;
    let _: fn(&IdentityManager, &str, W) -> Result<T, E> = IdentityManager::write::<T, E>;
}

fn reader<'a>(_: Reader<'a>) {
    let _: fn(&mut Reader<'a>, &str) -> Result<Vec<CredentialInfo>, Error> = Reader::credentials;
    let _: fn(&mut Reader<'a>) -> Result<Vec<CustomType>, Error> = Reader::custom_types;
    let _: fn(&mut Reader<'a>, &str) -> Result<Option<Partition>, Error> = Reader::find_partition;
    let _: fn(&mut Reader<'a>) -> Result<Vec<Partition>, Error> = Reader::partitions;
    let _: fn(&mut Reader<'a>, &str, &PermissionQuery) -> Result<Page<Permission>, Error> = Reader::permissions;
    let _: fn(&mut Reader<'a>, &Profile, &str, &Resource, &str) -> Result<Decision, Error> = Reader::check;
    let _: fn(&mut Reader<'a>, &Profile) -> Result<Vec<HeldPermission>, Error> = Reader::held_permissions;
    let _: fn(&mut Reader<'a>, &str) -> Result<Vec<ResourceType>, Error> = Reader::resource_types;
    let _: fn(&mut Reader<'a>, &str) -> Result<Profile, Error> = Reader::profile;
    let _: fn(&mut Reader<'a>, &str, &str, &IdentityQuery) -> Result<Page<Identity>, Error> = Reader::list;
    let _: fn(&mut Reader<'a>, &str) -> Result<Option<Relationship>, Error> = Reader::relationship;
    let _: fn(&mut Reader<'a>, &str, &RelationshipQuery) -> Result<Page<Relationship>, Error> = Reader::relationships;
    let _: fn(&mut Reader<'a>, &str, &str, &str) -> Result<Option<Identity>, Error> = Reader::find;
    let _: fn(&mut Reader<'a>, &str) -> Result<Option<Identity>, Error> = Reader::identity;
    let _: fn(&mut Reader<'a>, &str, &AuditQuery) -> Result<Page<AuditEvent>, Error> = Reader::audit_events;
    implements!(Reader<'a>: Unpin);
}

fn writer<'a>(_: Writer<'a>) {
    let _: fn(&mut Writer<'a>, &str, &Credential) -> Result<CredentialInfo, Error> = Writer::set_credential;
    let _: fn(&mut Writer<'a>, &str, &str) -> Result<(), Error> = Writer::remove_credential;
    let _: fn(&mut Writer<'a>, CustomType) -> Result<CustomType, Error> = Writer::declare_type;
    let _: fn(&mut Writer<'a>, &str) -> Result<(), Error> = Writer::remove_type;
    let _: fn(&mut Writer<'a>, Partition) -> Result<Partition, Error> = Writer::create_partition;
    let _: fn(&mut Writer<'a>, Partition) -> Result<Partition, Error> = Writer::update_partition;
    let _: fn(&mut Writer<'a>, &str) -> Result<(), Error> = Writer::remove_partition;
    let _: fn(&mut Writer<'a>, &str, Permission) -> Result<Permission, Error> = Writer::permit;
    let _: fn(&mut Writer<'a>, &str, &str) -> Result<(), Error> = Writer::revoke;
    let _: fn(&mut Writer<'a>, &str, ResourceType) -> Result<ResourceType, Error> = Writer::declare_resource_type;
    let _: fn(&mut Writer<'a>, &str, &str) -> Result<(), Error> = Writer::remove_resource_type;
    let _: fn(&mut Writer<'a>, Relationship) -> Result<Relationship, Error> = Writer::relate;
    let _: fn(&mut Writer<'a>, Relationship) -> Result<Relationship, Error> = Writer::update_relationship;
    let _: fn(&mut Writer<'a>, &str) -> Result<(), Error> = Writer::unrelate;
    let _: fn(&mut Writer<'a>, &str, Identity) -> Result<Identity, Error> = Writer::create;
    let _: fn(&mut Writer<'a>, Identity) -> Result<Identity, Error> = Writer::update;
    let _: fn(&mut Writer<'a>, &str) -> Result<(), Error> = Writer::remove;
    let _: fn(&mut Writer<'a>, &str) -> Result<(), Error> = Writer::end_tokens;
    let _: for<'b> fn(&'b Writer<'a>) -> &'b Reader<'a> = Deref::deref;
    implements!(Writer<'a>: Unpin + DerefMut);
}

fn page<T: AutoTraits + Clone + Debug + Serialize>(page: Page<T>) {
    let Page { items, next, .. } = page;
    let _: Vec<T> = items;
    let _: Option<String> = next;
    implements!(Page<T>: AutoTraits + Clone + Debug + Serialize);
}

fn error() {
    let _: Error = Error::Busy;
    let _: fn(String) -> Error = Error::Invalid;
    let _: fn(String) -> Error = Error::NotFound;
    let _: fn(String) -> Error = Error::Conflict;
    let _: fn(String) -> Error = Error::Stale;
    let _: fn(String) -> Error = Error::Forbidden;
    let _: fn(String) -> Error = Error::Unavailable;
    implements!(Error: AutoTraits + Debug + Display + std::error::Error);
    implements!(Error: From<palisade::client::Error> + From<std::io::Error> + From<serde_json::Error>);
    implements!(Error: From<diesel::result::Error> + From<openssl::error::ErrorStack>);
}

// Partitions.

fn partition() {
    fields!(Partition {
        id: String,
        kind: String,
        name: String,
        enabled: bool,
        created_at: Timestamp,
        expires_at: Option<Timestamp>,
        issuer: Option<String>,
        default_audience: Option<String>,
        password_policy: Option<PasswordPolicy>,
        guests: Option<GuestPolicy>,
        appearance: Option<Appearance>,
        attributes: Attributes,
        version: i64,
    });
    let _: fn(&str, &str) -> Partition = Partition::new;
    let _: fn(&str) -> Partition = Partition::realm;
    let _: fn(&str) -> Partition = Partition::tier;
    implements!(Partition: AutoTraits + Clone + Debug + PartialEq + Serialize + DeserializeOwned + ToSchema);
}

fn password_policy() {
    fields!(PasswordPolicy {
        min_length: u16,
        min_character_classes: u8,
        forbidden_words: Vec<String>,
        max_age: Option<Period>,
    });
    implements!(PasswordPolicy: AutoTraits + Clone + Debug + Default + PartialEq + Eq);
    implements!(PasswordPolicy: Serialize + DeserializeOwned + ToSchema);
}

fn guest_policy() {
    fields!(GuestPolicy {
        parties: Vec<String>,
        claims: BTreeMap<String, Vec<String>>,
    });
    implements!(GuestPolicy: AutoTraits + Clone + Debug + Default + PartialEq);
    implements!(GuestPolicy: Serialize + DeserializeOwned + ToSchema);
}

fn appearance() {
    fields!(Appearance {
        title: Option<String>,
        color: Option<String>,
        logo: Option<String>,
    });
    implements!(Appearance: AutoTraits + Clone + Debug + Default + PartialEq + Serialize + DeserializeOwned + ToSchema);
}

// Identities and their relationships.

fn identity() {
    fields!(Identity {
        id: String,
        partition: String,
        kind: String,
        name: String,
        first_name: Option<String>,
        last_name: Option<String>,
        email: Option<String>,
        enabled: bool,
        created_at: Timestamp,
        expires_at: Option<Timestamp>,
        permissions: Vec<String>,
        attributes: Attributes,
        directory: Option<String>,
        version: i64,
    });
    let _: fn(&str, &str) -> Identity = Identity::new;
    let _: fn(&str) -> Identity = Identity::user;
    let _: fn(&str) -> Identity = Identity::agent;
    let _: fn(&str) -> Identity = Identity::role;
    let _: fn(&str) -> Identity = Identity::group;
    implements!(Identity: AutoTraits + Clone + Debug + PartialEq + Serialize + DeserializeOwned + ToSchema);
}

fn reference() {
    fields!(Reference { id: String, partition: String, kind: String, name: String });
    let _: fn(&str, &str, &str) -> Reference = Reference::named;
    implements!(Reference: AutoTraits + Clone + Debug + Default + PartialEq + Eq);
    implements!(Reference: Display + FromStr<Err = String> + Serialize + DeserializeOwned + ToSchema);
    implements!(Reference: for<'a> From<&'a Identity>);
}

fn identity_query() {
    fields!(IdentityQuery {
        name: Option<String>,
        name_prefix: Option<String>,
        first_name: Option<String>,
        last_name: Option<String>,
        email: Option<String>,
        enabled: Option<bool>,
        created_since: Option<Timestamp>,
        created_before: Option<Timestamp>,
        expires_before: Option<Timestamp>,
        attribute: Option<String>,
        value: Option<String>,
        role: Option<String>,
        group: Option<String>,
        relationship: Option<String>,
        related_to: Option<String>,
        related_from: Option<String>,
        sort: Sort,
        descending: bool,
        limit: Option<u32>,
        cursor: Option<String>,
    });
    implements!(IdentityQuery: AutoTraits + Clone + Debug + Default + DeserializeOwned + IntoParams);
}

fn sort() {
    let _ = [Sort::Name, Sort::LastName, Sort::Email, Sort::CreatedAt];
    implements!(Sort: AutoTraits + Clone + Copy + Debug + Default + PartialEq + Eq + PartialOrd + Ord);
    implements!(Sort: Serialize + DeserializeOwned + ToSchema);
}

fn relationship<A: Into<Reference>, B: Into<Reference>, C: Into<Reference>>() {
    fields!(Relationship {
        id: String,
        kind: String,
        subject: Reference,
        object: Reference,
        context: Option<Reference>,
        qualifier: Option<String>,
        attributes: Attributes,
        created_at: Timestamp,
        version: i64,
    });
    let _: fn(&str, A, B) -> Relationship = Relationship::new;
    let _: fn(A, B) -> Relationship = Relationship::grant;
    let _: fn(A, B) -> Relationship = Relationship::membership;
    let _: fn(A, B, C) -> Relationship = Relationship::group_role;
    implements!(Relationship: AutoTraits + Clone + Debug + PartialEq + Serialize + DeserializeOwned + ToSchema);
}

fn relationship_query() {
    fields!(RelationshipQuery {
        kind: Option<String>,
        subject: Option<String>,
        object: Option<String>,
        context: Option<String>,
        qualifier: Option<String>,
        attribute: Option<String>,
        value: Option<String>,
        limit: Option<u32>,
        cursor: Option<String>,
    });
    implements!(RelationshipQuery: AutoTraits + Clone + Debug + Default + DeserializeOwned + IntoParams);
}

fn profile() {
    fields!(Profile {
        account: Identity,
        groups: Vec<Reference>,
        roles: Vec<HeldRole>,
    });
    let _: fn(&Profile, &str, &str, Option<&str>) -> Decision = Profile::check_named;
    let _: fn(&Profile) -> Vec<String> = Profile::role_names;
    implements!(Profile: AutoTraits + Clone + Debug + Serialize + ToSchema);
}

fn held_role() {
    fields!(HeldRole {
        role: Reference,
        permissions: Vec<String>,
        qualifier: Option<String>,
        in_group: Option<Reference>,
        granted_to: Reference,
        relationship: String,
    });
    implements!(HeldRole: AutoTraits + Clone + Debug + Serialize + ToSchema);
}

// Attributes and custom types.

fn attributes(attributes: Attributes) -> BTreeMap<String, Vec<AttributeValue>> {
    attributes
}

fn attribute_value() {
    let _: fn(String) -> AttributeValue = AttributeValue::Text;
    let _: fn(bool) -> AttributeValue = AttributeValue::Boolean;
    let _: fn(i64) -> AttributeValue = AttributeValue::Integer;
    let _: fn(f64) -> AttributeValue = AttributeValue::Decimal;
    let _: fn(Timestamp) -> AttributeValue = |time| AttributeValue::Time { time };
    let _: fn(String) -> AttributeValue = |base64| AttributeValue::Bytes { base64 };
    let _: fn(&AttributeValue) -> AttributeType = AttributeValue::kind;
    implements!(AttributeValue: AutoTraits + Clone + Debug + PartialEq);
    implements!(AttributeValue: Display + Serialize + DeserializeOwned + ToSchema);
    implements!(AttributeValue: for<'a> From<&'a str>);
}

fn attribute_type() {
    let _ = [
        AttributeType::Text,
        AttributeType::Boolean,
        AttributeType::Integer,
        AttributeType::Decimal,
        AttributeType::Time,
        AttributeType::Bytes,
    ];
    implements!(AttributeType: AutoTraits + Clone + Copy + Debug + PartialEq + Eq);
    implements!(AttributeType: Serialize + DeserializeOwned + ToSchema);
}

fn custom_type() {
    fields!(CustomType {
        name: String,
        category: Category,
        realm: bool,
        account: bool,
        subjects: Vec<String>,
        objects: Vec<String>,
        contexts: Vec<String>,
        required_attributes: BTreeMap<String, AttributeType>,
        version: i64,
    });
    let _: fn(Category, &str) -> CustomType = CustomType::new;
    implements!(CustomType: AutoTraits + Clone + Debug + PartialEq + Serialize + DeserializeOwned + ToSchema);
}

fn category() {
    let _ = [Category::Partition, Category::Identity, Category::Relationship];
    implements!(Category: AutoTraits + Clone + Copy + Debug + PartialEq + Eq + Serialize + DeserializeOwned + ToSchema);
}

// Credentials and sign-in.

fn credential() {
    fields!(Credential {
        kind: String,
        label: String,
        effective_at: Option<Timestamp>,
        expires_at: Option<Timestamp>,
    });
    let _: fn(&str, &str) -> Credential = Credential::new;
    let _: fn(&str) -> Credential = Credential::password;
    let _: fn(&str) -> Credential = Credential::password_hash;
    let _: fn(&Credential) -> &str = Credential::secret;
    implements!(Credential: AutoTraits + Clone + Debug);
}

fn credential_info() {
    fields!(CredentialInfo {
        id: String,
        kind: String,
        label: String,
        effective_at: Timestamp,
        expires_at: Option<Timestamp>,
    });
    implements!(CredentialInfo: AutoTraits + Clone + Debug + Serialize + ToSchema);
}

fn credential_context<'a>(context: CredentialContext<'a>) {
    let CredentialContext { login, now, .. } = context;
    let _: &'a str = login;
    let _: Timestamp = now;
    implements!(CredentialContext<'a>: AutoTraits);
}

/// Implements only the required methods.
struct Handler;

impl CredentialHandler for Handler {
    fn kind(&self) -> &str {
        "pin"
    }

    fn enrol(&self, _: &Credential, _: &CredentialContext<'_>) -> Result<String, String> {
        Err("no PIN is accepted".into())
    }

    fn verify(&self, _: &str, _: Option<&str>, _: &CredentialContext<'_>) -> Verdict {
        Verdict::Wrong
    }
}

fn credential_handler<H: CredentialHandler>(_: &dyn CredentialHandler) {
    let _: fn(&H) -> &str = CredentialHandler::kind;
    let _: fn(&H) -> bool = CredentialHandler::is_second_factor;
    let _: fn(&H, &Credential, &CredentialContext<'_>) -> Result<String, String> = CredentialHandler::enrol;
    let _: fn(&H, &str, Option<&str>, &CredentialContext<'_>) -> Verdict = CredentialHandler::verify;
    implements!(H: Send + Sync);
}

fn verdict() {
    let _ = [Verdict::Wrong, Verdict::Right, Verdict::RightButExpired, Verdict::RightButDisabled];
    let _: fn(i64) -> Verdict = Verdict::RightOnce;
    let _: fn(String) -> Verdict = Verdict::RightButOutdated;
    implements!(Verdict: AutoTraits);
}

fn sign_in() {
    let _ = [SignIn::Invalid, SignIn::Expired, SignIn::Disabled];
    let _: fn(Arc<Profile>) -> SignIn = SignIn::Valid;
    let _: fn(Period) -> SignIn = SignIn::Throttled;
    implements!(SignIn: AutoTraits + Clone + Debug);
}

// Permissions.

fn resource() {
    fields!(Resource {
        kind: String,
        id: Option<String>,
        every_instance: bool,
    });
    let _: fn(&str) -> Resource = Resource::class;
    let _: fn(&str, &str) -> Resource = Resource::instance;
    let _: fn(&str) -> Resource = Resource::every_instance;
    implements!(Resource: AutoTraits + Clone + Debug + PartialEq + Eq);
    implements!(Resource: Display + Serialize + DeserializeOwned + ToSchema);
}

fn resource_type() {
    fields!(ResourceType {
        name: String,
        operations: Vec<Operation>,
        version: i64,
    });
    let _: fn(&str, Vec<Operation>) -> ResourceType = ResourceType::new;
    let _: fn(&ResourceType, u64) -> Result<Vec<String>, Error> = ResourceType::operations_in;
    let _: fn(&ResourceType, &[String]) -> u64 = ResourceType::mask_of;
    implements!(ResourceType: AutoTraits + Clone + Debug + PartialEq + Eq + Serialize + DeserializeOwned + ToSchema);
}

fn operation() {
    fields!(Operation {
        name: String,
        mask: Option<u64>,
        class_operation: bool,
    });
    let _: fn(&str) -> Operation = Operation::new;
    implements!(Operation: AutoTraits + Clone + Debug + PartialEq + Eq + Serialize + DeserializeOwned + ToSchema);
}

fn permission<A: Into<Reference>>() {
    fields!(Permission { id: String, partition: String, assignee: Reference, resource: Resource, operation: String });
    let _: fn(A, Resource, &str) -> Permission = Permission::new;
    implements!(Permission: AutoTraits + Clone + Debug + PartialEq + Eq + Serialize + ToSchema);
}

fn permission_query() {
    fields!(PermissionQuery {
        assignee: Option<String>,
        resource_type: Option<String>,
        resource_id: Option<String>,
        operation: Option<String>,
        limit: Option<u32>,
        cursor: Option<String>,
    });
    implements!(PermissionQuery: AutoTraits + Clone + Debug + Default + DeserializeOwned + IntoParams);
}

fn held_permission() {
    fields!(HeldPermission {
        partition: String,
        operation: String,
        resource: Option<Resource>,
        qualifier: Option<String>,
        through: Reference,
    });
    implements!(HeldPermission: AutoTraits + Clone + Debug + Display + Serialize + ToSchema);
}

fn decision() {
    fields!(Decision {
        allowed: bool,
        permission: Option<Permission>,
        role: Option<HeldRole>,
    });
    implements!(Decision: AutoTraits + Clone + Debug + Default + Serialize + ToSchema);
}

/// Implements only the required methods, and is neither `Send`, `Sync` nor `'static`.
struct Files<'a>(&'a std::cell::Cell<u8>);

impl PermissionHandler<str> for Files<'_> {
    fn resource_type(&self) -> ResourceType {
        ResourceType::new("file", vec![Operation::new("read")])
    }

    fn identify(&self, name: &str) -> String {
        name.into()
    }
}

fn permission_handler<T: ?Sized, H: PermissionHandler<T>>(_: &dyn PermissionHandler<T>) {
    let _: fn(&H) -> ResourceType = PermissionHandler::resource_type;
    let _: fn(&H, &T) -> String = PermissionHandler::identify;
    let _: fn(&H, &T) -> Resource = PermissionHandler::resource;
}

// The audit log.

fn audit_event() {
    fields!(AuditEvent {
        at: Timestamp,
        actor: String,
        source: String,
        action: String,
        target: String,
        succeeded: bool,
        detail: String,
    });
    implements!(AuditEvent: AutoTraits + Clone + Debug + Serialize + ToSchema);
}

fn audit_query() {
    fields!(AuditQuery {
        actor: Option<String>,
        action: Option<String>,
        target: Option<String>,
        source: Option<String>,
        succeeded: Option<bool>,
        since: Option<Timestamp>,
        until: Option<Timestamp>,
        limit: Option<u32>,
        cursor: Option<String>,
    });
    implements!(AuditQuery: AutoTraits + Clone + Debug + Default + DeserializeOwned + IntoParams);
}
