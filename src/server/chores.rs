//! Work in the background. Each kind has a thread, so that a slow one does not hold up the others.

use std::sync::Arc;
use std::time::Duration;

use crate::db::{FeedListener, Location, Result};
use crate::gateway::{Gateway, usage};
use crate::sso::Refresher;
use crate::token::Services;

pub(super) fn start(services: &Arc<Services>, gateway: Arc<Gateway>) -> Result<()> {
    let settings = services.node.settings();
    let mut listener = FeedListener::new(Location::of(settings)?, settings.limits.change_delay.duration());
    repeat(services, "following changes", Duration::ZERO, move |services| {
        listener.wait();
        services.node.catch_up()
    })?;
    let mut unsent = None;
    repeat(services, "sharing sign-in attempts", Duration::from_millis(200), move |services| {
        services.authenticator.share_attempts(&mut unsent)
    })?;
    repeat(services, "storing audit events", Duration::from_millis(500), |services| services.identities.flush())?;
    repeat(services, "storing counts", Duration::from_secs(1), move |_| gateway.flush())?;
    repeat(services, "watching certificates", Duration::from_secs(86_400), super::expiry::warn)?;
    let mut refresher = Refresher::default();
    let interval = settings.sso.metadata_refresh;
    repeat(services, "refreshing metadata", interval.duration().min(Duration::from_secs(5)), move |services| {
        refresher.run(services);
        Ok(())
    })?;
    repeat(services, "purging old data", Duration::from_secs(600), |services| {
        services.purge().and(services.node.purge()).and(usage::purge(&services.node))
    })
}

/// Logs when the chore starts to fail and when it recovers, not at every try.
fn repeat(
    services: &Arc<Services>,
    name: &'static str,
    pause: Duration,
    mut chore: impl FnMut(&Services) -> Result<()> + Send + 'static,
) -> Result<()> {
    let services = services.clone();
    let mut failing = false;
    std::thread::Builder::new().name(name.into()).spawn(move || {
        loop {
            let outcome = chore(&services);
            match &outcome {
                Err(error) if !failing => tracing::error!("{name} fails: {error}"),
                Ok(()) if failing => tracing::info!("{name} works again"),
                _ => {}
            }
            failing = outcome.is_err();
            std::thread::sleep(pause);
        }
    })?;
    Ok(())
}
