//! The figures of the overview.

use std::collections::BTreeMap;

use actix_web::http::Method;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::audit::count_over_time;
use crate::base::clock::{Period, Timestamp};
use crate::base::pem::read_certificates;
use crate::db::{Error, Result};
use crate::federation::{Party, Provider, Registration, TrustedIssuer};
use crate::gateway::usage::{By, Counts, Of, sums};
use crate::identity::{REALM, Reader, Right};
use crate::keys::{certificate_file, certificates_in, expiry};
use crate::rest::{AdmittedCall, Json, Need, Operations, Query, route};

const MOST_CERTIFICATES: usize = 6;

#[derive(Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
struct Span {
    days: u32,
}

pub(super) fn declare(operations: &mut Operations) {
    let get = |path, summary, right| route(Method::GET, path, summary, Need::Right(right));
    operations.read(get("/realms/{realm}/activity", "Count tokens, failures and calls", Right::ViewAudit), activity);
    operations.read(get("/realms/{realm}/certificates", "List what expires first", Right::View), certificates);
}

fn activity(call: &AdmittedCall, store: &mut Reader, Query(Span { days }): Query<Span>) -> Result<Json<Value>> {
    let (seconds, steps) = match days {
        1 => (3600, 24),
        7 => (6 * 3600, 28),
        _ => return Err(Error::Invalid("days must be 1 or 7".into())),
    };
    let first = store.now.seconds() / seconds - (steps - 1);
    let start = |step: i64| Timestamp::from_micros((first + step) * seconds * 1_000_000);
    let id = store.shared_partition(call.realm())?.id.clone();
    let now = store.now;
    let step = Period::from_secs(seconds as u64);
    let issued = count_over_time(store.conn, &id, "token.issue", true, start(0), step)?;
    let failed = count_over_time(store.conn, &id, "sign-in", false, start(0), step)?;
    // The gateway belongs to no realm.
    let has_calls = call.rights.is_server_administrator();
    let calls = has_calls.then(|| sums(store.conn, Of::All, By::Seconds(seconds), start(0), now)).transpose()?;
    let calls: BTreeMap<String, Counts> = calls.into_iter().flatten().collect();
    let point = |step: i64| {
        let Counts { total, failures, errors } =
            calls.get(&start(step).seconds().to_string()).copied().unwrap_or_default();
        let [issued, failed] = [&issued, &failed].map(|counts| counts.get(&step).copied().unwrap_or_default());
        json!({
            "label": start(step), "issued": issued, "failed_sign_ins": failed, "total": total, "failures": failures, "errors": errors,
        })
    };
    Ok(Json(json!({"points": Vec::from_iter((0..steps).map(point)), "has_calls": has_calls})))
}

fn certificates(call: &AdmittedCall, store: &mut Reader, (): ()) -> Result<Json<Value>> {
    let realm = call.realm();
    let mut all = Vec::new();
    if store.shared_partition(realm)?.kind == REALM {
        let keys = store.key_ring(realm)?.describe(store.now)?;
        all.extend(keys.into_iter().map(|key| (key.expires_at, format!("The realm's {} key", key.state))));
    }
    // A bare public key has no end.
    let mut add = |owner: String, pems: Vec<String>| {
        let found = pems.iter().filter_map(|pem| read_certificates(pem.as_bytes()).ok()).flatten();
        all.extend(found.filter_map(|one| Some((expiry(&one).ok()?, owner.clone()))));
    };
    for Party { id, certificate, sso, .. } in Party::all(store.conn, realm)? {
        add(format!("The party {id}"), sso.into_iter().flat_map(|sso| sso.certificates).chain(certificate).collect());
    }
    for issuer in TrustedIssuer::all(store.conn, realm)? {
        add(format!("The trusted issuer {}", issuer.name), [issuer.keys, issuer.authorities].concat());
    }
    for provider in Provider::all(store.conn, realm)? {
        add(format!("The provider {}", provider.name), provider.certificates);
    }
    let tls = certificates_in(&certificate_file(store.node.settings())).unwrap_or_default();
    all.extend(tls.first().and_then(|one| Some((expiry(one).ok()?, "The server's TLS certificate file".into()))));
    all.sort();
    all.dedup();
    let first = all.iter().take(MOST_CERTIFICATES);
    Ok(Json(first.map(|(expires_at, owner)| json!({"owner": owner, "expires_at": expires_at})).collect()))
}
