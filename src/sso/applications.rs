//! The page of a person's applications.

use actix_web::http::StatusCode;
use askama::Template;

use super::deliver;
use super::error::Outcome;
use super::order::Goal;
use super::pages::{Frame, render};
use super::visit::Visit;
use crate::base::config::DEFAULT_REALM;
use crate::base::text::url_encoded;
use crate::federation::Party;

/// A federation's metadata can bring thousands.
const MOST_SHOWN: usize = 300;

#[derive(Template)]
#[template(path = "applications.html")]
struct ApplicationsPage<'a> {
    frame: Frame,
    login: &'a str,
    tiles: Vec<Tile>,
    not_shown: usize,
}

struct Tile {
    name: String,
    initial: String,
    host: String,
    query: String,
}

pub(super) async fn go_there(visit: &Visit) -> Outcome {
    Ok(visit.see(""))
}

pub(super) async fn go_to_console(visit: &Visit) -> Outcome {
    if visit.signed_in().await?.is_none() {
        return deliver::pursue(visit, Goal::Console, None).await;
    }
    let realm = Some(visit.realm.name()).filter(|name| *name != DEFAULT_REALM);
    Ok(visit.see(&format!("../../console/{}", realm.map(|name| format!("?realm={name}")).unwrap_or_default())))
}

pub(super) async fn show(visit: &Visit) -> Outcome {
    let Some(signed_in) = visit.signed_in().await? else {
        return deliver::pursue(visit, Goal::Applications, None).await;
    };
    let parties = visit.realm.browser_parties();
    let mut tiles: Vec<Tile> = parties
        .iter()
        .filter(|party| party.enabled && party.admits(|| signed_in.profile.role_names()))
        .filter_map(|party| Tile::of(party))
        .collect();
    tiles.sort_by_cached_key(|tile| (tile.name.to_lowercase(), tile.query.clone()));
    let not_shown = tiles.len().saturating_sub(MOST_SHOWN);
    tiles.truncate(MOST_SHOWN);
    Ok(render(
        StatusCode::OK,
        &ApplicationsPage { frame: visit.frame(), login: &signed_in.profile.account.name, tiles, not_shown },
    ))
}

impl Tile {
    fn of(party: &Party) -> Option<Self> {
        let sso = party.sso.as_ref().filter(|sso| sso.idp_initiated)?;
        let (address, query) = match sso.saml_addresses().next() {
            Some(address) => (address, "SAML_VERSION=2.0&TARGET="),
            None => (sso.wsfed_addresses().next()?, "wa=wsignin1.0&wtrealm="),
        };
        let host = address.split('/').nth(2).unwrap_or_default();
        let name =
            sso.name.as_deref().unwrap_or_else(|| party.id.split_once("://").map_or(&party.id, |(_, rest)| rest));
        Some(Self {
            name: name.into(),
            initial: name.chars().take(1).flat_map(char::to_uppercase).collect(),
            host: host.into(),
            query: [query, &url_encoded(&party.id)].concat(),
        })
    }
}
