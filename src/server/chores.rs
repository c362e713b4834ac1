//! Work in the background. Each kind has a thread, so that a slow one does not hold up the others.

use std::sync::Arc;
use std::time::Duration;

use crate::db::{FeedListener, Result, Wakeups};
use crate::gateway::{Gateway, usage};
use crate::node::Node;
use crate::sso::Refresher;
use crate::token::Services;

pub(super) fn start(services: &Arc<Services>, gateway: Arc<Gateway>) -> Result<()> {
    let settings = services.node.settings();
    follow_feeds(services)?;
    repeat(services, "writing to the database", Duration::from_millis(500), |services| services.node.probe_writing())?;
    let mut unsent = None;
    repeat(services, "sharing sign-in attempts", Duration::from_millis(200), move |services| {
        services.authenticator.share_attempts(&mut unsent)
    })?;
    repeat(services, "storing audit events", Duration::from_millis(500), |services| services.node.flush_audit())?;
    repeat(services, "storing the states of directories' accounts", Duration::from_millis(500), |services| {
        services.identities.flush_sightings()
    })?;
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

fn follow_feeds(services: &Arc<Services>) -> Result<()> {
    let wakeups = Arc::<Wakeups>::default();
    let poll_every = services.node.settings().limits.change_delay.duration() / 5;
    let follow = |name, catch_up: fn(&Node) -> Result<()>| {
        let wakeups = wakeups.clone();
        let mut seen = 0;
        // The pause keeps a hundred busy nodes from making each other read without end.
        repeat(services, name, Duration::from_millis(20), move |services| {
            wakeups.wait(&mut seen, poll_every);
            catch_up(&services.node)
        })
    };
    follow("following changes", |node| node.feed().catch_up())?;
    follow("following cancellations and sessions", |node| node.user_feed().catch_up())?;
    if let Some(mut listener) = FeedListener::new(services.node.database()) {
        repeat(services, "listening for changes", Duration::ZERO, move |_| {
            listener.look(&wakeups);
            Ok(())
        })?;
        repeat(services, "announcing changes", Duration::from_millis(100), |services| {
            // Polling makes up for it, and other chores report the failure.
            services.node.announce_news().or(Ok(()))
        })?;
    }
    Ok(())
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
