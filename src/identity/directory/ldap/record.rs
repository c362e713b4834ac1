//! An entry's attributes as a server or an LDIF file gives them, and what they say about an account's state.

use std::collections::BTreeMap;

use crate::clock::Timestamp;
use crate::identity::AttributeValue;
use crate::text::{is_xml_char, to_base64};

/// Active Directory's flags.
pub(super) const ACCOUNT_CONTROL: &str = "userAccountControl";
pub(super) const DISABLED: i64 = 0x2;
const COMPUTED_CONTROL: &str = "msDS-User-Account-Control-Computed";
const LOCKED: i64 = 0x10;

/// What is asked for, beside the mapped attributes. A server ignores those that it does not know.
pub(super) const STATE: [&str; 11] = [
    ACCOUNT_CONTROL,
    COMPUTED_CONTROL,
    "accountExpires",
    "nsAccountLock",
    "objectClass",
    "objectSid",
    "primaryGroupID",
    "pwdAccountLockedTime",
    "pwdChangedTime",
    "pwdLastSet",
    "shadowExpire",
];

#[derive(Clone, Default)]
pub(crate) struct Record {
    pub(crate) dn: String,
    /// By name in lower case.
    attributes: BTreeMap<String, Vec<Vec<u8>>>,
}

impl Record {
    pub(crate) fn new(dn: String, attributes: impl IntoIterator<Item = (String, Vec<Vec<u8>>)>) -> Self {
        let mut record = Self { dn, attributes: BTreeMap::new() };
        attributes
            .into_iter()
            .for_each(|(name, values)| record.attributes.entry(name.to_ascii_lowercase()).or_default().extend(values));
        record
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.attributes.keys().map(String::as_str)
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.attributes.contains_key(&name.to_ascii_lowercase())
    }

    pub(crate) fn all(&self, name: &str) -> &[Vec<u8>] {
        self.attributes.get(&name.to_ascii_lowercase()).map_or(&[], Vec::as_slice)
    }

    pub(crate) fn bytes(&self, name: &str) -> Option<&[u8]> {
        self.all(name).first().map(Vec::as_slice)
    }

    /// The values that are text. PicketLink writes one space where there is no value, so blank ones are left out.
    pub(crate) fn texts(&self, name: &str) -> impl Iterator<Item = &str> + use<'_> {
        self.all(name)
            .iter()
            .filter_map(|value| std::str::from_utf8(value).ok())
            .map(str::trim)
            .filter(|text| !text.is_empty())
    }

    pub(crate) fn text(&self, name: &str) -> Option<&str> {
        self.texts(name).next()
    }

    /// The values as text or, if any of them is not, as bytes.
    pub(crate) fn values(&self, name: &str) -> Vec<AttributeValue> {
        if self.all(name).iter().all(|value| std::str::from_utf8(value).is_ok_and(|text| text.chars().all(is_xml_char)))
        {
            return self.texts(name).map(Into::into).collect();
        }
        self.all(name).iter().map(|value| AttributeValue::Bytes { base64: to_base64(value) }).collect()
    }

    pub(crate) fn is_a(&self, class: &str) -> bool {
        self.texts("objectClass").any(|found| found.eq_ignore_ascii_case(class))
    }

    pub(super) fn number(&self, name: &str) -> Option<i64> {
        self.text(name)?.parse().ok()
    }

    pub(in crate::identity::directory) fn has_account_flags(&self) -> bool {
        self.number(ACCOUNT_CONTROL).is_some()
    }

    /// Neither disabled nor locked, by the marks of Active Directory, OpenLDAP's password policy and 389 DS.
    pub(crate) fn is_enabled(&self) -> bool {
        let flag = |name, bit| self.number(name).is_some_and(|flags| flags & bit != 0);
        let locked_by_389 = self.text("nsAccountLock").is_some_and(|value| value.eq_ignore_ascii_case("true"));
        !(flag(ACCOUNT_CONTROL, DISABLED)
            || flag(COMPUTED_CONTROL, LOCKED)
            || self.has("pwdAccountLockedTime")
            || locked_by_389)
    }

    pub(crate) fn expires_at(&self) -> Option<Timestamp> {
        // In tenths of a microsecond since 1601. Both zero and the largest number mean never.
        let windows = self
            .number("accountExpires")
            .filter(|ticks| (1..i64::MAX).contains(ticks))
            .map(|ticks| ticks / 10 - 11_644_473_600_000_000);
        let shadow =
            self.number("shadowExpire").filter(|days| *days >= 0).map(|days| days.saturating_mul(86_400_000_000));
        windows.into_iter().chain(shadow).min().map(|micros| Timestamp::from_micros(micros).to_millis())
    }

    pub(super) fn password_stamp(&self) -> Vec<u8> {
        self.bytes("pwdLastSet").or(self.bytes("pwdChangedTime")).unwrap_or_default().to_vec()
    }

    /// Reads a generalised time such as `20300131170000Z`, which servers write in UTC.
    pub(super) fn time(&self, name: &str) -> Option<Timestamp> {
        let time = jiff::civil::DateTime::strptime("%Y%m%d%H%M%S", self.text(name)?.get(..14)?).ok()?;
        time.to_string().parse().ok()
    }
}
