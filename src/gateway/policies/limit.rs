//! `RateLimitingPolicy`, `QuotaPolicy` and `TransferQuotaPolicy`.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::{Arc, OnceLock};

use actix_web::http::StatusCode;
use jiff::ToSpan;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::{Configuration, Setup};
use crate::base::clock::Timestamp;
use crate::base::refusal::RefusalCode;
use crate::gateway::chain::Owner;
use crate::gateway::counters::{Account, Counter, Meter};
use crate::gateway::route::Route;
use crate::gateway::{Call, Gateway, Policy, Refusal, Response};
use crate::guard::fields::{Header, lenient};
use crate::keys::sha256;

#[derive(Deserialize, ToSchema)]
pub(super) struct Rate(LimitConfig);

#[derive(Deserialize, ToSchema)]
pub(super) struct Quota(LimitConfig);

#[derive(Deserialize, ToSchema)]
pub(super) struct Transfer(LimitConfig);

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct LimitConfig {
    /// Calls, or bytes for a transfer quota.
    #[serde(deserialize_with = "lenient")]
    limit: u64,
    /// What has a count of its own.
    granularity: Granularity,
    /// It begins anew with each of these, in UTC.
    period: Span,
    /// For a transfer quota: which bodies count.
    direction: Option<Direction>,
    /// The header that names the user. Unless it is set, the user is the one who has been authenticated.
    user_header: Option<Header>,
    header_limit: Option<Header>,
    header_remaining: Option<Header>,
    header_reset: Option<Header>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
enum Granularity {
    #[serde(alias = "Application")]
    Client,
    /// One client's calls to this API.
    Contract,
    /// All calls to this API that pass this policy.
    #[serde(alias = "Service")]
    Api,
    User,
    Ip,
}

#[derive(Clone, Copy, PartialEq, PartialOrd, Serialize, Deserialize, ToSchema)]
enum Span {
    Second,
    Minute,
    Hour,
    Day,
    Month,
    Year,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum Direction {
    Upload,
    Download,
    Both,
}

struct Limit {
    config: LimitConfig,
    code: u32,
    message: &'static str,
    /// For the limit, what remains of it, and the seconds until it is reset.
    headers: [Header; 3],
    id: String,
    is_the_apis: bool,
    counter: OnceLock<Arc<Counter>>,
}

/// Asks how much of a limit is left to a caller, without using any.
#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Probe {
    pub(crate) api_key: Option<String>,
    user: Option<String>,
    caller_ip: Option<String>,
}

impl Configuration for Rate {
    fn build(self, setup: &mut Setup) -> Result<impl Policy + use<>, String> {
        self.0.build(10005, "Rate limit exceeded.", "X-RateLimit", setup)
    }
}

impl Configuration for Quota {
    fn build(self, setup: &mut Setup) -> Result<impl Policy + use<>, String> {
        self.0.build(10012, "Quota exceeded.", "X-Quota", setup)
    }
}

impl Configuration for Transfer {
    fn build(self, setup: &mut Setup) -> Result<impl Policy + use<>, String> {
        self.0.build(TRANSFER, "Transfer quota exceeded.", "X-TransferQuota", setup)
    }
}

const TRANSFER: u32 = 10013;

impl LimitConfig {
    fn build(self, code: u32, message: &'static str, prefix: &str, setup: &Setup) -> Result<Limit, String> {
        if self.direction.is_some() != (code == TRANSFER) {
            return Err("direction: a transfer quota needs it, and no other limit has it".into());
        }
        let header =
            |given: &Option<Header>, name| given.clone().map_or_else(|| format!("{prefix}-{name}").try_into(), Ok);
        let headers = [
            header(&self.header_limit, "Limit")?,
            header(&self.header_remaining, "Remaining")?,
            header(&self.header_reset, "Reset")?,
        ];
        // A client's count goes across its APIs.
        let api = if self.granularity == Granularity::Client { "" } else { setup.api };
        let id = hex::encode(sha256(format!("{api} {}", setup.identity).as_bytes()));
        Ok(Limit {
            config: self,
            code,
            message,
            headers,
            id,
            is_the_apis: setup.owner == Owner::Api,
            counter: OnceLock::new(),
        })
    }
}

impl Policy for Limit {
    /// Bytes are counted as they pass, so the transfer that crosses the limit completes, and the next is refused.
    async fn on_request(&self, call: &mut Call) -> Result<(), Refusal> {
        let account = self.account_of(call)?;
        let amount = u64::from(self.config.direction.is_none());
        let before = self.counter(&call.gateway).add_shared(&account, amount, self.config.limit).await;
        let values = self.values(before.saturating_add(amount), &account, call.now());
        let is_within = before < self.config.limit;
        if !is_within {
            let refusal =
                Refusal::other(StatusCode::TOO_MANY_REQUESTS, self.code, self.message).coded(RefusalCode::PolicyLimit);
            return Err(self
                .headers
                .iter()
                .zip(values)
                .fold(refusal, |refusal, (header, value)| refusal.with_header(&header.spelled, value)));
        }
        match self.config.direction {
            None => self.report(values, call),
            Some(Direction::Download) => {}
            Some(_) => call.socket.as_mut().unwrap_or(&mut call.body).measure(self.charge(account, &call.gateway)),
        }
        if let Some(direction) = self.config.direction {
            call.transfers.push((account, direction != Direction::Upload));
        }
        Ok(())
    }

    async fn on_response(&self, call: &mut Call, response: &mut Response) -> Result<(), Refusal> {
        if let Some((account, counts_download)) = self.config.direction.and_then(|_| call.transfers.pop()) {
            let used = self.counter(&call.gateway).add_shared(&account, 0, 0).await;
            self.report(self.values(used, &account, call.now()), call);
            if counts_download {
                response.body.measure(self.charge(account, &call.gateway));
            }
        }
        Ok(())
    }
}

impl Limit {
    fn counter(&self, gateway: &Gateway) -> &Arc<Counter> {
        self.counter.get_or_init(|| gateway.counters.named(&self.id))
    }

    fn charge(&self, account: Account, gateway: &Gateway) -> impl Fn(usize) + 'static {
        let meter = Meter::new(self.counter(gateway).clone(), account);
        move |bytes| meter.count(bytes as u64)
    }

    fn values(&self, used: u64, account: &Account, now: Timestamp) -> [i64; 3] {
        let signed = |number: u64| i64::try_from(number).unwrap_or(i64::MAX);
        let limit = signed(self.config.limit);
        [limit, limit - signed(used), signed(account.ends_at.since(now).as_secs())]
    }

    fn report(&self, values: [i64; 3], call: &mut Call) {
        call.reply_headers
            .extend(self.headers.iter().zip(values).map(|(header, value)| (header.name.clone(), value.into())));
    }

    fn account_of(&self, call: &Call) -> Result<Account, Refusal> {
        let user = match &self.config.user_header {
            Some(header) => call.only_value(header)?,
            None => call.user().map(Into::into),
        };
        self.account(&call.route, user.as_deref(), || address_of(call.peer.address), call.now())
    }

    fn account(
        &self,
        route: &Route,
        user: Option<&str>,
        address: impl Fn() -> String,
        now: Timestamp,
    ) -> Result<Account, Refusal> {
        let fail = |code, message| {
            Refusal::other(StatusCode::INTERNAL_SERVER_ERROR, code, message).coded(RefusalCode::GatewayMisconfigured)
        };
        let (client, plan) = route.keyed.as_ref().map_or(("", ""), |keyed| (&keyed.client.name, &keyed.terms.plan));
        let (owner, caller) = match self.config.granularity {
            Granularity::Client if client.is_empty() => {
                return Err(fail(10008, "A limit for each client needs an API key."));
            }
            Granularity::Client => (client, String::new()),
            Granularity::Contract => (client, plan.to_owned()),
            Granularity::Api => ("", if self.is_the_apis { "" } else { plan }.to_owned()),
            // Directories take a name in any case, and with spaces around it.
            Granularity::User => (
                client,
                crate::identity::fold(user.ok_or_else(|| fail(10006, "A limit for each user needs a user."))?.trim()),
            ),
            Granularity::Ip => (client, address()),
        };
        let digest = |text: &str| sha256(text.as_bytes()).first_chunk().copied().unwrap_or_default();
        let is_stored = self.config.period >= Span::Hour || self.code != 10005;
        let subject = digest(&format!("{owner} {caller}"));
        let ends_at = self.config.period.end(now);
        Ok(Account { subject, overflow: digest(owner), ends_at, seconds_left: ends_at.since(now).as_secs(), is_stored })
    }
}

/// One IPv6 caller has a whole /64 to choose from.
fn address_of(address: IpAddr) -> String {
    match address {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).to_string(),
        IpAddr::V4(address) => address.to_string(),
    }
}

impl Span {
    fn end(self, now: Timestamp) -> Timestamp {
        let every = |seconds: i64| (now.seconds().div_euclid(seconds) + 1) * seconds;
        let midnight = |date: jiff::civil::Date| date.duration_since(jiff::civil::date(1970, 1, 1)).as_secs();
        let seconds = match self {
            Self::Second => every(1),
            Self::Minute => every(60),
            Self::Hour => every(3600),
            Self::Day => every(86_400),
            Self::Month => midnight(now.in_utc().date().last_of_month().saturating_add(1.day())),
            Self::Year => midnight(now.in_utc().date().last_of_year().saturating_add(1.day())),
        };
        Timestamp::from_micros(seconds * 1_000_000)
    }
}

impl Probe {
    /// `index` counts from the first policy that the call would pass. The error says what was not found.
    pub(crate) fn run(&self, gateway: &Gateway, api: &str, index: usize) -> Result<Value, String> {
        let (api, version) = api.rsplit_once('/').unwrap_or_default();
        let route = Route::for_probe(gateway, api, version, self.api_key.as_deref()).map_err(Refusal::into_message)?;
        let limit = route.steps().map_err(Refusal::into_message)?.nth(index).and_then(|step| step.as_a::<Limit>());
        let limit = limit.ok_or("There is no rate limit or quota at that place in the chain.")?;
        let given = self.caller_ip.as_deref().unwrap_or_default();
        let address = || given.parse().map_or(given.into(), address_of);
        let now = gateway.services.node.now();
        let account = limit.account(&route, self.user.as_deref(), address, now).map_err(Refusal::into_message)?;
        let [_, remaining, reset] = limit.values(limit.counter(gateway).add(&account, 0, 0), &account, now);
        let own = &limit.config;
        let name = |header: &Option<Header>| header.as_ref().map(|it| it.spelled.clone());
        let config = json!({
            "limit": own.limit, "granularity": own.granularity, "period": own.period, "direction": own.direction,
            "userHeader": name(&own.user_header), "headerLimit": name(&own.header_limit),
            "headerRemaining": name(&own.header_remaining), "headerReset": name(&own.header_reset),
        });
        let kind = if own.direction.is_some() { "TransferQuotaProbeResponse" } else { "RateLimitingProbeResponse" };
        let status = json!({"accepted": remaining > 0, "remaining": remaining, "reset": reset});
        Ok(json!({kind: {"probeType": kind, "config": config, "status": status}}))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_end_with_the_calendar() {
        let end = |span: Span| span.end("2024-02-28T13:14:15.5Z".parse().unwrap()).to_string();
        let ends = [Span::Second, Span::Minute, Span::Hour, Span::Day, Span::Month, Span::Year].map(end);
        let expected = [
            "24-02-28T13:14:16",
            "24-02-28T13:15:00",
            "24-02-28T14:00:00",
            "24-02-29T00:00:00",
            "24-03-01T00:00:00",
            "25-01-01T00:00:00",
        ];
        assert_eq!(ends, expected.map(|time| format!("20{time}.000Z")));
    }
}
