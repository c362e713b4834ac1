//! A role that another member has given is an invitation until the person accepts it. It gives its permissions in the
//! manager, but is in none of their tokens, and the organization does not see their e-mail address.

use std::collections::BTreeSet;

use super::activity::{About, record};
use super::error::{ManagerError, Result};
use super::roles::Role;
use super::{ManagerCaller, quotas};

use crate::identity::{AttributeValue, GRANT, INVITED, Identity, Reader, Relationship, Writer, fold};

pub(super) fn is_invitation(grant: &Relationship) -> bool {
    grant.attributes.contains_key(INVITED)
}

pub(super) fn mark(grant: &mut Relationship) {
    grant.attributes.insert(INVITED.into(), vec![AttributeValue::Boolean(true)]);
}

/// The organizations that wait for the account to accept.
pub(super) fn of(store: &mut Reader, account: &Identity) -> Result<BTreeSet<String>> {
    Ok(own_grants(store, account)?.into_iter().filter(is_invitation).filter_map(|grant| grant.qualifier).collect())
}

/// Whether a role that the caller gives to the account is an invitation. It is refused if the account has too many.
pub(super) fn is_needed(
    store: &mut Reader,
    caller: &ManagerCaller,
    account: &Identity,
    organization: &str,
) -> Result<bool> {
    if caller.is_administrator || caller.account_id.as_ref() == Some(&account.id) {
        return Ok(false);
    }
    let waiting = of(store, account)?;
    if waiting.contains(organization) {
        return Ok(true);
    }
    if !grants_in(store, account, organization)?.is_empty() {
        return Ok(false);
    }
    let most = store.node.settings().manager.quotas.invitations;
    if waiting.len() >= most {
        return Err(quotas::exceeded("invitations", format_args!("An account can have {most} open invitations")));
    }
    Ok(true)
}

/// Only the person can.
pub(super) fn accept(store: &mut Writer, caller: &ManagerCaller, organization: &str, user: &str) -> Result<()> {
    let account = own_account(store, caller, organization, user)?.ok_or_else(ManagerError::denied)?;
    if confirm(store, &account, organization)? {
        record(store, caller, About::Organization(organization), "AcceptInvitation", None)?;
    }
    Ok(())
}

/// Makes a member of someone who is invited, with no check of the caller. False if they were not.
pub(super) fn confirm(store: &mut Writer, account: &Identity, organization: &str) -> Result<bool> {
    let mut was_invited = false;
    for mut grant in grants_in(store, account, organization)?.into_iter().filter(is_invitation) {
        grant.attributes.remove(INVITED);
        store.update_relationship(grant)?;
        was_invited = true;
    }
    Ok(was_invited)
}

/// The caller's account, if `user` names it and it has a role of its own in the organization.
pub(super) fn own_account(
    store: &mut Reader,
    caller: &ManagerCaller,
    organization: &str,
    user: &str,
) -> Result<Option<Identity>> {
    let Some(id) = &caller.account_id else { return Ok(None) };
    let account = store.existing(id)?;
    let is_own = fold(&account.name) == fold(user) && !grants_in(store, &account, organization)?.is_empty();
    Ok(is_own.then_some(account))
}

fn grants_in(store: &mut Reader, account: &Identity, organization: &str) -> Result<Vec<Relationship>> {
    let mut all = own_grants(store, account)?;
    all.retain(|grant| grant.qualifier.as_deref() == Some(organization));
    Ok(all)
}

/// Those of organization roles, and not through a group.
fn own_grants(store: &mut Reader, account: &Identity) -> Result<Vec<Relationship>> {
    let is_meant = |(grant, role): &(Relationship, Identity)| grant.kind == GRANT && Role::of(role).is_some();
    Ok(store.outgoing(account)?.into_iter().filter(is_meant).map(|(grant, _)| grant).collect())
}
