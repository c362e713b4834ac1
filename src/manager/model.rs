//! What the manager stores. Field names are apiman's where it has the field.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;

use super::place::Place;
use crate::base::clock::Timestamp;
use crate::gateway::wire::{ContentType, PayloadFormat};

/// An instant, which apiman writes as text in some places and as milliseconds in others.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct When(pub(super) Timestamp);

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub(super) struct Stamps {
    pub(super) created_by: String,
    pub(super) created_on: When,
    pub(super) modified_by: String,
    pub(super) modified_on: When,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Organization {
    pub(super) id: String,
    pub(super) name: String,
    pub(super) description: Option<String>,
    #[serde(flatten)]
    pub(super) stamps: Stamps,
}

/// A plan, an API or a client.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Entity {
    pub(super) place: Place,
    pub(super) name: String,
    pub(super) description: Option<String>,
    pub(super) tags: Vec<Tag>,
    pub(super) stamps: Stamps,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Tag {
    pub(super) key: String,
    pub(super) value: Option<String>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Version {
    pub(super) place: Place,
    pub(super) id: i64,
    pub(super) status: Status,
    pub(super) stamps: Stamps,
    /// When it was locked, published or registered.
    pub(super) published_on: Option<When>,
    pub(super) retired_on: Option<When>,
    pub(super) policies: Vec<Policy>,
    /// Only an API has one that is not empty.
    pub(super) offer: Offer,
    /// A client's API key.
    pub(super) key: Option<String>,
    pub(super) live: Live,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(super) enum Status {
    #[default]
    Created,
    Ready,
    AwaitingApproval,
    Locked,
    Published,
    Registered,
    Retired,
}

/// What the gateways have of a version.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Live {
    pub(super) gateways: Vec<String>,
    /// The policies that it was published or registered with.
    pub(super) policies: Vec<Policy>,
    /// It was published as a private API, whose terms its clients rely on.
    pub(super) is_frozen: bool,
    pub(super) has_changed: bool,
    /// A member has changed its offer, policies or contracts, or put it to use, since an administrator last did that.
    #[serde(default = "unless_known")]
    pub(super) has_changes_by_member: bool,
    /// An administrator has published what is served of an API.
    #[serde(default)]
    pub(super) is_approved: bool,
    /// The offer that an API is served with. None if it was published without keeping that.
    pub(super) offer: Option<Offer>,
    /// Only an administrator could put it to use. None if that has not been kept.
    pub(super) is_privileged: Option<bool>,
    /// What its regular expressions cost, if a member has put it to use.
    #[serde(default)]
    pub(super) patterns: usize,
}

/// A member may have written a version that was stored without saying who has.
fn unless_known() -> bool {
    true
}

/// What is served of a version whose draft has changed since. It is not apiman's, and is in our exports.
#[derive(Serialize, Deserialize)]
pub(super) struct Served {
    /// None for a client.
    pub(super) offer: Option<Offer>,
    pub(super) policies: Vec<Policy>,
}

/// Where an API is, and on what terms it can be had.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub(super) struct Offer {
    pub(super) endpoint: Option<String>,
    pub(super) endpoint_type: Option<PayloadFormat>,
    pub(super) endpoint_content_type: Option<ContentType>,
    pub(super) endpoint_properties: BTreeMap<String, String>,
    pub(super) gateways: Vec<GatewayLink>,
    #[serde(rename = "publicAPI")]
    pub(super) public: bool,
    /// Who sees that it exists, if it is public.
    pub(super) discoverability: Discoverability,
    pub(super) plans: Vec<OfferedPlan>,
    pub(super) parse_payload: bool,
    pub(super) disable_keys_strip: bool,
    pub(super) extended_description: Option<String>,
    pub(super) definition_type: DefinitionType,
    pub(super) definition_url: Option<String>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct GatewayLink {
    pub(super) gateway_id: String,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct OfferedPlan {
    pub(super) plan_id: String,
    #[serde(default)]
    pub(super) version: String,
    #[serde(default)]
    pub(super) requires_approval: bool,
    #[serde(default)]
    pub(super) discoverability: Discoverability,
}

/// All but the first show it to everyone who has signed in.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub(super) enum Discoverability {
    #[default]
    OrgMembers,
    FullPlatformMembers,
    Anonymous,
    Portal,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub(super) enum DefinitionType {
    #[default]
    #[serde(rename = "None")]
    None,
    #[serde(rename = "SwaggerJSON")]
    Json,
    #[serde(rename = "SwaggerYAML")]
    Yaml,
    Wsdl,
    Wadl,
    Raml,
    #[serde(rename = "External")]
    External,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Policy {
    pub(super) id: i64,
    pub(super) definition_id: String,
    /// JSON, as it was sent.
    pub(super) configuration: String,
    pub(super) stamps: Stamps,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Contract {
    pub(super) id: i64,
    pub(super) client: Place,
    pub(super) api: Place,
    pub(super) plan: Place,
    pub(super) status: Status,
    /// Selects this contract, where the client has several with one API.
    pub(super) key: String,
    pub(super) stamps: Stamps,
    /// The client has been registered with it.
    pub(super) is_live: bool,
}

impl Stamps {
    pub(super) fn new(by: &str, now: Timestamp) -> Self {
        let now = When(now.to_millis());
        Self { created_by: by.into(), created_on: now, modified_by: by.into(), modified_on: now }
    }

    pub(super) fn touch(&mut self, by: &str, now: Timestamp) {
        self.modified_by = by.into();
        self.modified_on = When(now.to_millis());
    }
}

impl Offer {
    pub(super) fn has_backend_of(&self, other: &Self) -> bool {
        self.endpoint == other.endpoint
            && self.endpoint_properties == other.endpoint_properties
            && self.gateways == other.gateways
    }
}

impl Version {
    pub(super) fn new(place: Place, id: i64, stamps: Stamps) -> Self {
        let (status, published_on, retired_on, policies, offer, key, live) = Default::default();
        Self { place, id, status, stamps, published_on, retired_on, policies, offer, key, live }
    }

    /// For one that is published: whether its draft is what the gateways have.
    pub(super) fn is_served_as_drafted(&self) -> bool {
        self.live.is_frozen || !self.live.has_changed
    }

    /// Whether a gateway serves it.
    pub(super) fn is_active(&self) -> bool {
        [Status::Published, Status::Registered].contains(&self.status)
    }

    /// Whether people outside its organization may know of it.
    pub(super) fn is_discoverable(&self) -> bool {
        let Offer { public, discoverability, plans, .. } = &self.offer;
        let mut all = plans.iter().map(|plan| plan.discoverability).chain(public.then_some(*discoverability));
        self.status == Status::Published && all.any(|it| it != Discoverability::OrgMembers)
    }
}

impl<'de> Deserialize<'de> for When {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = Value::deserialize(deserializer)?;
        let millis = value.as_i64().or_else(|| value.as_str()?.parse().ok());
        match millis.filter(|millis| (0..100_000_000_000_000).contains(millis)) {
            Some(millis) => Ok(Self(Timestamp::from_micros(millis * 1000))),
            None => value.as_str().unwrap_or_default().parse().map(Self).map_err(serde::de::Error::custom),
        }
    }
}

impl Serialize for When {
    /// With the zone as apiman writes it.
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.0.to_string().replace('Z', "+00:00"))
    }
}
