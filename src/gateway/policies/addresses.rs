//! `IPWhitelistPolicy` and `IPBlacklistPolicy`.

use std::net::{IpAddr, Ipv4Addr};

use actix_web::http::StatusCode;
use ipnet::IpNet;
use serde::Deserialize;
use utoipa::ToSchema;

use super::{Configuration, Setup};
use crate::base::config::Peer;
use crate::base::refusal::RefusalCode;
use crate::base::text::quoted;
use crate::gateway::{Call, Policy, Refusal};
use crate::guard::fields::{Header, lenient_option};

#[derive(Deserialize, ToSchema)]
pub(super) struct Whitelist(AddressList);

#[derive(Deserialize, ToSchema)]
pub(super) struct Blacklist(AddressList);

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct AddressList {
    /// Addresses, networks like 192.0.2.0/24, patterns like 192.0.2.*, and ranges like 192.0.2.1-192.0.2.9.
    #[serde(default)]
    ip_list: Vec<Addresses>,
    /// The status of a refusal: 500 unless set.
    #[serde(default, deserialize_with = "lenient_option")]
    response_code: Option<u16>,
    /// The header in which a trusted proxy gives the caller's address.
    http_header: Option<Header>,
}

#[derive(Deserialize, ToSchema)]
#[serde(try_from = "String")]
#[schema(value_type = String)]
struct Addresses(Form);

enum Form {
    Range(IpAddr, IpAddr),
    /// None stands for `*`.
    Parts([Option<u8>; 4]),
}

struct Filter {
    list: AddressList,
    status: StatusCode,
    is_whitelist: bool,
}

impl Configuration for Whitelist {
    fn build(self, _: &mut Setup) -> Result<impl Policy + use<>, String> {
        self.0.filter(true)
    }
}

impl Configuration for Blacklist {
    fn build(self, _: &mut Setup) -> Result<impl Policy + use<>, String> {
        self.0.filter(false)
    }
}

impl AddressList {
    fn filter(self, is_whitelist: bool) -> Result<Filter, String> {
        let code = self.response_code.filter(|code| *code != 0).unwrap_or(500);
        let status = StatusCode::from_u16(code).ok().filter(|_| (400..600).contains(&code));
        Ok(Filter { list: self, status: status.ok_or("responseCode: it must be from 400 to 599")?, is_whitelist })
    }
}

impl Policy for Filter {
    async fn on_request(&self, call: &mut Call) -> Result<(), Refusal> {
        let address = match &self.list.http_header {
            Some(header) if call.request.headers().contains_key(&header.name) => {
                Peer::address_in(&call.request, header.name.as_str(), &call.settings().trusted_proxies)
            }
            _ => call.peer.address,
        };
        let (code, verdict) = match (self.list.ip_list.iter().any(|listed| listed.contains(address)), self.is_whitelist)
        {
            (false, true) => (10001, "is not included in the white list"),
            (true, false) => (10002, "has been black-listed"),
            _ => return Ok(()),
        };
        let message = format!("Inbound IP address \"{address}\" {verdict}.");
        Err(match self.status {
            StatusCode::FORBIDDEN => Refusal::authorization(code, &message).coded(RefusalCode::PolicyAddress),
            status => Refusal::other(status, code, &message).coded(RefusalCode::PolicyAddress),
        })
    }
}

impl Addresses {
    fn contains(&self, address: IpAddr) -> bool {
        match (&self.0, address) {
            (Form::Range(first, last), _) => (*first..=*last).contains(&address),
            (Form::Parts(parts), IpAddr::V4(address)) => {
                parts.iter().zip(address.octets()).all(|(part, its)| part.is_none_or(|part| part == its))
            }
            (Form::Parts(_), IpAddr::V6(_)) => false,
        }
    }
}

impl TryFrom<String> for Addresses {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let parts = |text: &str| {
            let parts =
                text.trim().split('.').map(|part| if part == "*" { Some(None) } else { part.parse().ok().map(Some) });
            <[Option<u8>; 4]>::try_from(parts.collect::<Option<Vec<_>>>()?).ok()
        };
        let end = |text: &str, wildcard: u8| {
            let filled = || Some(Ipv4Addr::from(parts(text)?.map(|part| part.unwrap_or(wildcard))).into());
            text.trim().parse().ok().map(|address: IpAddr| address.to_canonical()).or_else(filled)
        };
        let range = |first, last| {
            end(first, 0).zip(end(last, 255)).filter(|(first, last)| first <= last && first.is_ipv4() == last.is_ipv4())
        };
        let form = match (text.trim().parse::<IpNet>(), text.split_once('-')) {
            (Ok(network), _) => Some(Form::Range(network.network(), network.broadcast())),
            (_, None) if text.contains('*') => parts(&text).map(Form::Parts),
            (_, ends) => ends
                .or(Some((&text, &text)))
                .and_then(|(first, last)| range(first, last))
                .map(|(first, last)| Form::Range(first, last)),
        };
        form.map(Self).ok_or_else(|| format!("{} is not an address, a network, a pattern or a range", quoted(&text)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_holds_its_addresses_and_no_others() {
        for (form, inside, outside) in [
            ("192.0.2.7", "192.0.2.7", "192.0.2.70"),
            ("192.*.2.*", "192.9.2.1", "192.0.3.1"),
            ("192.0.2.23/24", "192.0.2.0", "192.0.3.0"),
            ("192.0.0.*-192.0.9.*", "192.0.9.255", "192.0.10.0"),
            ("2001:db8::/32", "2001:db8::1", "2001:db9::"),
            ("::/0", "::1", "192.0.2.1"),
        ] {
            let listed = Addresses::try_from(form.to_owned()).unwrap();
            assert!(listed.contains(inside.parse().unwrap()) && !listed.contains(outside.parse().unwrap()), "{form}");
        }
        for wrong in ["192.0.2", "192.0.2.256", "192.0.2.9-192.0.2.1", "192.0.2.1-::1", "host"] {
            assert!(Addresses::try_from(wrong.to_owned()).is_err(), "{wrong}");
        }
    }
}
