//! What an application has asked for, once it is known that the answer may go where it wants.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::error::{Outcome, PageError};
use super::name_policy;
use super::visit::Visit;
use crate::base::clock::Period;
use crate::base::refusal::RefusalCode;
use crate::base::text::quoted;
use crate::claims::NamePolicy;
use crate::federation::{Binding, MetadataSource, Party, Sso};
use crate::protocol::saml::{AuthnRequest, Status, WantedContext};

/// What a person is signing in for.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Goal {
    Applications,
    Account,
    Console,
    Token(Box<Order>),
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Order {
    pub(super) party: String,
    pub(super) address: String,
    pub(super) protocol: Protocol,
    /// `RelayState`, `TARGET` or `wctx`.
    pub(super) state: Option<String>,
    /// How long ago the person may have signed in.
    pub(super) max_age: Option<Period>,
    pub(super) passive: bool,
    pub(super) context: Option<WantedContext>,
    #[serde(default)]
    pub(super) name: NamePolicy,
    /// Who must sign in.
    pub(super) subject: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Protocol {
    Saml2 { binding: Binding, request_id: Option<String> },
    Saml11 { binding: Binding },
    WsFed,
}

/// A party that browsers can be sent to now.
pub(super) struct Application(pub(super) Arc<Party>);

impl Application {
    pub(super) fn find(visit: &Visit, id: &str) -> Outcome<Self> {
        let refuse = |code, problem: &str| {
            Err(PageError::request(format!("the application {} {problem}", quoted(id))).coded(code))
        };
        match visit.realm.party(id).map(Self) {
            None => refuse(RefusalCode::AudienceUnknown, "is not registered"),
            Some(found) if !found.0.enabled => refuse(RefusalCode::AudienceDisabled, "is disabled"),
            Some(found) if MetadataSource::has_expired(found.sso().metadata.as_ref(), visit.now()) => {
                refuse(RefusalCode::AudienceMetadataExpired, "has metadata that has expired")
            }
            Some(found) => Ok(found),
        }
    }

    pub(super) fn sso(&self) -> &Sso {
        static NONE: std::sync::LazyLock<Sso> = std::sync::LazyLock::new(Sso::default);
        self.0.sso.as_ref().unwrap_or(&NONE)
    }

    /// The address that was asked for if it is registered, or the default one if none was asked for.
    pub(super) fn address(&self, protocol: &Protocol, asked: Option<&str>) -> Outcome<String> {
        let fits = |address: &&str| asked.is_none_or(|asked| asked == *address);
        let found = match protocol {
            // Applications differ from their own settings by a last slash. The registered form is used.
            Protocol::WsFed => self.sso().wsfed_addresses().find(fits).or_else(|| {
                self.sso()
                    .wsfed_addresses()
                    .find(|it| asked.map(|asked| asked.trim_end_matches('/')) == Some(it.trim_end_matches('/')))
            }),
            _ => self.sso().saml_addresses().find(fits),
        };
        found.map(str::to_owned).ok_or_else(|| {
            let address = asked.map_or("no address is".into(), |asked| format!("the address {} is not", quoted(asked)));
            PageError::request(format!("{address} registered for the application {}", quoted(&self.0.id)))
                .coded(RefusalCode::AudienceAddress)
        })
    }

    /// POST, unless a redirect is wanted and the party has that turned on.
    pub(super) fn binding(&self, wants_redirect: bool) -> Binding {
        if wants_redirect && self.sso().redirect_binding { Binding::Redirect } else { Binding::Post }
    }
}

impl Order {
    pub(super) fn new(
        application: &Application,
        protocol: Protocol,
        address: Option<&str>,
        state: Option<&str>,
    ) -> Outcome<Self> {
        let party = application.0.id.clone();
        let address = application.address(&protocol, address)?;
        Ok(Self {
            party,
            address,
            protocol,
            state: state.map(str::to_owned),
            max_age: None,
            passive: false,
            context: None,
            name: NamePolicy::default(),
            subject: None,
        })
    }

    /// With the status to answer at once, if it asks for something that cannot be had.
    pub(super) fn of_request(
        application: &Application,
        id: &str,
        request: &AuthnRequest,
        state: Option<&str>,
    ) -> Outcome<(Self, Option<Status>)> {
        let party = &application.0;
        let sso = application.sso();
        let by_index = |index| {
            let found =
                sso.acs.iter().find(|consumer| consumer.index == Some(index)).map(|consumer| consumer.url.as_str());
            found.ok_or_else(|| {
                PageError::request(format!(
                    "the application {} has no address with the index {index}",
                    quoted(&party.id)
                ))
                .coded(RefusalCode::AudienceAddress)
            })
        };
        let address = request.address.as_deref().map(Ok).or(request.index.map(by_index)).transpose()?;
        let binding = request.binding.as_deref().map_or(Some(Binding::Post), Binding::of);
        let protocol = Protocol::Saml2 {
            binding: application.binding(binding == Some(Binding::Redirect)),
            request_id: Some(id.into()),
        };
        let name = name_policy::granted(party, request);
        let refusal = match (binding, &name) {
            (None, _) => Some(Status::UnsupportedBinding),
            (_, None) => Some(Status::InvalidNameIdPolicy),
            _ => None,
        };
        let order = Self {
            max_age: request.force.then_some(Period::from_secs(0)),
            passive: request.passive,
            context: request.context.clone(),
            name: name.unwrap_or_default(),
            ..Self::new(application, protocol, address, state)?
        };
        Ok((order, refusal))
    }
}
