//! What a service provider's metadata asks of its tokens. A new party gets the name and the encryption that it asks
//! for. All else is for the operator to give, so it becomes a note with the command that does it.

use super::{Party, Sign};
use crate::base::config::DEFAULT_REALM;
use crate::base::text::quoted;
use crate::claims::{NameId, standard_name_format};
use crate::federation::metadata::{RequestedAttribute, ServiceRole};
use crate::federation::{Entity, MetadataSource};
use crate::xml::Encryption;

/// The sources for well-known attributes, by the last part of their names in lower case.
const SOURCES: [(&str, &[&str]); 7] = [
    ("email", &["mail", "email", "emailaddress", "0.9.2342.19200300.100.1.3", "1.2.840.113549.1.9.1"]),
    ("first_name", &["givenname", "firstname", "first_name", "2.5.4.42"]),
    ("last_name", &["sn", "surname", "lastname", "last_name", "2.5.4.4"]),
    ("login", &["uid", "username", "0.9.2342.19200300.100.1.1"]),
    ("groups", &["groups", "memberof", "ismemberof", "1.3.6.1.4.1.5923.1.5.1.1"]),
    ("scoped:login", &["edupersonprincipalname", "1.3.6.1.4.1.5923.1.1.1.6"]),
    ("scoped:id", &["subject-id"]),
];

impl Party {
    /// Replaces its addresses and certificates by those that it publishes. What the operator chose stays, and
    /// a party that is not yet stored also gets the name and the encryption that it asks for.
    pub(crate) fn take_from(&mut self, entity: &Entity) {
        let sso = self.sso.get_or_insert_default();
        let published = entity.service.clone().unwrap_or_default();
        sso.acs = published.sso.acs;
        sso.wsfed = published.sso.wsfed;
        sso.slo = published.sso.slo;
        sso.certificates = published.sso.certificates;
        sso.name = sso.name.take().or(published.sso.name);
        if published.sso.require_signed_requests && !sso.require_signed_requests {
            // `AuthnRequestsSigned` says nothing of logout messages.
            sso.require_signed_logout = Some(sso.signs_logout());
            sso.require_signed_requests = true;
        }
        if let Some(source) = &mut sso.metadata {
            source.valid_until = entity.valid_until;
        }
        self.certificate = published.encryption_certificate.or(self.certificate.take());
        let is_stored = self.version > 0;
        if !is_stored {
            self.follow_wishes(entity);
        }
    }

    /// A file that names only the metadata's URL must not undo what was read from there.
    pub(super) fn keep_fetched_metadata(&mut self, old: &Self) {
        let (Some(sso), Some(fetched)) = (&mut self.sso, &old.sso) else { return };
        if let Some(source) = &mut sso.metadata {
            source.keep_end(fetched.metadata.as_ref());
        }
        if sso.addresses().next().is_some() || !MetadataSource::is_same(&sso.metadata, &fetched.metadata) {
            return;
        }
        sso.acs.clone_from(&fetched.acs);
        sso.wsfed.clone_from(&fetched.wsfed);
        sso.slo.clone_from(&fetched.slo);
        sso.certificates.clone_from(&fetched.certificates);
        sso.metadata.clone_from(&fetched.metadata);
        sso.name = sso.name.take().or(fetched.name.clone());
        if fetched.require_signed_requests && !sso.require_signed_requests {
            sso.require_signed_logout = sso.require_signed_logout.or(fetched.require_signed_logout);
            sso.require_signed_requests = true;
        }
        self.certificate = old.certificate.clone().or(self.certificate.take());
    }

    /// Only for a new party. Under another name, a service provider would take its people for strangers.
    fn follow_wishes(&mut self, entity: &Entity) {
        let Some(service) = &entity.service else { return };
        self.encryption = service.cipher();
        self.name_id = service.name_id().unwrap_or_default();
    }

    /// What its metadata has, and it has not got.
    pub(crate) fn notes_on(&self, entity: &Entity, realm: &str) -> Vec<String> {
        let Some(service) = &entity.service else { return Vec::new() };
        let advice = Advice { party: self, service, realm };
        let mut notes = service.wishes.left_out.clone();
        notes.extend(advice.on_encryption());
        notes.extend(advice.on_name());
        notes.extend(advice.on_signature());
        notes.extend(service.wishes.attributes.iter().filter_map(|requested| advice.on_attribute(requested)));
        notes
    }
}

impl ServiceRole {
    fn cipher(&self) -> Option<Encryption> {
        self.encryption_certificate.as_ref().and(self.wishes.cipher)
    }

    /// Formats are listed in the order of preference.
    fn name_id(&self) -> Option<NameId> {
        self.wishes.name_formats.iter().find_map(|format| NameId::with_format(format))
    }
}

struct Advice<'a> {
    party: &'a Party,
    service: &'a ServiceRole,
    realm: &'a str,
}

impl Advice<'_> {
    fn on_encryption(&self) -> Option<String> {
        let cipher = self.service.cipher()?;
        match self.party.encryption {
            None => {
                let command = self.command(&[("encryption", cipher.name())]);
                Some(format!(
                    "it has an encryption key, but its assertions go in the clear. To encrypt them: {command}"
                ))
            }
            Some(used) if used == cipher && !self.service.wishes.names_cipher => {
                let command = self.command(&[("encryption", Encryption::Aes256Gcm.name())]);
                Some(format!(
                    "it names no cipher, so its assertions get {}. If it can read GCM: {command}",
                    used.name()
                ))
            }
            Some(_) => None,
        }
    }

    fn on_name(&self) -> Option<String> {
        let own = self.party.name_format();
        let is_own = |format: &&String| {
            standard_name_format(format).unwrap_or(format) == standard_name_format(own).unwrap_or(own)
        };
        let listed = &self.service.wishes.name_formats;
        let others = Vec::from_iter(listed.iter().filter(|format| !is_own(format)));
        let command = match NameId::with_format(others.first()?) {
            Some(kind) if self.party.name_id_format.is_none() => self.command(&[("name-id", kind.as_str())]),
            _ => self.command(&[("name-id", "SOURCE"), ("name-id-format", others.first()?)]),
        };
        let others = Vec::from_iter(others.iter().map(|format| quoted(format))).join(", ");
        Some(format!(
            "its NameID has the format {}, and not its NameIDFormat {others}. To change that: {command}",
            quoted(own)
        ))
    }

    fn on_signature(&self) -> Option<String> {
        let is_unmet = self.service.wishes.signed_assertions && self.party.sso.as_ref()?.sign == Sign::Response;
        let command = self.command(&[("sign", "both")]);
        is_unmet
            .then(|| format!("it wants signed assertions, but only the response is signed. To sign both: {command}"))
    }

    fn on_attribute(&self, requested: &RequestedAttribute) -> Option<String> {
        let RequestedAttribute { name, label, is_required } = requested;
        if self.party.attributes.contains_key(name) || self.party.is_reserved(name) {
            return None;
        }
        let verb = if *is_required { "requires" } else { "asks for" };
        let also = label.friendly_name.as_ref().map(|name| format!(" ({})", quoted(name))).unwrap_or_default();
        let note = format!("it {verb} the attribute {}{also}, which is not released", quoted(name));
        // A flag would read what follows the sign as the source.
        if name.contains('=') {
            return Some(format!("{note}. Release it with palisade apply"));
        }
        let source = format!("{name}={}", likely_source(requested));
        let name_format = label.name_format.as_ref().map(|format| format!("{name}={format}"));
        let friendly_name = label.friendly_name.as_ref().map(|friendly| format!("{name}={friendly}"));
        let flags = crate::xml::given(&[
            ("attribute", Some(&source)),
            ("attribute-name-format", name_format.as_deref()),
            ("attribute-friendly-name", friendly_name.as_deref()),
        ]);
        Some(format!("{note}. To release it: {}", self.command(&flags)))
    }

    /// It will be pasted into a shell, and the metadata's author has chosen words in it.
    fn command(&self, flags: &[(&str, &str)]) -> String {
        let mut words = Vec::new();
        let realm = Some(("realm", self.realm)).filter(|_| self.realm != DEFAULT_REALM);
        for (flag, value) in flags.iter().copied().chain(realm) {
            let joint = if value.starts_with('-') { '=' } else { ' ' };
            words.push(format!("--{flag}{joint}{}", shell_word(value)));
        }
        let flags = words.join(" ");
        let id = shell_word(&self.party.id);
        if self.party.id.starts_with('-') {
            return format!("palisade party set {flags} -- {id}");
        }
        format!("palisade party set {id} {flags}")
    }
}

/// A guess, which the operator sees before running the command.
fn likely_source(requested: &RequestedAttribute) -> String {
    let last_part = requested.name.rsplit([':', '/']).next().unwrap_or_default();
    let known = SOURCES.iter().find(|(_, names)| names.contains(&last_part.to_ascii_lowercase().as_str()));
    match known {
        Some((source, _)) => (*source).into(),
        None => {
            // A number says nothing, and its friendly name is usually the one in a directory.
            let friendly = requested.label.friendly_name.as_deref().filter(|_| requested.name.starts_with("urn:oid:"));
            format!("attribute:{}", friendly.unwrap_or(last_part))
        }
    }
}

fn shell_word(text: &str) -> String {
    if text.chars().all(|c| c.is_ascii_alphanumeric() || "-_.:/=@".contains(c)) && !text.starts_with('=') {
        return text.into();
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}
