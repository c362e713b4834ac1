//! Turning a TOTP device on and off, and its recovery codes.

use std::fmt::Write;

use actix_web::http::StatusCode;
use askama::Template;
use qrcode::{Color, QrCode};

use super::account::{self, Mistake, confirm, sender_of_form};
use super::error::{Outcome, PageError};
use super::pages::{Frame, render, sentence};
use super::visit::Visit;
use crate::audit::Actor;
use crate::base::clock::Period;
use crate::db::{self, Error};
use crate::identity::{IdentityManager, Writer, totp_enrolment};
use crate::session::ActiveSession;

const TIME_TO_SCAN: Period = Period::from_secs(1800);

#[derive(Template)]
#[template(path = "two-step.html")]
struct EnrolPage<'a> {
    frame: Frame,
    login: &'a str,
    state: &'a str,
    /// The secret in groups of four, to be typed.
    key: String,
    uri: &'a str,
    /// The QR code's width, and its dark modules as an SVG path.
    qr: Option<(usize, String)>,
    error: Option<String>,
}

#[derive(Template)]
#[template(path = "recovery-codes.html")]
struct CodesPage<'a> {
    frame: Frame,
    login: &'a str,
    codes: &'a [String],
}

pub(super) async fn offer(visit: &Visit) -> Outcome {
    let Some(signed_in) = visit.signed_in().await? else { return Ok(visit.see("account")) };
    let (device, uri) = totp_enrolment(&visit.frame().title, &signed_in.profile.account.name)?;
    let state = visit.sealer().seal(&purpose(&signed_in), &(device.secret(), &uri), TIME_TO_SCAN)?;
    Ok(enrol_page(visit, &signed_in, &state, (device.secret(), &uri), None))
}

pub(super) async fn enrol(visit: &Visit) -> Outcome {
    let signed_in = sender_of_form(visit).await?;
    let (secret, uri): (String, String) =
        visit.sealer().open(&purpose(&signed_in), visit.field("state")).ok_or_else(PageError::stale)?;
    let key = secret.clone();
    let code = visit.field("code").to_owned();
    let mistake = match confirm(visit, &signed_in, false).await? {
        Ok(_) => match write(visit, &signed_in, move |store, id| store.enrol_device(id, &key, &code)).await {
            Err(error @ (Error::Invalid(_) | Error::Conflict(_))) => {
                (StatusCode::UNPROCESSABLE_ENTITY, sentence(error))
            }
            codes => {
                let codes = codes?;
                stay_signed_in(visit, &signed_in, true).await?;
                return Ok(codes_page(visit, &signed_in, &codes));
            }
        },
        Err(mistake) => mistake,
    };
    Ok(enrol_page(visit, &signed_in, visit.field("state"), (&secret, &uri), Some(mistake)))
}

/// Gives new recovery codes, or turns the device off.
pub(super) async fn change(visit: &Visit) -> Outcome {
    let signed_in = sender_of_form(visit).await?;
    match confirm(visit, &signed_in, true).await? {
        Err(mistake) => account::page(visit, &signed_in, Some(mistake)).await,
        Ok(progress) if !progress.with_code => Err(PageError::stale()),
        Ok(_) if visit.field("action") == "remove" => {
            write(visit, &signed_in, |store, id| store.remove_devices(id)).await?;
            stay_signed_in(visit, &signed_in, false).await?;
            Ok(visit.see("account?done=removed"))
        }
        Ok(_) => Ok(codes_page(
            visit,
            &signed_in,
            &write(visit, &signed_in, |store, id| store.new_recovery_codes(id)).await?,
        )),
    }
}

/// The change has ended every sign-in, and this browser has just proved itself.
async fn stay_signed_in(visit: &Visit, signed_in: &ActiveSession, with_code: bool) -> Outcome<()> {
    let profile = visit.services.identities.fresh_profile(&signed_in.session.account_id).await?;
    visit.start_session(profile.ok_or_else(PageError::stale)?, |session| session.with_code = with_code).await.map(drop)
}

/// Changes the account, unless its sign-ins have been ended meanwhile.
async fn write<T: Send + 'static>(
    visit: &Visit,
    signed_in: &ActiveSession,
    work: impl FnOnce(&mut Writer, &str) -> db::Result<T> + Send + 'static,
) -> db::Result<T> {
    let actor = Actor::account(visit.realm.name(), &signed_in.profile.account.name, visit.address);
    let session = signed_in.session.clone();
    let job = move |manager: &IdentityManager| {
        manager.write_as(&actor, |store| match session.is_alive(store.node, &store.profile(&session.account_id)?) {
            true => work(store, &session.account_id),
            false => Err(Error::Stale("the account".into())),
        })
    };
    visit.services.identities.change_later(job).await
}

fn purpose(signed_in: &ActiveSession) -> String {
    format!("new device of {}", signed_in.session.account_id)
}

fn enrol_page(
    visit: &Visit,
    signed_in: &ActiveSession,
    state: &str,
    (secret, uri): (&str, &str),
    mistake: Option<Mistake>,
) -> actix_web::HttpResponse {
    let key = secret.as_bytes().chunks(4).map(String::from_utf8_lossy).collect::<Vec<_>>().join(" ");
    let (status, error) = mistake.unzip();
    let login = &signed_in.profile.account.name;
    render(
        status.unwrap_or(StatusCode::OK),
        &EnrolPage { frame: visit.frame(), login, state, key, uri, qr: qr_code(uri), error },
    )
}

fn codes_page(visit: &Visit, signed_in: &ActiveSession, codes: &[String]) -> actix_web::HttpResponse {
    render(StatusCode::OK, &CodesPage { frame: visit.frame(), login: &signed_in.profile.account.name, codes })
}

/// None if the text is too long for one.
fn qr_code(text: &str) -> Option<(usize, String)> {
    const MARGIN: usize = 4;
    let code = QrCode::new(text).ok()?;
    let mut path = String::new();
    for (at, _) in code.to_colors().into_iter().enumerate().filter(|(_, color)| *color == Color::Dark) {
        write!(path, "M{} {}h1v1h-1z", MARGIN + at % code.width(), MARGIN + at / code.width()).ok()?;
    }
    Some((code.width() + 2 * MARGIN, path))
}
