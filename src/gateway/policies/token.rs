//! `token-policy`: admits callers with a valid token, and tells the backend who they are.

use serde_json::Value;

use super::{Configuration, Setup};
use crate::base::config::Settings;
use crate::claims::Rejection;
use crate::gateway::headers::Caller;
use crate::gateway::watch::Admission;
use crate::gateway::{Call, Policy, Refusal};
pub(super) use crate::guard::Config;
use crate::guard::{Check, Context, Denial, Denied, GuardedRequest, picketlink};

struct TokenPolicy(Check);

impl Configuration for Config {
    fn translate(config: &mut Value, settings: &Settings) -> Result<(), String> {
        picketlink::translate(config, settings)
    }

    fn build(self, setup: &mut Setup) -> Result<impl Policy + use<>, String> {
        Check::new(self, setup.settings, &mut setup.refers).map(TokenPolicy)
    }
}

impl Policy for TokenPolicy {
    async fn on_request(&self, call: &mut Call) -> Result<(), Refusal> {
        let organization = call.organization().map(str::to_owned);
        let context = Context {
            services: Some(&call.gateway.services),
            settings: call.gateway.settings(),
            now: call.now(),
            organization: organization.as_deref(),
        };
        let request = GuardedRequest {
            http: &call.request,
            peer: call.peer,
            paths: &call.paths,
            query: call.route.query.as_deref().unwrap_or_default(),
            headers: &mut call.headers,
            body: &mut call.body,
        };
        let principal = self.0.admit(request, &context).await.map_err(|denied| self.refusal(denied, call))?;
        if let Some(principal) = principal {
            call.identify(&Caller {
                name: principal.name(),
                roles: principal.roles(),
                actors: principal.actors(),
                is_as_a_realm_says: principal.is_as_a_realm_says(),
            });
            call.admissions.push(Admission::Token(principal));
        }
        Ok(())
    }
}

impl TokenPolicy {
    fn refusal(&self, Denied(denial, soap): Denied, call: &Call) -> Refusal {
        let reason = denial.reason();
        let challenge =
            |code| Refusal::authentication(code, &reason).with_header("www-authenticate", self.0.challenge(call.peer));
        let refusal = match &denial {
            Denial::Unavailable(_) => Refusal::error(denial.status(), &reason).with_header("retry-after", 1),
            Denial::Request(status, _) => Refusal::error(*status, &reason),
            Denial::Forbidden(..) => Refusal::authorization(10009, &reason),
            Denial::NeedsTls => Refusal::authentication(12003, &reason),
            Denial::NoToken => challenge(12005),
            Denial::Security(_) => challenge(12004),
            Denial::Rejected(rejection) => challenge(code_of(rejection)),
        };
        refusal.coded(denial.code()).with_fault(soap.map(|reply| denial.for_soap(&reason, &reply, call.now())))
    }
}

/// The codes are those of apiman's JWT policy.
pub(super) fn code_of(rejection: &Rejection) -> u32 {
    match rejection {
        Rejection::Expired { .. } => 12006,
        Rejection::Malformed(_) => 12007,
        Rejection::Signature(_) => 12008,
        Rejection::Audience { .. } | Rejection::Issuer(_) => 12009,
        Rejection::NotYetValid { .. } => 12010,
        _ => 12004,
    }
}
