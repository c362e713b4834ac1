//! Who has an e-mail address. Applications may know people by it, so a provider's person must not get another's.

use diesel::prelude::*;

use super::{ACCOUNT, Identity, IdentityQuery, Reader, Writer, fold};
use crate::db::Result;
use crate::db::tables::{identities, provider_links};

impl Reader<'_> {
    /// Says why `account` cannot be known by `address`, if another account has it as its login or address, or may have.
    pub(crate) fn rival_for_address(&mut self, account: &Identity, address: &str) -> Result<Option<String>> {
        let realm = &account.partition;
        let query = IdentityQuery { email: Some(address.into()), limit: Some(2), ..IdentityQuery::default() };
        let mut holders = self.list(realm, ACCOUNT, &query)?.items;
        holders.extend(self.find_login(realm, address)?);
        // An address that was set here for a directory's account is in no listing of a directory that cannot list.
        let of_directories = identities::table
            .filter(identities::partition.eq(realm))
            .filter(identities::directory_id.is_not_null())
            .filter(identities::email_key.eq(fold(address)));
        let is_kept_here = of_directories.count().get_result::<i64>(self.conn)? > 0;
        if is_kept_here || holders.iter().any(|holder| holder.id != account.id) {
            return Ok(Some("another account has that address".into()));
        }
        let unsearchable = self.directory_with_hidden_addresses(realm)?;
        Ok(unsearchable.map(|name| format!("the directory {name} has no email_query to say who has that address")))
    }

    /// Whether it has no way in but a provider, which may then have chosen its login and its address.
    pub(crate) fn has_only_providers(&mut self, account: &Identity) -> Result<bool> {
        Ok(account.directory.is_none() && self.credentials(&account.id)?.is_empty())
    }
}

impl Writer<'_> {
    /// Signs out the providers' people who go by the address that `account` has just got.
    pub(super) fn reclaim_address(&mut self, account: &Identity) -> Result<()> {
        let login = Some(&account.name).filter(|login| login.contains('@'));
        let addresses = Vec::from_iter(account.email.iter().chain(login).map(|address| fold(address)));
        if addresses.is_empty() {
            return Ok(());
        }
        // From the links, so that a realm without any pays for no search of its accounts.
        let links = provider_links::table.filter(provider_links::realm.eq(&account.partition));
        if links.select(provider_links::account_id).first::<String>(self.conn).optional()?.is_none() {
            return Ok(());
        }
        let users = identities::table.filter(identities::partition.eq(&account.partition));
        let users = users.filter(identities::kind.eq(super::USER)).select(identities::id);
        let mut namesakes: Vec<String> = users.filter(identities::email_key.eq_any(&addresses)).load(self.conn)?;
        namesakes.extend(users.filter(identities::name_key.eq_any(&addresses)).load::<String>(self.conn)?);
        for id in namesakes.into_iter().filter(|id| *id != account.id) {
            let own_links = provider_links::table.filter(provider_links::account_id.eq(&id));
            let is_linked = own_links.count().get_result::<i64>(self.conn)? > 0;
            if is_linked
                && let Some(person) = self.identity(&id)?
                && self.has_only_providers(&person)?
            {
                self.end_tokens(&id)?;
            }
        }
        Ok(())
    }
}
