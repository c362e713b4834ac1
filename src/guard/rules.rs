//! Access rules: which of them applies to a request, and whether a caller meets it.

use actix_web::http::Method;
use serde::Deserialize;
use utoipa::ToSchema;

use super::fields::{Header, Pattern, Verb};
use super::soap::{Message, Operation};
use super::{Context, Denial, GuardedRequest, Principal, query};
use crate::base::refusal::RefusalCode;
use crate::base::text::quoted;
use crate::identity::{Resource, check_name};

const DENIED: &str = "nobody may make this call";

/// What some calls need. What it does not set, it takes from its scope.
#[derive(Default, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct Rule {
    /// A regular expression for the whole path.
    pub(super) path_pattern: Option<Pattern>,
    #[serde(default)]
    pub(super) verb: Verb,
    /// The first element of a SOAP Body, as {namespace}name.
    pub(super) operation: Option<String>,
    /// The operation's SOAPAction, if that does not end with its name.
    pub(super) action: Option<String>,
    pub(super) required_roles: Option<Vec<String>>,
    pub(super) any_role: Option<Vec<String>>,
    pub(super) permissions: Option<Vec<Permission>>,
    /// Drops the roles and permissions that the scope asks for.
    #[serde(default)]
    pub(super) unchecked: bool,
    /// Admits nobody.
    pub(super) deny: Option<bool>,
    pub(super) require_transport_security: Option<bool>,
    pub(super) identity_state: Option<Vec<IdentityState>>,
    pub(super) claims: Option<Vec<ClaimRule>>,
    /// Rules that have this one as their scope.
    #[schema(no_recursion)]
    #[serde(default)]
    pub(super) rules: Vec<Rule>,
}

#[derive(Clone, Copy, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(super) enum IdentityState {
    Anonymous,
    Guest,
    Registered,
}

/// A role's named permission or, with a type, an operation on a resource.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = RequiredPermission)]
pub(super) struct Permission {
    operation: String,
    #[serde(rename = "type")]
    kind: Option<String>,
    /// The instance of the type, or the qualifier of a named permission.
    id: Option<String>,
    /// A regular expression for the whole path, whose first group is the id.
    path: Option<Pattern>,
}

/// A claim, and the one part of the request that must equal it.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct ClaimRule {
    claim: String,
    /// A regular expression for the whole path, whose first group is compared.
    path: Option<Pattern>,
    query: Option<String>,
    header: Option<Header>,
}

/// What one reading of a request needs of its caller.
#[derive(Default)]
pub(super) struct Need<'a> {
    path: &'a str,
    all_roles: &'a [String],
    any_role: Option<&'a [String]>,
    permissions: &'a [Permission],
    deny: bool,
    pub(super) tls: bool,
    states: Option<&'a [IdentityState]>,
    claims: &'a [ClaimRule],
    action: Option<&'a str>,
    /// A rule below the outermost scope has matched.
    is_named: bool,
}

impl Rule {
    pub(super) fn check(&self) -> Result<(), String> {
        let mut roles = self.required_roles.iter().chain(&self.any_role).flatten();
        roles.try_for_each(|role| check_name("role", role)).map_err(|error| format!("requiredRoles: {error}"))?;
        if self.operation.as_deref().is_some_and(|name| Operation::parse(name).is_none()) {
            return Err("operation: it must be like {http://example.org/ns}name".into());
        }
        if self.action.is_some() && self.operation.is_none() {
            return Err("action: it needs an operation".into());
        }
        for rule in self.claims.iter().flatten() {
            let parts = [
                rule.path.as_ref().map(|path| path.has_group(1)),
                rule.query.as_ref().map(|_| true),
                rule.header.as_ref().map(|_| true),
            ];
            if !parts.into_iter().flatten().eq([true]) {
                return Err("claims: each needs one of header, query, and path with a group".into());
            }
        }
        for permission in self.permissions.iter().flatten() {
            if permission.path.as_ref().is_some_and(|path| !path.has_group(1) || permission.id.is_some()) {
                return Err("permissions: a path needs a group, and stands in place of id".into());
            }
        }
        if !self.rules.iter().map(|rule| rule.operation.is_none()).is_sorted() {
            return Err("rules: those by operation must come first, since a caller can choose the path".into());
        }
        let check = |(index, rule): (usize, &Self)| rule.check().map_err(|problem| format!("rules[{index}].{problem}"));
        self.rules.iter().enumerate().try_for_each(check)
    }

    /// Whether this rule, or one within it, passes a test.
    pub(super) fn any(&self, test: &impl Fn(&Self) -> bool) -> bool {
        test(self) || self.rules.iter().any(|rule| rule.any(test))
    }

    /// One for each way in which a backend may read the path and the message.
    pub(super) fn needs<'a>(
        &'a self,
        request: &GuardedRequest<'a>,
        message: Option<&Message>,
    ) -> Result<Vec<Need<'a>>, Denial> {
        let mut operations = message.into_iter().flat_map(Message::operations);
        let first = operations.next();
        let mut needs = Vec::new();
        // Only the first element is the operation, but a backend may act on the others too.
        let others =
            operations.filter(|other| self.any(&|rule| rule.operation().is_some_and(|it| it.resembles(other))));
        let mut operations: Vec<_> = others.map(Some).collect();
        operations.sort_unstable();
        operations.dedup();
        for (index, operation) in [first].into_iter().chain(operations).enumerate() {
            if let Some(operation) = operation.filter(|operation| self.is_misspelt(operation)) {
                return Err(Denial::bad_request(format!("there is no operation {operation}")));
            }
            for reading in request.paths.readings() {
                let mut need = Need { path: reading.path, ..Need::default() };
                self.narrow(&mut need, reading.method, operation)?;
                if let Some(message) = message.filter(|_| index == 0 && !reading.only_if_named) {
                    let is_taken = |action: &str| self.belongs_to_another(action, operation);
                    message.check_actions(request.headers, need.action, is_taken)?;
                }
                needs.extend((need.is_named || !reading.only_if_named).then_some(need));
            }
        }
        Ok(needs)
    }

    fn narrow<'a>(&'a self, need: &mut Need<'a>, method: &Method, operation: Option<Operation>) -> Result<(), Denial> {
        if self.unchecked || self.required_roles.is_some() || self.any_role.is_some() {
            need.all_roles = self.required_roles.as_deref().unwrap_or_default();
            need.any_role = self.any_role.as_deref();
        }
        need.permissions = self.permissions.as_deref().unwrap_or(if self.unchecked { &[] } else { need.permissions });
        need.deny = self.deny.unwrap_or(need.deny);
        need.tls = self.require_transport_security.unwrap_or(need.tls);
        need.states = self.identity_state.as_deref().or(need.states);
        need.claims = self.claims.as_deref().unwrap_or(need.claims);
        need.action = self.action.as_deref().or(need.action);
        for rule in &self.rules {
            if rule.verb.covers(method)
                && rule.operation().is_none_or(|own| Some(own) == operation)
                && rule.path_pattern.as_ref().map_or(Ok(true), |pattern| pattern.matches(need.path))?
            {
                need.is_named |= rule.path_pattern.is_some();
                return rule.narrow(need, method, operation);
            }
        }
        Ok(())
    }

    fn operation(&self) -> Option<Operation<'_>> {
        Operation::parse(self.operation.as_ref()?)
    }

    /// Whether an action is that of an operation which has a rule, and not of the one that is called.
    fn belongs_to_another(&self, action: &str, called: Option<Operation>) -> bool {
        let has_it = |rule: &Self| {
            rule.action.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(action))
                || rule.operation().is_some_and(|own| own.is_named_by(action))
        };
        self.any(&has_it) && !self.any(&|rule| has_it(rule) && rule.operation() == called)
    }

    /// Some backends ignore the namespace or the case, and would run an operation whose rule had not matched.
    fn is_misspelt(&self, called: &Operation) -> bool {
        self.any(&|rule| rule.operation().is_some_and(|own| own.resembles(called)))
            && !self.any(&|rule| rule.operation() == Some(*called))
    }
}

impl Need<'_> {
    /// All that is asked of a request for a public WSDL. A rule that denies all other operations is not about that.
    pub(super) fn check_path_is_open(&self) -> Result<(), Denial> {
        if self.deny && self.is_named {
            return Err(Denial::Forbidden(RefusalCode::RequestForbidden, DENIED.into()));
        }
        Ok(())
    }

    pub(super) async fn check(
        &self,
        caller: Option<&Principal>,
        request: &GuardedRequest<'_>,
        context: &Context<'_>,
        realm: &str,
    ) -> Result<(), Denial> {
        let forbid = |reason: String| Err(Denial::Forbidden(RefusalCode::RequestForbidden, reason));
        if self.deny {
            return forbid(DENIED.into());
        }
        let allows = |state| self.states.map_or(state != IdentityState::Anonymous, |states| states.contains(&state));
        let Some(caller) = caller else {
            let asks_nothing = self.all_roles.is_empty()
                && self.any_role.is_none()
                && self.permissions.is_empty()
                && self.claims.is_empty();
            return (allows(IdentityState::Anonymous) && asks_nothing).then_some(()).ok_or(Denial::NoToken);
        };
        match caller.is_guest() {
            true if !allows(IdentityState::Guest) => return forbid("a guest may not make this call".into()),
            false if !allows(IdentityState::Registered) => {
                return forbid("a registered caller may not make this call".into());
            }
            _ => {}
        }
        if let Some(role) = self.all_roles.iter().find(|role| !caller.roles().contains(role)) {
            return forbid(format!("the role {} is needed", quoted(role)));
        }
        if let Some(roles) = self.any_role.filter(|roles| !roles.iter().any(|role| caller.roles().contains(role))) {
            return forbid(format!("one of these roles is needed: {}", roles.join(", ")));
        }
        for rule in self.claims {
            if !rule.holds(caller, self.path, request)? {
                return forbid(format!("the claim {} must be what the request names", quoted(&rule.claim)));
            }
        }
        for permission in self.permissions {
            if !permission.is_held(caller, self.path, context, realm).await? {
                return forbid(format!("the permission {} is needed", quoted(&permission.operation)));
            }
        }
        Ok(())
    }
}

impl ClaimRule {
    /// The part must be there as it is spelled, and agree wherever a backend could find it too.
    fn holds(&self, caller: &Principal, path: &str, request: &GuardedRequest) -> Result<bool, Denial> {
        let agrees = |value: &str| caller.claim(&self.claim).iter().any(|own| own == value);
        if let Some(name) = &self.query {
            let is_there = url::form_urlencoded::parse(request.query.as_bytes()).any(|(key, _)| key == *name);
            let mut alike = query::parameters(request.query).filter(|(key, _)| query::is_read_as(key, name));
            return Ok(is_there && alike.all(|(_, value)| agrees(&value)));
        }
        if let Some(header) = &self.header {
            let mut values = request.headers.iter().filter(|(name, _)| header.is_read_as(name));
            return Ok(request.headers.contains_key(&header.name)
                && values.all(|(_, value)| agrees(&String::from_utf8_lossy(value.as_bytes()))));
        }
        Ok(self.path.as_ref().map(|pattern| pattern.group(path, 1)).transpose()?.flatten().is_some_and(agrees))
    }
}

impl Permission {
    async fn is_held(
        &self,
        caller: &Principal,
        path: &str,
        context: &Context<'_>,
        realm: &str,
    ) -> Result<bool, Denial> {
        let Some(profile) = caller.account.clone() else { return Ok(false) };
        let id = match &self.path {
            None => self.id.as_deref(),
            Some(pattern) => match pattern.group(path, 1)? {
                // With no id, the question would be another: about the type as a whole.
                None | Some("") => return Ok(false),
                found => found,
            },
        };
        let Some(kind) = &self.kind else { return Ok(profile.check_named(realm, &self.operation, id).allowed) };
        let resource = id.map_or_else(|| Resource::class(kind), |id| Resource::instance(kind, id));
        let realm = realm.to_owned();
        let operation = self.operation.clone();
        let decision = context
            .services()?
            .identities
            .read_later(move |store| store.check(&profile, &realm, &resource, &operation));
        Ok(decision.await?.allowed)
    }
}
