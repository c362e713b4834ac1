//! The API manager: organizations, plans, APIs, clients and contracts, with apiman's REST API at `/apiman`.
//!
//! Each operation is a function that takes the store and the [`Caller`], and checks the caller's rights itself. The
//! routes, `apply` and the importer all go through those functions.

mod actions;
mod activity;
mod caller;
mod contracts;
mod criteria;
mod declared;
mod definitions;
mod downloads;
mod effects;
mod entities;
mod error;
mod export;
mod gateways;
mod http;
mod import;
mod invitations;
mod like;
mod members;
mod metrics;
mod model;
mod organizations;
mod place;
mod policies;
mod policy_types;
mod privileges;
mod publishing;
mod quotas;
mod request;
mod roles;
mod routes;
mod search;
mod store;
mod users;
mod versions;
mod views;

use self::caller::ManagerCaller;
pub(crate) use self::caller::permissions_of;
pub(crate) use self::declared::Declared;
pub(crate) use self::effects::Effects;
pub(crate) use self::http::routes;
pub(crate) use self::import::{Report, import};
pub(crate) use self::organizations::warning_if_open;
use crate::db;
use crate::identity::Writer;

const SET_UP: &str = "done: API manager";

/// Adds the usual roles and the built-in gateway. It waits for the first use, so that others do not get these roles.
fn set_up(store: &mut Writer) -> error::Result<()> {
    if db::meta(store.conn, SET_UP)?.is_none() {
        db::set_meta(store.conn, SET_UP, "")?;
        roles::add_defaults(store)?;
        gateways::add_built_in(store)?;
    }
    Ok(())
}
