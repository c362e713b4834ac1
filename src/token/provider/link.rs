//! Which account a provider's person is.

use std::collections::BTreeMap;

use diesel::prelude::*;
use serde::Serialize;

use super::Provider;
use super::trust::take_roles;
use crate::db::tables::provider_links;
use crate::db::{Connection, Error, Result, searchable};
use crate::identity::{ACCOUNT, AttributeValue, Identity, IdentityQuery, USER, Writer, check_name, fold};
use crate::text::quoted;
use crate::token::{Claims, NameId};

/// A provider's name for an account.
#[derive(Queryable, Serialize)]
pub(crate) struct Link {
    pub(crate) subject: String,
    pub(crate) account_id: String,
}

impl Link {
    pub(crate) fn all(conn: &mut Connection, realm: &str, provider: &str) -> Result<Vec<Self>> {
        let rows =
            provider_links::table.filter(provider_links::realm.eq(realm)).filter(provider_links::provider.eq(provider));
        Ok(rows
            .order(provider_links::subject)
            .select((provider_links::subject, provider_links::account_id))
            .load(conn)?)
    }

    pub(crate) fn add(
        store: &mut Writer,
        realm: &str,
        provider: &str,
        subject: &str,
        account: &Identity,
    ) -> Result<()> {
        Provider::existing(store, realm, provider)?;
        check_name("subject", subject)?;
        if Self::find(store.conn, realm, provider, subject)?.is_some() {
            return Err(Error::Conflict(format!("{} is linked already", quoted(subject))));
        }
        store.anchored(&account.id)?;
        let key = (
            provider_links::realm.eq(realm),
            provider_links::provider.eq(provider),
            provider_links::subject.eq(subject),
        );
        diesel::insert_into(provider_links::table)
            .values((key, provider_links::account_id.eq(&account.id)))
            .execute(store.conn)?;
        store.audit(realm, "provider.link", &account.name, &format!("{subject} at {provider}"))
    }

    /// The account's tokens and sign-ins end, and it loses the roles that the provider gave it.
    pub(crate) fn remove(store: &mut Writer, realm: &str, provider: &str, subject: &str) -> Result<()> {
        let missing = || Error::NotFound(format!("a link of {} at {}", quoted(subject), quoted(provider)));
        let account_id = Self::find(store.conn, realm, provider, subject)?.ok_or_else(missing)?;
        diesel::delete(provider_links::table.find((realm, provider, subject))).execute(store.conn)?;
        let mapped = Provider::existing(store, realm, provider)?.roles;
        take_roles(store, &account_id, &Vec::from_iter(mapped.values()))?;
        store.identity(&account_id)?.map_or(Ok(()), |account| store.end_tokens(&account.id))?;
        store.audit(realm, "provider.unlink", &account_id, &format!("{subject} at {provider}"))
    }

    pub(super) fn remove_all(conn: &mut Connection, realm: &str, provider: &str) -> Result<()> {
        let rows =
            provider_links::table.filter(provider_links::realm.eq(realm)).filter(provider_links::provider.eq(provider));
        Ok(diesel::delete(rows).execute(conn).map(drop)?)
    }

    fn find(conn: &mut Connection, realm: &str, provider: &str, subject: &str) -> Result<Option<String>> {
        let row = provider_links::table.find((realm, searchable(provider), searchable(subject)));
        Ok(row.select(provider_links::account_id).first(conn).optional()?)
    }
}

impl Provider {
    /// Finds, links or makes the account of the person in a checked assertion, brings it up to date, and returns its id.
    pub(crate) fn account_for(&self, store: &mut Writer, realm: &str, claims: &Claims) -> Result<String> {
        if Self::existing(store, realm, &self.name)?.id != claims.issuer {
            return Err(Error::Stale("the provider".into()));
        }
        store.keep_out_of_directories();
        let subject = self.subject(claims)?;
        let account = match Link::find(store.conn, realm, &self.name, subject)? {
            Some(id) => store.existing(&id)?,
            None => {
                let login = self.login_attribute.as_ref().map_or(Ok(subject), |name| only_value(claims, name))?;
                let account = self.adopt(store, realm, login)?;
                Link::add(store, realm, &self.name, subject, &account).map(|()| account)?
            }
        };
        if !account.is_active(store.now) {
            return Err(Error::Forbidden(format!("{} is disabled or has expired", account.described())));
        }
        if is_named_after_another(store, &account)? {
            let problem = "has another account's e-mail address as its login, so rename one of them";
            return Err(Error::Forbidden(format!("{} {problem}", account.described())));
        }
        let asserted = claims.values(self.role_attribute.as_deref().unwrap_or(crate::token::ROLES));
        let mut roles = BTreeMap::<&str, bool>::new();
        self.roles.iter().for_each(|(its, ours)| *roles.entry(ours).or_default() |= asserted.contains(its));
        roles.into_iter().try_for_each(|(role, is_held)| store.follow_role(&account, role, is_held))?;
        let id = account.id.clone();
        if account.directory.is_none() {
            let (old_email, mut changed) = (account.email.clone(), self.with_attributes(account, claims));
            // Parties that know people by their address would take this person for the other.
            if changed.email != old_email && is_anothers(store, &changed)? {
                store.audit(realm, "provider.skip-email", &changed.name, "another account has that address")?;
                changed.email = old_email;
            }
            store.update(changed)?;
        }
        Ok(id)
    }

    fn subject<'c>(&self, claims: &'c Claims) -> Result<&'c str> {
        match &self.subject_attribute {
            Some(name) => only_value(claims, name),
            None if claims.subject_format.as_deref() == Some(NameId::Transient.uri()) => Err(Error::Invalid(
                "its NameID is transient, so it names nobody for long; set name_id_format or subject_attribute".into(),
            )),
            None if claims.subject.trim().is_empty() => {
                Err(Error::Invalid("it has no NameID that can be read; set subject_attribute".into()))
            }
            None => Ok(&claims.subject),
        }
    }

    /// The account for someone who has no link yet.
    fn adopt(&self, store: &mut Writer, realm: &str, login: &str) -> Result<Identity> {
        let refuse = |problem: &str| Err(Error::Forbidden(format!("{} has no link, and {problem}", quoted(login))));
        // Also in its other forms: a new account would take the name DOMAIN\name from a directory's user.
        let Some(account) = store.find_login(realm, login)? else {
            return match self.create_accounts {
                true => store.create(realm, Identity::user(login)),
                false => refuse("the provider makes no accounts"),
            };
        };
        let own = provider_links::table.filter(provider_links::account_id.eq(&account.id));
        if !self.link_by_login {
            refuse("an account has that name")
        } else if account.kind != USER || account.name.to_lowercase() != login.to_lowercase() {
            refuse("no user has exactly that name")
        } else if own.count().get_result::<i64>(store.conn)? > 0 {
            refuse("the account of that name is linked to someone else")
        } else if store.has_second_factor(&account.id)? || !store.rights_behind(&account)?.is_empty() {
            refuse("the account of that name has a second factor or rights over Palisade")
        } else {
            Ok(account)
        }
    }

    fn with_attributes(&self, mut account: Identity, claims: &Claims) -> Identity {
        let mut fields = BTreeMap::<&str, Vec<AttributeValue>>::new();
        for (its, ours) in &self.attributes {
            fields.entry(ours).or_default().extend(claims.values(its).iter().map(|value| value.as_str().into()));
        }
        fields.into_iter().for_each(|(field, values)| account.set_field(field, values));
        Identity { version: 0, ..account }
    }
}

/// Whether its e-mail address is the address or the login of another account.
fn is_anothers(store: &mut Writer, account: &Identity) -> Result<bool> {
    let Some(email) = &account.email else { return Ok(false) };
    let namesake = store.find_login(&account.partition, email)?;
    Ok(namesake.is_some_and(|other| other.id != account.id) || has_other_holder(store, account, email)?)
}

/// Whether a provider has chosen it a login that applications take for another account, which they know by e-mail
/// address. That is asked at each sign-in, since the other account may have got the address later.
fn is_named_after_another(store: &mut Writer, account: &Identity) -> Result<bool> {
    let is_own_address = account.email.as_ref().is_some_and(|email| fold(email) == fold(&account.name));
    if !account.name.contains('@') || is_own_address || account.directory.is_some() {
        return Ok(false);
    }
    // One with credentials was made here, and its login is the administrator's choice.
    Ok(store.credentials(&account.id)?.is_empty() && has_other_holder(store, account, &account.name)?)
}

fn has_other_holder(store: &mut Writer, account: &Identity, email: &str) -> Result<bool> {
    let query = IdentityQuery { email: Some(email.into()), limit: Some(2), ..IdentityQuery::default() };
    Ok(store.list(&account.partition, ACCOUNT, &query)?.items.iter().any(|holder| holder.id != account.id))
}

fn only_value<'c>(claims: &'c Claims, attribute: &str) -> Result<&'c str> {
    match claims.values(attribute) {
        [value] => Ok(value),
        all => Err(Error::Invalid(format!(
            "the attribute {} must have one value, and has {}",
            quoted(attribute),
            all.len()
        ))),
    }
}
