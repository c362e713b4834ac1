//! Work in the background. Each kind has a thread, so that a slow one does not hold up the others.

use std::sync::Arc;
use std::time::Duration;

use crate::db::{FeedListener, Location, Result};
use crate::gateway::{Gateway, usage};
use crate::sso::Refresher;
use crate::token::TokenService;

pub(super) fn start(tokens: &Arc<TokenService>, gateway: Arc<Gateway>) -> Result<()> {
    let settings = tokens.identities.settings();
    let mut listener = FeedListener::new(Location::of(settings)?, settings.limits.change_delay.duration());
    repeat(tokens, "following changes", Duration::ZERO, move |tokens| {
        listener.wait();
        tokens.identities.catch_up()
    })?;
    let mut unsent = None;
    repeat(tokens, "sharing sign-in attempts", Duration::from_millis(200), move |tokens| {
        tokens.identities.share_attempts(&mut unsent)
    })?;
    repeat(tokens, "storing audit events", Duration::from_millis(500), |tokens| tokens.identities.flush_audit())?;
    repeat(tokens, "storing counts", Duration::from_secs(1), move |_| gateway.flush())?;
    repeat(tokens, "watching certificates", Duration::from_secs(86_400), super::expiry::warn)?;
    let (mut refresher, interval) = (Refresher::default(), settings.sso.metadata_refresh);
    repeat(tokens, "refreshing metadata", interval.duration().min(Duration::from_secs(5)), move |tokens| {
        refresher.run(tokens);
        Ok(())
    })?;
    repeat(tokens, "purging old data", Duration::from_secs(600), |tokens| {
        tokens.purge().and(tokens.identities.purge()).and(usage::purge(&tokens.identities))
    })
}

/// Logs when the chore starts to fail and when it recovers, not at every try.
fn repeat(
    tokens: &Arc<TokenService>,
    name: &'static str,
    pause: Duration,
    mut chore: impl FnMut(&TokenService) -> Result<()> + Send + 'static,
) -> Result<()> {
    let tokens = tokens.clone();
    let mut failing = false;
    std::thread::Builder::new().name(name.into()).spawn(move || {
        loop {
            let outcome = chore(&tokens);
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
