//! Guarding a resource: find the token in a request, validate it, and apply the access rules.
//!
//! The gateway's `token-policy` is this code. A Rust service uses it as actix-web middleware:
//!
//! ```no_run
//! use actix_web::{App, web};
//! use palisade::guard::{Guard, Principal};
//!
//! let guard = Guard::new(r#"{
//!     "audience": "urn:example:orders",
//!     "endpointAddress": "https://sts.example.com/realms/default/sts", "username": "orders", "password": "secret",
//!     "rules": [{"pathPattern": "/admin/.*", "requiredRoles": ["admin"]}]
//! }"#)?;
//! let app = App::new().wrap(guard).route("/me", web::get().to(async |caller: Principal| caller.name().to_owned()));
//! # Ok::<(), palisade::identity::Error>(())
//! ```

mod binary;
mod check;
mod coercing;
mod config;
mod denial;
pub(crate) mod fields;
mod find;
mod forwarded;
mod issue;
mod memory;
mod middleware;
mod multipart;
mod paths;
mod pattern;
pub(crate) mod picketlink;
mod principal;
pub(crate) mod query;
mod rules;
mod sniff;
mod soap;
mod validate;
mod wsdl;

pub(crate) use check::{Check, Context, Denied, GuardedRequest};
pub(crate) use config::{Config, References};
pub(crate) use denial::{Denial, SoapAnswer};
pub(crate) use fields::read_config;
pub use middleware::{Guard, Guarded};
pub(crate) use paths::{METHOD_PARAMETER, Paths, method_named, overrides_method};
pub(crate) use pattern::PatternBudget;
pub use principal::Principal;
