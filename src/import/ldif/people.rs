//! The account that a person's entry becomes.

use super::Export;
use super::parse::Entry;
use crate::base::text::quoted;
use crate::identity::{Credential, Identity, Record};
use crate::import::accounts::Account;

const FIELDS: [(&str, &str); 3] = [("first_name", "givenName"), ("last_name", "sn"), ("email", "mail")];

impl<'a> Export<'a> {
    /// The login, and the attribute that has it.
    pub(super) fn login<'r>(&self, record: &'r Record) -> Option<(&'r str, &'a str)> {
        let usual = vec!["uid", "sAMAccountName", "cn"];
        let candidates = self.options.login_attribute.as_deref().map_or(usual, |named| vec![named]);
        candidates.into_iter().find_map(|attribute| Some((record.text(attribute)?, attribute)))
    }

    pub(super) fn account(&self, entry: &Entry) -> Result<Account, String> {
        let record = &entry.record;
        let (login, _) = self.login(record).ok_or_else(|| format!("{} has no login name", quoted(&record.dn)))?;
        let account = self.account_without_groups(entry, login, &mut Vec::new());
        Ok(Account { groups: self.groups.around(record, login), ..account })
    }

    pub(super) fn account_without_groups(&self, entry: &Entry, login: &str, left_out: &mut Vec<String>) -> Account {
        let record = &entry.record;
        let mut report = |what: String| left_out.push(format!("line {}, {}: {what}", entry.line, quoted(login)));
        if !entry.by_url.is_empty() {
            report(format!("{:.200}, whose value is a URL", entry.by_url.join(", ")));
        }
        let mut identity = Identity::user(login);
        let named = self.options.attributes.iter().map(|name| (name.as_str(), name.as_str()));
        for (field, attribute) in FIELDS.into_iter().chain(named) {
            identity.set_field(field, record.values(attribute));
        }
        identity.expires_at = record.expires_at();
        // Leaving a locked password out would not lock an account that has one here already.
        identity.enabled = record.disabled_by().is_none() && !record.has_locked_password();
        // An account here has no such state. What would end by itself there lasts until somebody enables it.
        if let Some(cause) = self.passing_objection(entry) {
            identity.enabled = false;
            report(format!("signing in, because of {cause}; the account is disabled"));
        }
        Account {
            sets_enabled: !identity.enabled,
            password_hash: password(record, &mut report),
            password_expires_at: self.policies.password_expires_at(record),
            ..Account::new(identity)
        }
    }

    fn passing_objection(&self, Entry { record, by_url, .. }: &Entry) -> Option<&'static str> {
        let is_state = |name: &String| {
            let mut states = crate::identity::STATE_ATTRIBUTES.iter().chain(&super::policies::ATTRIBUTES);
            states.any(|state| state.eq_ignore_ascii_case(name.split(';').next().unwrap_or_default()))
        };
        if by_url.iter().any(is_state) {
            return Some("a state that is given as a URL");
        }
        // The server keeps the time of a lockout that has run out. OpenLDAP writes the year 0 for a lasting one.
        let may_have_lapsed = |name: &&str| {
            ["lockoutTime", "pwdAccountLockedTime"].contains(name)
                && !record.marks(name).any(|time| time.starts_with("0000"))
        };
        let lockout = record.disabled_by().filter(may_have_lapsed);
        lockout.or(record.held_back_by(self.now)).or_else(|| self.policies.objection(record, self.now))
    }
}

fn password(record: &Record, report: &mut impl FnMut(String)) -> Option<Credential> {
    let values = record.all("userPassword").iter().filter_map(|value| std::str::from_utf8(value).ok());
    let mut all = values.filter(|value| !value.is_empty()).map(Credential::from_ldap);
    let has_several = all.clone().nth(1).is_some();
    let usable = all.clone().find_map(Result::ok);
    match (&usable, all.find_map(Result::err)) {
        (None, Some(problem)) => report(format!("the password ({problem})")),
        (None, None) => report("the password, which the file does not hold".into()),
        (Some(_), _) if has_several => report("all but one of several passwords".into()),
        (Some(_), _) => {}
    }
    usable
}
