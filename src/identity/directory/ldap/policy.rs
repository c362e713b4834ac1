//! What OpenLDAP's password policies say of the steps in which the server does not apply them itself.
//!
//! An entry can name its policy. Which one holds for the others is said only in the server's configuration.

use std::collections::{BTreeSet, HashMap};

use super::search::Search;
use super::state::MAX_IDLE;
use super::{Dn, Ldap, Record};
use crate::db::Result;

const POLICY: &str = "pwdPolicySubentry";
const ALLOWS_CHANGE: &str = "pwdAllowUserChange";

impl Ldap {
    /// Gives each record the limit on idle time of the policy that it names. A sign-in by certificate makes no bind.
    pub(super) fn add_idle_limits(&self, records: &mut [Record]) -> Result<()> {
        // A server that does not note binds applies no limit, and one without `pwdLockout` none either.
        let named = records.iter().filter(|record| record.has("pwdLastSuccess")).filter_map(|it| it.text(POLICY));
        let dns = BTreeSet::from_iter(named).into_iter().map(str::to_owned).collect();
        let policies = Search::new("(pwdLockout=TRUE)", &[MAX_IDLE]).at(&self.servers, dns)?;
        let limits: HashMap<Dn, &[u8]> =
            policies.iter().filter_map(|policy| Dn::parse(&policy.dn).zip(policy.bytes(MAX_IDLE))).collect();
        for record in records.iter_mut().filter(|_| !limits.is_empty()) {
            if let Some(limit) = record.text(POLICY).and_then(|dn| limits.get(&Dn::parse(dn)?)) {
                record.add(MAX_IDLE, [limit.to_vec()]);
            }
        }
        Ok(())
    }

    /// Whether no policy that may be this person's forbids them to change their password.
    pub(super) fn allows_own_change(&self, person: &Record) -> Result<bool> {
        let search = Search::new("(objectClass=pwdPolicy)", &[ALLOWS_CHANGE, "cn"]);
        let mut policies = search.clone().at(&self.servers, person.texts(POLICY).map(str::to_owned).collect())?;
        if policies.is_empty() {
            policies = search.below(&self.servers, &self.settings.base_dn, self.page_size, false)?;
        }
        let is_default = |policy: &Record| policy.texts("cn").any(|name| name.to_lowercase().contains("default"));
        if policies.iter().any(is_default) {
            policies.retain(is_default);
        }
        Ok(policies.iter().flat_map(|policy| policy.marks(ALLOWS_CHANGE)).all(|it| it.eq_ignore_ascii_case("true")))
    }
}
