//! Messages on the wire. Nothing here does I/O: it takes bytes, settings and the time.

pub(crate) mod saml;
pub(crate) mod wstrust;
