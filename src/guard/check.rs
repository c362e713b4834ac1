//! One request through a guard: find the credential, validate it, apply the rules, and prepare the request.

use std::sync::Arc;

use actix_web::HttpRequest;
use actix_web::http::header::{AUTHORIZATION, HeaderMap};

use super::config::{Config, References};
use super::fields::Pattern;
use super::find::{Credential, Finder, Origin};
use super::forwarded::{self, SecurityHeader};
use super::issue::Issuer;
use super::memory::SPENT;
use super::principal::UnprovenPrincipal;
use super::rules::{Need, Rule};
use super::soap::{self, Message};
use super::validate::Validator;
use super::{Denial, Paths, Principal, wsdl};
use crate::authn::Arrival;
use crate::base::clock::Timestamp;
use crate::base::config::{Peer, Settings};
use crate::base::http::{Body, tls_certificate};
use crate::base::refusal::RefusalCode;
use crate::base::text::quoted;
use crate::claims::{ProofKey, Rejection};
use crate::db;
use crate::federation::Realm;
use crate::identity::check_name;
use crate::protocol::wstrust::{Binding, Code, Recipient, ReplyContext, Security};
use crate::token::Services;
use crate::xml;

/// A guard, ready to run.
pub(crate) struct Check {
    finder: Finder,
    validator: Validator,
    issuer: Option<Issuer>,
    scope: Rule,
    has_operations: bool,
    public_wsdl: Option<Pattern>,
    forward_token: bool,
    /// The backend believes a token in the message, so that must hold no other.
    searches_body: bool,
}

/// What a guard runs in.
pub(crate) struct Context<'a> {
    /// None in a program that has no database.
    pub(crate) services: Option<&'a Services>,
    pub(crate) settings: &'a Settings,
    pub(crate) now: Timestamp,
    /// In whose name it acts, unless that is the operator's.
    pub(crate) organization: Option<&'a str>,
}

/// A request, whose headers and body are changed for whoever gets it next.
pub(crate) struct GuardedRequest<'a> {
    pub(crate) http: &'a HttpRequest,
    pub(crate) peer: Peer,
    pub(crate) paths: &'a Paths,
    pub(crate) query: &'a str,
    pub(crate) headers: &'a mut HeaderMap,
    pub(crate) body: &'a mut Body,
}

/// A denial, with how to word it if the caller speaks SOAP.
pub(crate) struct Denied(pub(crate) Denial, pub(crate) Option<ReplyContext>);

impl Check {
    pub(crate) fn new(mut config: Config, settings: &Settings, refers: &mut References) -> Result<Self, String> {
        check_name("audience", &config.audience).map_err(|error| error.to_string())?;
        let finder = Finder::new(&mut config)?;
        let validator = Validator::new(&config, settings, refers)?;
        let issuer = config.issue.map(|issue| Issuer::new(issue, &validator, settings, refers));
        let issuer = issuer.transpose().map_err(|problem| format!("issue.{problem}"))?;
        let Config {
            required_roles,
            any_role,
            permissions,
            require_transport_security,
            identity_state,
            claims,
            rules,
            public_wsdl,
            forward_token,
            insecure_unchecked_body,
            ..
        } = config;
        let scope = Rule {
            required_roles,
            any_role,
            permissions,
            require_transport_security,
            identity_state,
            claims,
            rules,
            ..Rule::default()
        };
        scope.check()?;
        if !validator.has_accounts() && scope.any(&|rule| rule.permissions.is_some()) {
            return Err("permissions: for another issuer's tokens they need rolesFromRealm".into());
        }
        let hands_token_on = forward_token || issuer.as_ref().is_some_and(Issuer::needs_message);
        if insecure_unchecked_body && !hands_token_on {
            return Err("insecureUncheckedBody: it needs forwardToken, or issue.into soap".into());
        }
        Ok(Self {
            searches_body: hands_token_on && !insecure_unchecked_body,
            finder,
            validator,
            issuer,
            has_operations: scope.any(&|rule| rule.operation.is_some()),
            scope,
            public_wsdl,
            forward_token,
        })
    }

    /// The value of `WWW-Authenticate`.
    pub(crate) fn challenge(&self, peer: Peer) -> String {
        let scheme = if self.finder.takes_passwords() && peer.confidential { "Basic" } else { "SAML" };
        format!("{scheme} realm=\"{}\"", self.validator.realm)
    }

    /// None for an anonymous caller whom the rules admit.
    pub(crate) async fn admit(
        &self,
        mut request: GuardedRequest<'_>,
        context: &Context<'_>,
    ) -> Result<Option<Principal>, Denied> {
        let mut reply = soap::reply_context(request.headers);
        let outcome = self.run(&mut request, context, &mut reply).await;
        outcome.map_err(|denial| Denied(denial, reply))
    }

    async fn run(
        &self,
        request: &mut GuardedRequest<'_>,
        context: &Context<'_>,
        reply: &mut Option<ReplyContext>,
    ) -> Result<Option<Principal>, Denial> {
        // The futures of what is seldom needed are boxed, so that a usual call does not carry their state around.
        let authorization = Vec::from_iter(request.headers.get_all(AUTHORIZATION).cloned());
        let limits = context.settings.limits.for_bodies();
        let mut found = self.finder.find(request.headers, &authorization)?;
        let must_be_soap = self.has_operations || self.issuer.as_ref().is_some_and(Issuer::needs_message);
        let mut body = soap::Text::default();
        if must_be_soap || found.is_none() && soap::may_be_soap(request) {
            body = Box::pin(soap::read_text(request, &limits)).await?;
        }
        let text = body.text.as_str();
        let is_sent = !text.is_empty() || must_be_soap && reply.is_some();
        let root = is_sent.then(|| xml::parse(text, &limits).map_err(Denial::bad_request));
        let root = root.filter(|root| must_be_soap || root.is_ok()).transpose()?;
        let message = root.as_ref().map(Message::read).filter(|message| must_be_soap || message.is_ok()).transpose()?;
        let mut security = Security::default();
        if let Some(Message { envelope }) = &message {
            body.replace_body(request);
            reply.get_or_insert_with(|| ReplyContext::new("", false)).learn(envelope);
            if found.is_none() {
                security = Security::read(envelope, context.now, context.settings.tokens.clock_skew)
                    .map_err(Denial::Security)?;
                let password = security.username_token.filter(|_| self.finder.takes_passwords());
                let password =
                    password.map(|(user, password)| Credential::Password(user.into(), password.to_owned().into()));
                let token = security.token.clone().map(Credential::Token);
                found = token.or(password).map(|credential| (credential, Origin::Message));
            }
        }

        let needs = self.scope.needs(request, message.as_ref().filter(|_| self.has_operations))?;
        let credential = found.as_ref().map(|(credential, _)| credential);
        if !request.peer.tls && needs.iter().any(|need| need.tls) {
            if let Some(Credential::Token(token)) = credential
                && let Ok(principal) = self.validator.validate(token, context).await
            {
                Box::pin(self.validator.cancel(&principal, token, request.peer.address, context)).await?;
            }
            return Err(Denial::NeedsTls);
        }
        if let Some(paths) = &self.public_wsdl
            && wsdl::is_asked_for(request, paths)?
        {
            needs.iter().try_for_each(Need::check_path_is_open)?;
            // It is anonymous, whatever the caller has shown.
            self.finder.clear(request.headers, found.as_ref().map(|(_, origin)| origin), false);
            self.issuer.iter().for_each(|issuer| issuer.clear(request));
            return Ok(None);
        }
        let mut principal = None;
        let mut issued = None;
        match (credential, &self.issuer) {
            (Some(Credential::Token(token)), _) => {
                let caller = self.validator.validate(token, context).await?;
                principal = Some(
                    check_possession(caller, request, message.as_ref(), &security, &self.validator, context).await?,
                );
            }
            (Some(_), _) if !request.peer.confidential && !context.settings.gateway.insecure_passwords_without_tls => {
                return Err(Denial::credentials(
                    RefusalCode::RequestNeedsTls,
                    "credentials are accepted only over HTTPS, from loopback, or from a trusted proxy",
                ));
            }
            (Some(credential), Some(issuer)) => {
                let (token, checked) =
                    Box::pin(issuer.exchange(credential, request.peer.address, &self.validator, context)).await?;
                spend(security.nonce.into_iter().collect(), context).await?;
                principal = Some(self.validator.principal(checked, context).await?);
                issued = Some(token);
            }
            _ => {}
        }
        for need in &needs {
            need.check(principal.as_ref(), request, context, &self.validator.realm).await?;
        }
        if let (Some(credential), Some(issuer), None) = (credential, &self.issuer, &issued) {
            issued =
                Some(Box::pin(issuer.exchange(credential, request.peer.address, &self.validator, context)).await?.0);
        }

        // A password never goes on, and nor does a token that has not been checked.
        let is_kept = self.forward_token && matches!(credential, Some(Credential::Token(_)));
        let origin = found.as_ref().map(|(_, origin)| origin);
        self.finder.clear(request.headers, origin, is_kept);
        let writes_header = self.issuer.as_ref().is_some_and(Issuer::needs_message);
        let is_in_message = origin == Some(&Origin::Message);
        let removes_header = writes_header || is_in_message && !is_kept;
        if self.searches_body {
            let checked = credential.filter(|_| is_kept).map(Credential::secret);
            let header = match (removes_header, is_in_message) {
                (true, _) => SecurityHeader::Removed,
                (false, true) => SecurityHeader::CheckedToken,
                (false, false) => SecurityHeader::Unchecked(checked),
            };
            let limits = &context.settings.limits;
            match &message {
                Some(message) => forwarded::check_message(&message.envelope, text, &header, limits)?,
                None => Box::pin(forwarded::check_stream(request, checked, limits)).await?,
            }
        }
        let mut shorter = None;
        if let Some(message) = message.as_ref().filter(|_| removes_header) {
            let header = message.envelope.security().map_err(Denial::Security)?;
            if writes_header && message.security_headers() > usize::from(header.is_some()) {
                return Err(Denial::bad_request("a Security header for another actor cannot be passed on"));
            }
            shorter = header.and_then(|header| header.cut_from(text));
            shorter.iter().for_each(|shorter| *request.body = Body::Whole(shorter.clone().into()));
        }
        if let Some(issuer) = &self.issuer {
            issuer.clear(request);
            let message = message.as_ref().map(|_| shorter.as_deref().unwrap_or(text));
            issued.map_or(Ok(()), |token| issuer.hand_over(&token, message, request))?;
        }
        Ok(principal)
    }
}

impl<'a> Context<'a> {
    pub(super) fn services(&self) -> db::Result<&'a Services> {
        self.services.ok_or_else(|| db::Error::Unavailable("the guard has no realms".into()))
    }

    pub(super) fn realm(&self, name: &str) -> db::Result<Arc<Realm>> {
        self.services()?.realms.named(name).ok_or_else(|| db::Error::NotFound(format!("the realm {}", quoted(name))))
    }
}

/// The last step of validation.
async fn check_possession(
    UnprovenPrincipal(caller): UnprovenPrincipal,
    request: &GuardedRequest<'_>,
    message: Option<&Message<'_, '_>>,
    security: &Security<'_, '_>,
    validator: &Validator,
    context: &Context<'_>,
) -> Result<Principal, Denial> {
    if !caller.claims().bearer {
        Box::pin(prove(&caller, request, message, security, validator, context)).await?;
    }
    Ok(caller)
}

/// A holder-of-key token counts only if its key is that of the connection, or has signed the message.
async fn prove(
    caller: &Principal,
    request: &GuardedRequest<'_>,
    message: Option<&Message<'_, '_>>,
    security: &Security<'_, '_>,
    validator: &Validator,
    context: &Context<'_>,
) -> Result<(), Denial> {
    let key = caller.proof().ok_or(Rejection::NeedsProof)?;
    if tls_certificate(request.http, context.settings).is_some_and(|its| ProofKey::Certificate(its).is_key_of(&key)) {
        return Ok(());
    }
    let key_of_token = |id: &str| (id == caller.claims().id).then(|| key.clone());
    let settings = context.settings;
    // The context's time is from before the body, which a sender can hold back.
    let now = context.services.map_or(context.now, |services| services.node.now());
    let recipient = Recipient { binding: Binding::Body, pinned: &[], key_of_token: &key_of_token, settings, now };
    let mut proofs =
        security.verify(&message.ok_or(Rejection::NeedsProof)?.envelope, &recipient).map_err(Denial::Security)?;
    if let Some(refusal) = proofs.iter_mut().find_map(|proof| proof.refusal_as_weak.take())
        && !validator.party_allows_sha1(context)
    {
        return Err(Denial::Security(refusal));
    }
    let mut proof = proofs.into_iter().find(|proof| proof.key.is_key_of(&key)).ok_or(Rejection::NeedsProof)?;
    // It is used up all the same, and has no twins, since whoever has seen it could put another Body under it.
    let is_exposed = !proof.covers_body && !request.peer.tls;
    proof.mark.message_id.take_if(|_| is_exposed);
    let purpose = crate::keys::sha256(format!("guard {:?}", validator.audience).as_bytes());
    let arrival = Arrival { source: request.peer.address, at: now, purpose };
    let is_new = match context.services {
        Some(services) => services.replay.first_use_of_signed(vec![proof.mark], Vec::new(), arrival).await?,
        // Only a secret signs so little as to have twins, and that needs a realm.
        None => SPENT.note(proof.mark.digest, proof.mark.until, now)?,
    };
    if is_exposed {
        return Err(Denial::Security(Code::InvalidSecurity.because("without TLS, the signature must cover the Body")));
    }
    refuse_replay(is_new)
}

/// Refuses a message that has been seen before.
async fn spend(marks: Vec<([u8; 32], Timestamp)>, context: &Context<'_>) -> Result<(), Denial> {
    let is_new = match context.services {
        Some(services) => services.replay.first_use(marks).await?,
        None => marks
            .into_iter()
            .try_fold(true, |new, (digest, until)| SPENT.note(digest, until, context.now).map(|it| it && new))?,
    };
    refuse_replay(is_new)
}

fn refuse_replay(is_new: bool) -> Result<(), Denial> {
    is_new.then_some(()).ok_or_else(|| {
        Denial::Security(
            Code::InvalidSecurity.because("this message has been used before").coded(RefusalCode::MessageReplayed),
        )
    })
}
