//! What every other module may use: settings, time, text, bounded input, HTTP helpers and fetching.

pub(crate) mod clock;
pub(crate) mod config;
pub(crate) mod fetch;
pub(crate) mod http;
pub(crate) mod input;
pub(crate) mod pem;
pub(crate) mod refusal;
pub(crate) mod text;
