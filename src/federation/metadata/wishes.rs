//! Reading what a service provider asks of its tokens.

use super::METADATA;
use crate::claims::{AttributeLabel, given_attribute};
use crate::identity::check_name;
use crate::xml::{Element, Encryption};

const MOST_FORMATS: usize = 16;
const MOST_ATTRIBUTES: usize = 100;

#[derive(Clone, Default)]
pub(in crate::federation) struct Wishes {
    /// None if it reads nothing that we write.
    pub(in crate::federation) cipher: Option<Encryption>,
    /// The cipher is one that it lists, and no guess.
    pub(in crate::federation) names_cipher: bool,
    pub(in crate::federation) name_formats: Vec<String>,
    pub(in crate::federation) attributes: Vec<RequestedAttribute>,
    pub(in crate::federation) signed_assertions: bool,
    /// Notes on the parts that are not used.
    pub(in crate::federation) left_out: Vec<String>,
}

#[derive(Clone)]
pub(in crate::federation) struct RequestedAttribute {
    pub(in crate::federation) name: String,
    pub(in crate::federation) label: AttributeLabel,
    pub(in crate::federation) is_required: bool,
}

impl Wishes {
    /// `key` is the `KeyDescriptor` that is encrypted for.
    pub(super) fn read(roles: &[&Element], key: Option<&Element>) -> Self {
        let wants_signed = |role: &&Element| matches!(role.flag("WantAssertionsSigned"), Ok(Some(true)));
        let mut wishes = Self { signed_assertions: roles.iter().any(wants_signed), ..Self::default() };
        wishes.read_name_formats(roles);
        wishes.read_attributes(roles);
        if let Some(key) = key {
            wishes.read_cipher(key);
        }
        wishes
    }

    fn read_name_formats(&mut self, roles: &[&Element]) {
        let listed = roles.iter().flat_map(|role| role.all(METADATA, "NameIDFormat"));
        let listed = listed.filter_map(|format| format.value().ok()).filter(|format| !format.is_empty());
        let (usable, unusable): (Vec<_>, Vec<_>) = listed.partition(|format| check_name("format", format).is_ok());
        if !unusable.is_empty() || usable.len() > MOST_FORMATS {
            self.left_out
                .push(format!("a NameIDFormat is left out: it is malformed, or comes after {MOST_FORMATS} others"));
        }
        self.name_formats = usable.into_iter().take(MOST_FORMATS).map(str::to_owned).collect();
    }

    fn read_attributes(&mut self, roles: &[&Element]) {
        let lists = roles.iter().flat_map(|role| &role.children);
        let lists = lists.filter(|list| ["AttributeConsumingService", "ClaimTypesRequested"].contains(&list.name));
        let listed = lists.flat_map(|list| &list.children);
        let mut is_any_left_out = false;
        for element in listed.filter(|element| ["RequestedAttribute", "ClaimType"].contains(&element.name)) {
            let Some(requested) = RequestedAttribute::read(element) else {
                is_any_left_out = true;
                continue;
            };
            if let Some(known) = self.attributes.iter_mut().find(|known| known.name == requested.name) {
                known.is_required |= requested.is_required;
            } else if self.attributes.len() < MOST_ATTRIBUTES {
                self.attributes.push(requested);
            } else {
                is_any_left_out = true;
            }
        }
        if is_any_left_out {
            let cause = format!("its name is malformed, or it comes after {MOST_ATTRIBUTES} others");
            self.left_out.push(format!("a requested attribute is not shown: {cause}"));
        }
    }

    /// The list mixes ciphers with ways of wrapping their key. Each sort limits us only if one of it is listed.
    fn read_cipher(&mut self, key: &Element) {
        let listed = key.all(METADATA, "EncryptionMethod").filter_map(|method| given_attribute(method, "Algorithm"));
        let listed = Vec::from_iter(listed.filter_map(|uri| uri.rsplit('#').next()));
        let wrappings = Vec::from_iter(listed.iter().filter(|name| name.starts_with("rsa-")));
        self.names_cipher = listed.iter().any(|name| name.ends_with("-cbc") || name.ends_with("-gcm"));
        // All who decrypt at all can read CBC, while .NET, and so AD FS, has no GCM.
        let guess = Some(Encryption::Aes256Cbc).filter(|_| !self.names_cipher);
        let best = Encryption::ALL.into_iter().find(|cipher| listed.contains(&cipher.name()));
        let can_unwrap = wrappings.is_empty() || wrappings.contains(&&"rsa-oaep-mgf1p");
        self.cipher = best.or(guess).filter(|_| can_unwrap);
        if self.cipher.is_none() {
            let needed = "AES-128 or AES-256, with rsa-oaep-mgf1p";
            self.left_out.push(format!("its encryption key is not used, since its methods do not include {needed}"));
        }
    }
}

impl RequestedAttribute {
    /// From SAML's `RequestedAttribute`, or WS-Federation's `ClaimType`.
    fn read(element: &Element) -> Option<Self> {
        let text = |attribute| {
            let usable = given_attribute(element, attribute).filter(|text| check_name("name", text).is_ok());
            usable.map(str::to_owned)
        };
        let flag = |attribute| element.flag(attribute).ok().flatten();
        Some(Self {
            name: text("Name").or_else(|| text("Uri"))?,
            label: AttributeLabel { name_format: text("NameFormat"), friendly_name: text("FriendlyName") },
            is_required: flag("isRequired") == Some(true) || flag("Optional") == Some(false),
        })
    }
}
