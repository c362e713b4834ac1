//! Browser sessions. They are rows in the database, and those in use are in memory too.

mod cache;
mod model;
mod participant;
mod service;
mod store;

pub(crate) use model::Session;
pub(crate) use participant::{Participant, SessionPeer};
pub(crate) use service::{ActiveSession, EndedSessions, Logout, NewSession, Sessions};
