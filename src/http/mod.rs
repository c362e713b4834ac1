//! What every door reads of an HTTP request: its body, credentials and cookies.

mod authorization;
mod body;
mod certificate;
pub(crate) mod cookies;
mod gather;

pub(crate) use authorization::Authorization;
pub(crate) use body::{
    Body, BodyError, Chunks, declared_length, has_unclear_media_type, joined, media_type, parameter_values, read_body,
    unambiguous_xml_text, xml_text,
};
pub(crate) use certificate::{remember_certificate, tls_certificate};
