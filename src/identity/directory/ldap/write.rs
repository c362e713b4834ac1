//! Creating, changing and removing entries and their memberships.

use std::collections::BTreeMap;

use ldap3::{Mod, dn_escape};
use zeroize::Zeroizing;

use super::active_directory::unicode_password;
use super::edit::{Edit, Journal, Values};
use super::members::{MEMBER_UID, member_value};
use super::own_password::OwnPassword;
use super::settings::{Mapping, Preset, hold_no_password};
use super::state::{ACCOUNT_CONTROL, DISABLED, PASSWORD};
use super::{Dn, Ldap, dn};
use crate::base::clock::Timestamp;
use crate::base::text::{from_base64, quoted, to_base64};
use crate::db::{Error, Result};
use crate::identity::directory::Entry;
use crate::identity::{AttributeValue, Credential, GROUP, Identity, ROLE, fold};
use crate::keys::{random, random_id};

const NO_SUCH_VALUE: u32 = 16;
const VALUE_EXISTS: u32 = 20;
const CLASS_VIOLATION: u32 = 65;
const NORMAL_ACCOUNT: i64 = 0x200;

/// The classes whose member attribute may not be empty, and that attribute. An empty DN stands in for nobody.
const NEVER_EMPTY: [(&str, &str); 2] = [("groupOfNames", "member"), ("groupOfUniqueNames", "uniqueMember")];

impl Ldap {
    /// Whether the directory has a flag of its own for a disabled account.
    pub(in crate::identity::directory) fn can_disable(&self) -> bool {
        self.is_active_directory()
    }

    /// Whether the entry is the service account, which Active Directory also lets be named by its login.
    pub(in crate::identity::directory) fn binds_as(&self, entry: &Entry) -> bool {
        let Some(bind_dn) = &self.settings.bind_dn else { return false };
        let login = bind_dn.rsplit('\\').next().and_then(|rest| rest.split('@').next()).unwrap_or_default();
        let is_named = |attribute, name: &str| entry.record.texts(attribute).any(|its| fold(its) == fold(name));
        Dn::parse(bind_dn).is_some_and(|dn| Some(dn) == Dn::parse(&entry.record.dn))
            || is_named("userPrincipalName", bind_dn)
            || is_named("sAMAccountName", login)
    }

    pub(in crate::identity::directory) fn create(&self, new: &Identity, journal: &mut Journal) -> Result<Entry> {
        let mapping = self.mapping_of(new)?;
        if self.settings.preset == Preset::Freeipa {
            return Err(Error::Invalid(format!("only FreeIPA's own tools can add {} to it", new.described())));
        }
        let mut attributes: BTreeMap<String, Values> = BTreeMap::new();
        let mut fill = |attribute: &str, values: Values| {
            attributes.entry(attribute.to_ascii_lowercase()).or_insert(values);
        };
        fill("objectClass", mapping.object_classes.iter().map(|class| class.clone().into()).collect());
        fill(&mapping.rdn_attribute, [new.name.clone().into()].into());
        for field in mapping.attributes.keys().filter(|field| !new.field(field).is_empty()) {
            let (attribute, values) = stored_form(mapping, new, field)?;
            fill(attribute, values);
        }
        for attribute in &mapping.required {
            fill(attribute, [filler(mapping, attribute, new)?].into());
        }
        for (_, attribute) in NEVER_EMPTY
            .iter()
            .filter(|(class, _)| mapping.object_classes.iter().any(|own| own.eq_ignore_ascii_case(class)))
        {
            fill(attribute, [Vec::new()].into());
        }
        // Without a password, Active Directory would leave the account disabled, or open to a blank one.
        if self.is_active_directory() && ![GROUP, ROLE].contains(&mapping.kind) {
            fill("unicodePwd", [unicode_password(&format!("Aa1-{}", random_id()?))].into());
            fill(
                ACCOUNT_CONTROL,
                [(NORMAL_ACCOUNT | if new.enabled { 0 } else { DISABLED }).to_string().into()].into(),
            );
        }

        let dn = match self.settings.dn_pattern.as_ref().filter(|_| mapping.kind == crate::identity::USER) {
            Some(pattern) => pattern.replace("{username}", &dn_escape(&new.name)),
            None => format!("{}={},{}", mapping.rdn_attribute, dn_escape(&new.name), mapping.base_dn),
        };
        // A class that we do not know, such as a `group` of the site's own, may demand a member too.
        let unfilled = mapping.member_attributes.first().filter(|it| !attributes.contains_key(&it.to_lowercase()));
        let mut attributes: Vec<_> = attributes.into_iter().map(|(name, values)| (name.into(), values)).collect();
        let mut add = |attributes| journal.apply(&self.servers, &dn, Edit::Add(attributes), (&dn, Edit::Delete), &[]);
        if let Err(refusal) = add(attributes.clone()) {
            let Some(members) = unfilled.filter(|_| matches!(refusal, Error::Invalid(_))) else { return Err(refusal) };
            attributes.push((members.clone().into(), [Vec::new()].into()));
            add(attributes).map_err(|_| refusal)?;
        }
        let entry = self.read_back(mapping, dn)?;
        // A group may still list an earlier entry of this name, whose place the new one must not take.
        self.leave_all(&entry, journal)?;
        Ok(entry)
    }

    /// Writes these fields of `new`.
    pub(in crate::identity::directory) fn update(
        &self,
        old: &Entry,
        new: &Identity,
        fields: &[&str],
        journal: &mut Journal,
    ) -> Result<()> {
        let mapping = self.mapping_of(new)?;
        let mut dn = old.record.dn.clone();
        let mut changes: Vec<(&str, Values)> = Vec::new();
        for field in fields {
            changes.push(if *field == "enabled" {
                let flags = old.record.number(ACCOUNT_CONTROL).unwrap_or(NORMAL_ACCOUNT) & !DISABLED;
                (ACCOUNT_CONTROL, [(flags | if new.enabled { 0 } else { DISABLED }).to_string().into()].into())
            } else {
                stored_form(mapping, new, field)?
            });
        }
        let renamed = fields.contains(&"name");
        let holders = if renamed { self.all_holders(old)? } else { Vec::new() };
        let (old_rdn, parent) = dn::split_first(&old.record.dn);
        if renamed
            && old_rdn
                .split('=')
                .next()
                .is_some_and(|attribute| attribute.eq_ignore_ascii_case(mapping.name_attribute()))
        {
            let rdn = format!("{}={}", mapping.name_attribute(), dn_escape(&new.name));
            dn = format!("{rdn},{parent}");
            journal.apply(
                &self.servers,
                &old.record.dn,
                Edit::Rename(rdn),
                (&dn, Edit::Rename(old_rdn.into())),
                &[],
            )?;
            changes.retain(|(attribute, _)| *attribute != mapping.name_attribute());
        }
        if !changes.is_empty() {
            let before = changes
                .iter()
                .map(|(name, _)| Mod::Replace((*name).into(), old.record.all(name).iter().cloned().collect()))
                .collect();
            let after = changes.into_iter().map(|(name, values)| Mod::Replace(name.into(), values)).collect();
            journal.apply(&self.servers, &dn, Edit::Modify(after), (&dn, Edit::Modify(before)), &[])?;
        }
        // Active Directory keeps its own links right. Elsewhere, groups would go on listing the old name.
        if renamed && !self.is_active_directory() {
            let current = self.read_back(mapping, dn)?;
            self.all_holders(&current)?
                .iter()
                .filter(|stale| holders.iter().all(|own| own.key != stale.key))
                .try_for_each(|stale| self.unlink(&current, stale, journal))?;
            for holder in &holders {
                self.drop_member(old, holder, journal).and_then(|_| self.link(&current, holder, journal))?;
            }
        }
        Ok(())
    }

    pub(in crate::identity::directory) fn remove(&self, entry: &Entry, journal: &mut Journal) -> Result<()> {
        self.leave_all(entry, journal)?;
        journal.postpone(&self.servers, &entry.record.dn, Edit::Delete);
        Ok(())
    }

    pub(in crate::identity::directory) fn set_password(
        &self,
        entry: &Entry,
        password: &Credential,
        now: Timestamp,
        journal: &mut Journal,
    ) -> Result<()> {
        let new = Zeroizing::new(password.secret().to_owned());
        if self.has_ids_of_389() && new.starts_with('{') && new.contains('}') {
            return Err(Error::Invalid("the directory would take a password that begins with {...} for a hash".into()));
        }
        self.make_room_for_password(entry, journal)?;
        let edit = match password.replaced() {
            _ if self.is_active_directory() => Edit::UnicodePassword(new),
            Some(old) => {
                let obstacle = match self.allows_own_change(&entry.record) {
                    Ok(true) => None,
                    Ok(false) => Some("its password policy lets only an administrator change this password".into()),
                    Err(error) => Some(format!("its password policy cannot be read: {error}")),
                };
                Edit::OwnPassword(OwnPassword { old: Zeroizing::new(old.into()), new, obstacle })
            }
            None => Edit::PasswordModify(new),
        };
        journal.postpone(&self.servers, &entry.record.dn, edit);
        // Servers leave this to their clients. Without it the new password would be as old as the last.
        if entry.record.has("shadowLastChange") {
            let today = (now.since(Timestamp::default()).as_secs() / 86_400).to_string();
            let change = Mod::Replace(b"shadowLastChange".to_vec(), [today.into()].into());
            journal.postpone(&self.servers, &entry.record.dn, Edit::IfAllowed(vec![change]));
        }
        if entry.record.number("sambaPwdMustChange") == Some(0) {
            let change = Mod::Replace(b"sambaPwdMustChange".to_vec(), [].into());
            journal.postpone(&self.servers, &entry.record.dn, Edit::IfAllowed(vec![change]));
        }
        Ok(())
    }

    /// A bare `account`, which is how PicketLink keeps an agent, cannot have a password until it has a class for one.
    fn make_room_for_password(&self, entry: &Entry, journal: &mut Journal) -> Result<()> {
        if !entry.record.has("objectClass") || !hold_no_password(entry.record.texts("objectClass")) {
            return Ok(());
        }
        let class: Values = [b"simpleSecurityObject".to_vec()].into();
        let add =
            vec![Mod::Add("objectClass".into(), class.clone()), Mod::Add(PASSWORD.into(), [no_password()?].into())];
        let delete = vec![Mod::Delete("objectClass".into(), class), Mod::Replace(PASSWORD.into(), [].into())];
        let dn = &entry.record.dn;
        journal.apply(&self.servers, dn, Edit::Modify(add), (dn, Edit::Modify(delete)), &[]).map(drop)
    }

    /// Adds one value, and never rewrites the list, so that other writers' changes stay.
    pub(in crate::identity::directory) fn link(
        &self,
        member: &Entry,
        holder: &Entry,
        journal: &mut Journal,
    ) -> Result<()> {
        let attribute = self.member_attributes(holder).into_iter().next().unwrap_or_default();
        let unfit = || Error::Invalid(format!("{} cannot have {} as a member", holder.record.dn, member.record.dn));
        let value: Values =
            [member_value(attribute, member).filter(|_| !attribute.is_empty()).ok_or_else(unfit)?.into()].into();
        let add = Mod::Add(attribute.into(), value.clone());
        let delete = Mod::Delete(attribute.into(), value);
        let dn = &holder.record.dn;
        journal
            .apply(&self.servers, dn, Edit::Modify(vec![add]), (dn, Edit::Modify(vec![delete])), &[VALUE_EXISTS])
            .map(drop)
    }

    pub(in crate::identity::directory) fn unlink(
        &self,
        member: &Entry,
        holder: &Entry,
        journal: &mut Journal,
    ) -> Result<()> {
        if self.drop_member(member, holder, journal)? {
            return Ok(());
        }
        Err(Error::Invalid(format!(
            "{} does not list {}; it may be its primary group",
            holder.record.dn, member.record.dn
        )))
    }

    /// Returns whether the member was listed.
    fn drop_member(&self, member: &Entry, holder: &Entry, journal: &mut Journal) -> Result<bool> {
        let dn = &holder.record.dn;
        let mut dropped = false;
        let mut listed = Vec::new();
        for attribute in self.member_attributes(holder) {
            listed.extend(member_value(attribute, member).map(|value| (attribute, value.to_owned())));
            listed.extend(self.values_with_uid(member, holder, attribute)?.into_iter().map(|value| (attribute, value)));
        }
        for (attribute, value) in listed {
            let value: Values = [value.into()].into();
            let delete = Mod::Delete(attribute.into(), value.clone());
            let reversal = Edit::Modify(vec![Mod::Add(attribute.into(), value)]);
            // Active Directory answers 53 for a member that is not listed.
            let absent = if self.is_active_directory() { 53 } else { NO_SUCH_VALUE };
            let mut code = journal.apply(
                &self.servers,
                dn,
                Edit::Modify(vec![delete.clone()]),
                (dn, reversal.clone()),
                &[absent, NO_SUCH_VALUE, CLASS_VIOLATION],
            )?;
            if code == CLASS_VIOLATION {
                let with_nobody = vec![Mod::Add(attribute.into(), [Vec::new()].into()), delete];
                code = journal.apply(&self.servers, dn, Edit::Modify(with_nobody), (dn, reversal), &[])?;
            }
            dropped |= code == 0;
        }
        Ok(dropped)
    }

    fn leave_all(&self, entry: &Entry, journal: &mut Journal) -> Result<()> {
        self.all_holders(entry)?.iter().try_for_each(|holder| self.drop_member(entry, holder, journal).map(drop))
    }

    fn all_holders(&self, entry: &Entry) -> Result<Vec<Entry>> {
        let found: Vec<Vec<Entry>> =
            self.mappings.iter().map(|mapping| self.holders(mapping, entry)).collect::<Result<_>>()?;
        Ok(found.concat())
    }

    /// The mapped member attributes that this entry's classes allow.
    fn member_attributes(&self, holder: &Entry) -> Vec<&str> {
        let mapped =
            self.mapping(holder.kind()).into_iter().flat_map(|mapping| &mapping.member_attributes).map(String::as_str);
        let usual =
            NEVER_EMPTY.into_iter().chain([("posixGroup", MEMBER_UID)]).filter(|(class, _)| holder.record.is_a(class));
        let usual: Vec<&str> = usual.map(|(_, attribute)| attribute).collect();
        mapped.filter(|name| usual.is_empty() || usual.iter().any(|usual| usual.eq_ignore_ascii_case(name))).collect()
    }

    fn read_back(&self, mapping: &Mapping, dn: String) -> Result<Entry> {
        let unseen = Error::Invalid(format!("{dn} would not match the filter {}", mapping.filter));
        self.read(mapping, &[dn])?.pop().ok_or(unseen)
    }

    fn mapping_of(&self, identity: &Identity) -> Result<&Mapping> {
        self.mapping(&identity.kind)
            .ok_or_else(|| Error::Invalid(format!("the directory cannot hold {}", identity.described())))
    }
}

/// The attribute of a mapped field, and the values to give it.
fn stored_form<'m>(mapping: &'m Mapping, identity: &Identity, field: &str) -> Result<(&'m str, Values)> {
    let attribute = mapping.attributes.get(field).filter(|_| !mapping.read_only.iter().any(|name| name == field));
    let attribute =
        attribute.ok_or_else(|| Error::Invalid(format!("{} is read-only in the directory", quoted(field))))?;
    let bytes = |value: &AttributeValue| match value {
        AttributeValue::Bytes { base64 } => from_base64(base64).unwrap_or_default(),
        other => other.to_string().into(),
    };
    let mut values: Values = identity.field(field).iter().map(bytes).collect();
    if values.is_empty() && mapping.required.iter().any(|name| name.eq_ignore_ascii_case(attribute)) {
        values.insert(filler(mapping, attribute, identity)?);
    }
    Ok((attribute, values))
}

/// A value for an attribute that the schema demands. A mapped one gets a space, which reads back as no value.
fn filler(mapping: &Mapping, attribute: &str, identity: &Identity) -> Result<Vec<u8>> {
    Ok(if attribute.eq_ignore_ascii_case(PASSWORD) {
        no_password()?
    } else if mapping.member_attributes.iter().any(|name| name.eq_ignore_ascii_case(attribute) && name != MEMBER_UID) {
        Vec::new()
    } else if mapping.attributes.values().any(|mapped| mapped.eq_ignore_ascii_case(attribute)) {
        " ".into()
    } else {
        identity.name.clone().into()
    })
}

/// The hash of no password that anyone knows.
fn no_password() -> Result<Vec<u8>> {
    Ok(format!("{{SSHA}}{}", to_base64(random::<28>()?)).into())
}
