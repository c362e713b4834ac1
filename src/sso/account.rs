//! The account page: a person's password, second factor and sign-ins.

use actix_web::http::StatusCode;
use askama::Template;

use super::error::{Outcome, PageError};
use super::order::Goal;
use super::pages::{Frame, render};
use super::visit::Visit;
use super::{deliver, sign_in};
use crate::authn::{SignInProgress, SignInStep};
use crate::base::clock::Timestamp;
use crate::identity::{Identity, SecondFactors};
use crate::session::{ActiveSession, Logout, Session};

#[derive(Template)]
#[template(path = "account.html")]
struct AccountPage<'a> {
    frame: Frame,
    login: &'a str,
    account: &'a Identity,
    /// The provider that has the person's credentials.
    provider: Option<&'a str>,
    can_change_password: bool,
    min_length: u16,
    factors: SecondFactors,
    sign_ins: Vec<Row>,
    notice: Option<&'static str>,
    error: Option<String>,
}

struct Row {
    id: String,
    browser: String,
    address: String,
    since: String,
    last_used: String,
    is_this: bool,
}

/// What was wrong with a form, for the person to put right.
pub(super) type Mistake = (StatusCode, String);

pub(super) async fn show(visit: &Visit) -> Outcome {
    match visit.signed_in().await? {
        Some(signed_in) => page(visit, &signed_in, None).await,
        None => deliver::pursue(visit, Goal::Account, None).await,
    }
}

pub(super) async fn change_password(visit: &Visit) -> Outcome {
    let signed_in = sender_of_form(visit).await?;
    let changed = match confirm(visit, &signed_in, false).await? {
        Ok(progress) => {
            sign_in::set_password(visit, &progress).await?.map_err(|error| (StatusCode::UNPROCESSABLE_ENTITY, error))
        }
        Err(mistake) => Err(mistake),
    };
    match changed {
        // The change has ended every sign-in, and this browser has just proved itself.
        Ok(profile) => visit.start_session(profile, |session| session.with_code = signed_in.session.with_code).await?,
        Err(mistake) => return page(visit, &signed_in, Some(mistake)).await,
    };
    Ok(visit.see("account?done=password"))
}

pub(super) async fn end_sign_in(visit: &Visit) -> Outcome {
    let signed_in = sender_of_form(visit).await?;
    let account_id = signed_in.session.account_id.clone();
    let own = visit.services.node.read_later(move |conn| Session::of_account(conn, &account_id)).await?;
    let is_meant =
        |id: &[u8; 16]| *id != signed_in.session.id && ["others", &hex::encode(id)].contains(&visit.field("id"));
    let ids = own.iter().map(|session| session.id).filter(is_meant).collect();
    let logout = Logout { ids, present: None, asked_by: None, source: visit.address };
    visit.services.sessions.end(visit.realm.name(), logout).await?;
    Ok(visit.see("account?done=ended"))
}

/// Who has sent one of the account's forms.
pub(super) async fn sender_of_form(visit: &Visit) -> Outcome<ActiveSession> {
    visit.check_form()?;
    visit.signed_in().await?.ok_or_else(PageError::stale)
}

/// Checks the form's password, and `with_code` its code, so that whoever finds a browser open cannot take the account.
pub(super) async fn confirm(
    visit: &Visit,
    signed_in: &ActiveSession,
    with_code: bool,
) -> Outcome<Result<SignInProgress, Mistake>> {
    let authenticator = &visit.services.authenticator;
    let account = &signed_in.profile.account;
    let mut wrong = "Your current password is wrong.";
    let step = match authenticator
        .first_step(visit.realm.name(), &account.name, visit.field("password"), visit.address)
        .await?
    {
        // A sign-in that had no code must not get round it here.
        SignInStep::NeedsCode(progress) if with_code || !signed_in.session.with_code => {
            wrong = if with_code { sign_in::WRONG_CODE } else { "Sign in again, with a code, to do this." };
            authenticator.second_step(&progress, visit.field("code"), visit.address).await?
        }
        step => step,
    };
    match step {
        SignInStep::Refused(refusal) => Ok(Err(sign_in::explain(refusal, Some(wrong)))),
        SignInStep::SignedIn(_, progress)
        | SignInStep::NeedsCode(progress)
        | SignInStep::NeedsNewPassword(progress) => {
            if progress.account_id == account.id {
                Ok(Ok(progress))
            } else {
                Err(PageError::stale())
            }
        }
    }
}

pub(super) async fn page(visit: &Visit, signed_in: &ActiveSession, mistake: Option<Mistake>) -> Outcome {
    let manager = &visit.services.identities;
    let ActiveSession { session: current, profile, .. } = signed_in;
    let id = current.account_id.clone();
    let (factors, can_change_password, sessions) = manager
        .read_later(move |store| {
            Ok((store.second_factors(&id)?, store.can_change_password(&id)?, Session::of_account(store.conn, &id)?))
        })
        .await?;
    let mut sign_ins: Vec<Row> = sessions
        .iter()
        .filter(|session| session.is_alive(&visit.services.node, profile))
        .map(|session| Row::of(session, current))
        .collect();
    sign_ins.sort_by_key(|row| !row.is_this);
    let notice = match visit.field("done") {
        "password" => Some("Your password has been changed, and your other sign-ins have ended."),
        "ended" => Some("Done. An application that is open there may stay so until its own session ends."),
        "removed" => Some("Two-step verification is off, and your other sign-ins have ended."),
        _ => None,
    };
    let (status, error) = mistake.unzip();
    let page = AccountPage {
        frame: visit.frame(),
        login: &profile.account.name,
        account: &profile.account,
        provider: current
            .provider
            .as_ref()
            .map(|(name, _)| visit.realm.provider(name).map_or(name.as_str(), |it| it.label())),
        can_change_password,
        min_length: sign_in::min_length(visit),
        factors,
        sign_ins,
        notice,
        error,
    };
    Ok(render(status.unwrap_or(StatusCode::OK), &page))
}

impl Row {
    fn of(session: &Session, current: &Session) -> Self {
        let minute = |time: Timestamp| time.to_string().replace('T', " ").chars().take(16).collect::<String>() + " UTC";
        Self {
            id: hex::encode(session.id),
            browser: describe(&session.user_agent),
            address: session.address.to_string(),
            since: minute(session.authenticated_at),
            last_used: minute(session.used_at),
            is_this: session.id == current.id,
        }
    }
}

/// Each of these also claims to be those that follow it.
fn describe(user_agent: &str) -> String {
    let first_in = |known: &[(&str, &'static str)]| {
        known.iter().find(|(mark, _)| user_agent.contains(mark)).map(|(_, name)| *name)
    };
    let browser = first_in(&[("Edg", "Edge"), ("Firefox/", "Firefox"), ("Chrome/", "Chrome"), ("Safari/", "Safari")]);
    let systems =
        [("Windows", "Windows"), ("Android", "Android"), ("like Mac", "iOS"), ("Mac OS", "macOS"), ("Linux", "Linux")];
    [browser.or(Some("A browser")), first_in(&systems)].into_iter().flatten().collect::<Vec<_>>().join(" on ")
}
