//! The requests of WS-Federation's passive profile.

use super::error::{Outcome, PageError};
use super::order::{Application, Goal, Order, Protocol};
use super::visit::Visit;
use super::{deliver, logout};
use crate::base::clock::Period;
use crate::base::refusal::RefusalCode;
use crate::base::text::quoted;
use crate::protocol::saml::WantedContext;

pub(super) async fn act(visit: &Visit, action: &str) -> Outcome {
    match action {
        "wsignin1.0" => sign_in(visit).await,
        "wsignout1.0" | "wsignoutcleanup1.0" => {
            let reply = visit.fields.get("wreply").filter(|reply| !visit.realm.parties_at(reply).is_empty());
            logout::sign_out(visit, true, reply).await
        }
        other => Err(PageError::request(format!("the action {} is not supported", quoted(other)))
            .coded(RefusalCode::RequestUnsupported)),
    }
}

async fn sign_in(visit: &Visit) -> Outcome {
    let fields = &visit.fields;
    let application =
        Application::find(visit, fields.get("wtrealm").ok_or_else(|| PageError::request("wtrealm is missing"))?)?;
    let minutes = fields.get("wfresh").map(str::parse::<u32>).transpose();
    let minutes = minutes.map_err(|_| PageError::request("wfresh must be a number of minutes"))?;
    let order = Order {
        max_age: minutes.map(|minutes| Period::from_secs(60 * u64::from(minutes))),
        context: fields.get("wauth").filter(|method| !method.ends_with(":unspecified")).map(WantedContext::exactly),
        ..Order::new(&application, Protocol::WsFed, fields.get("wreply"), fields.get("wctx"))?
    };
    let home = visit.realm.providers.iter().find(|provider| fields.get("whr") == Some(&provider.id));
    deliver::pursue(visit, Goal::Token(order.into()), home).await
}
