//! Warnings about certificates that are about to expire.

use crate::base::clock::Period;
use crate::db::Result;
use crate::keys::{certificate_file, certificates_in, expiry};
use crate::token::Services;

const NOTICE: Period = Period::from_secs(30 * 86_400);

pub(super) fn warn(services: &Services) -> Result<()> {
    let now = services.node.now();
    let of_tls = certificates_in(&certificate_file(services.node.settings()))?.into_iter();
    for (what, certificate) in
        of_tls.map(|it| ("a TLS certificate".to_owned(), it)).chain(services.realms.certificates())
    {
        match expiry(&certificate)? {
            end if end <= now => tracing::warn!("{what} expired at {end}"),
            end if end <= now + NOTICE => tracing::warn!("{what} expires at {end}"),
            _ => {}
        }
    }
    Ok(())
}
