//! `palisade audit`.

use super::{Context, output};
use crate::base::clock::Timestamp;
use crate::db::Result;
use crate::identity::{AuditEvent, AuditQuery};

#[derive(clap::Args)]
pub(super) struct Audit {
    /// Only what this actor did, such as default/alice
    #[arg(long)]
    actor: Option<String>,
    /// Only this action, such as sign-in or token.issue
    #[arg(long)]
    action: Option<String>,
    /// Only what was done to this target
    #[arg(long)]
    target: Option<String>,
    /// Only what came from this address
    #[arg(long, value_name = "ADDRESS")]
    source: Option<String>,
    /// Only what was refused
    #[arg(long)]
    refused: bool,
    /// Only from this time on
    #[arg(long, value_name = "TIME")]
    since: Option<Timestamp>,
    /// Only before this time
    #[arg(long, value_name = "TIME")]
    until: Option<Timestamp>,
    /// How many events to list
    #[arg(long, value_name = "N", default_value_t = 100)]
    limit: usize,
}

impl Audit {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let Self { actor, action, target, source, refused, since, until, limit } = self;
        let succeeded = refused.then_some(false);
        let mut query =
            AuditQuery { actor, action, target, source, succeeded, since, until, limit: Some(1000), cursor: None };
        let mut events = Vec::new();
        context.read(|store| {
            loop {
                let page = store.audit_events(&context.realm, &query)?;
                events.extend(page.items);
                query.cursor = page.next.filter(|_| events.len() < limit);
                if query.cursor.is_none() {
                    return Ok(());
                }
            }
        })?;
        events.truncate(limit);
        output::table(context, &events, ["AT", "ACTOR", "SOURCE", "ACTION", "RESULT", "TARGET", "DETAIL"], |event| {
            let AuditEvent { at, actor, source, action, target, succeeded, detail, code, .. } = event.clone();
            let detail = code.map_or(detail.clone(), |code| format!("{detail} [{code}]"));
            [at.to_string(), actor, source, action, if succeeded { "done" } else { "refused" }.into(), target, detail]
        })
    }
}
