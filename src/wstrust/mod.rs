//! WS-Trust on the wire: SOAP, WS-Addressing, WS-Security, requests, replies, and a client.

mod client;
mod fault;
mod reply;
mod request;
mod security;
mod soap;
#[cfg(test)]
mod tests;
mod uri;

pub(crate) use client::{ClientError, StsClient, TokenRequest};
pub(crate) use fault::{Code, Fault};
pub(crate) use reply::{Answer, write_answer};
pub(crate) use request::{Request, TokenType};
pub(crate) use security::Security;
pub(crate) use soap::{Envelope, ReplyContext, Soap};
pub(crate) use uri::{Trust, Verb};
