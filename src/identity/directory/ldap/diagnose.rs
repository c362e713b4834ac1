//! Naming the usual mistakes in a directory's settings.

use super::search::{Answer, Search};
use super::servers::{Use, wait_for};
use super::settings::{Mapping, Preset};
use super::{Entry, Ldap, equals};
use crate::base::text::quoted;
use crate::db::{Error, Result};
use crate::identity::{GROUP, USER};

/// The capability by which Active Directory makes itself known.
const ACTIVE_DIRECTORY: &str = "1.2.840.113556.1.4.800";

impl Ldap {
    /// Every server is tried, since one that is wrong would show only when the others are down.
    pub(super) fn check_setup(&self) -> Result<()> {
        self.refuse_catalog_port()?;
        for url in self.servers.urls.clone() {
            let servers = self.servers.clone();
            wait_for(async move {
                servers
                    .connect(&url, Use::Reading)
                    .await
                    .map(drop)
                    .map_err(|cause| Error::Invalid(format!("{url}: {cause}")))
            })?;
        }
        let root = Search::root(&self.servers, &["namingContexts", "supportedCapabilities", "vendorName"])?;
        let is_389 = root.text("vendorName").is_some_and(|vendor| vendor.starts_with("389"));
        if root.texts("supportedCapabilities").any(|id| id == ACTIVE_DIRECTORY) != self.is_active_directory() {
            let other = if is_389 { "389ds or freeipa" } else { "openldap" };
            let (is, preset) = if self.is_active_directory() { ("is not", other) } else { ("is", "active-directory") };
            return Err(Error::Invalid(format!("this server {is} Active Directory; use the preset {preset}")));
        }
        for mapping in &self.mappings {
            let holds = Vec::from_iter(root.texts("namingContexts")).join("; ");
            let sample = self.query(mapping, "").below(&self.servers, &mapping.base_dn, 3, true);
            let sample = sample.map_err(|error| Error::Invalid(format!("{error}. The server holds: {holds}")))?;
            let count = sample.len();
            let base = &mapping.base_dn;
            if is_389 && sample.iter().any(|record| !record.has(self.id_attribute())) {
                let preset = if self.settings.preset == Preset::Ds389 { "freeipa" } else { "389ds or freeipa" };
                return Err(Error::Invalid(format!(
                    "the {}s below {base} show no {}: use the preset {preset}, or let the service account read it",
                    mapping.kind,
                    self.id_attribute()
                )));
            }
            let sample = self.entries(mapping, sample)?;
            if mapping.kind == USER {
                self.check_password_marks(&sample)?;
            }
            self.note_gaps(mapping, &sample)?;
            if sample.is_empty() {
                let cause = match count {
                    0 => format!(
                        "no {} is visible below {base}: check the base DN, the object classes and the service account's rights",
                        mapping.kind
                    ),
                    _ => format!(
                        "the first {}s below {base} have no {}: map name to another attribute",
                        mapping.kind,
                        mapping.name_attribute()
                    ),
                };
                // A directory that is to be filled through Palisade may start empty.
                if mapping.kind == USER && !self.settings.writable {
                    return Err(Error::Invalid(cause));
                }
                self.servers.trace.note(|| format!("note: {cause}"));
            }
        }
        Ok(())
    }

    /// Whether the first users would show that their password has been reset.
    fn check_password_marks(&self, sample: &[Entry]) -> Result<()> {
        if sample.is_empty() || !sample.iter().all(|user| self.hides_password_changes(user)) {
            return Ok(());
        }
        self.refuse_catalog(
            "its users show no pwdLastSet: it is a global catalog, or the service account may not read that",
        )?;
        let remedy = if self.is_active_directory() {
            "attach each domain's own controllers"
        } else {
            "turn on passwordTrackUpdateTime, and let the service account read pwdUpdateTime and modifyTimestamp"
        };
        self.servers.trace.note(|| {
            format!(
                "warning: a password reset cannot be seen, so it ends tokens only once the new password signs in; \
                 to end them at once, {remedy}"
            )
        });
        Ok(())
    }

    /// Notes the settings that give nothing for the first entries.
    fn note_gaps(&self, mapping: &Mapping, sample: &[Entry]) -> Result<()> {
        let kind = mapping.kind;
        let trace = &self.servers.trace;
        let is_absent =
            |attribute: &&String| !sample.is_empty() && sample.iter().all(|entry| !entry.record.has(attribute));
        for attribute in mapping.attributes.values().filter(is_absent) {
            trace.note(|| {
                format!("note: the first {kind}s have no {attribute}; if that is an alias, map its first name")
            });
        }
        if let Some(attribute) = self.settings.member_of_attribute.as_ref().filter(is_absent)
            && let Some(groups) = self.mapping(GROUP).filter(|_| kind == USER)
        {
            for entry in sample {
                if !self.holders(groups, entry)?.is_empty() {
                    let dn = &entry.record.dn;
                    trace.note(|| format!("note: {dn} is in groups and has no {attribute}; unset member_of_attribute"));
                }
            }
        }
        Ok(())
    }

    /// Looks for the account more widely, and fails with the reason if it is there after all.
    pub(super) fn explain_missing(&self, login: &str) -> Result<()> {
        let Some(users) = self.mapping(USER) else { return Ok(()) };
        let name = users.name_attribute();
        let any: String = [name, "uid", "cn", "mail", "sAMAccountName", "userPrincipalName"]
            .iter()
            .map(|attribute| equals(attribute, login))
            .collect();
        let search = Search::new(&format!("(|{any})"), &[name, "objectClass"]);
        let (Answer::Whole(found) | Answer::Part(found)) =
            search.within_limits(&self.servers, &self.settings.base_dn, self.page_size, false)?;
        let Some(record) = found.first() else { return Ok(()) };
        let cause = match record.text(name) {
            None => format!("has no {name}, which is the login name"),
            Some(own) if !own.eq_ignore_ascii_case(login) => {
                format!("signs in by its {name}, which is {}", quoted(own))
            }
            Some(_) if super::Dn::parse(&record.dn).is_none_or(|dn| !dn.is_within(&users.base)) => {
                format!("is not below {}", users.base_dn)
            }
            Some(_) if self.settings.dn_pattern.is_some() => {
                format!("is not where dn_pattern says, or does not match {}", users.filter)
            }
            Some(_) => format!("does not match {}, or an account kept in Palisade has its name", users.filter),
        };
        Err(Error::Invalid(format!("{} {cause}", record.dn)))
    }
}
