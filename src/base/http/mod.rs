//! What every endpoint reads of an HTTP request: its body, credentials and cookies.

mod authorization;
mod body;
pub(crate) mod cookies;
mod gather;
mod tls;

pub(crate) use authorization::Authorization;
pub(crate) use body::{
    Body, BodyError, Chunks, declared_length, has_unclear_media_type, joined, media_type, parameter_values, read_body,
};
pub(crate) use tls::{remember_certificate, request_certificates, tls_certificate, tls_connector};
