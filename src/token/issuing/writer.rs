//! From claims to the text of a token: signed, and then encrypted if its party wants that.

use openssl::x509::X509;

use super::Packing;
use crate::base::config::{Limits, Size};
use crate::base::refusal::RefusalCode;
use crate::base::text::quoted;
use crate::claims::{Claims, Format, ProofKey, jwt, saml2, saml11};
use crate::federation::Party;
use crate::keys::SigningKey;
use crate::token::error::TokenError;
use crate::xml::{self, Signer, for_forms};

/// What a request to validate, renew or cancel a token holds beside it, in bytes.
const ENVELOPE: usize = 2 << 10;

/// A token below this part of the room passes none of the limits that follow from the size of a message.
const SURELY_SMALL: usize = 64;

pub(super) struct TokenWriter<'a> {
    pub(super) party: &'a Party,
    pub(super) key: &'a SigningKey,
    pub(super) limits: &'a Limits,
}

impl TokenWriter<'_> {
    pub(super) fn jwt(&self, claims: &Claims, has_roles: bool) -> Result<String, TokenError> {
        if self.party.encryption.is_some() {
            return Err(self.cannot_encrypt("gets only encrypted tokens, and a JWT cannot be encrypted here"));
        }
        let signed = jwt::write(claims, has_roles, self.key)?;
        self.check_size(&signed, claims.format)?;
        Ok(signed)
    }

    pub(super) fn assertion(&self, claims: &Claims, packing: Packing, is_for_sts: bool) -> Result<String, TokenError> {
        let secret_for = match claims.proof {
            // The STS itself finds a secret in the token's ID.
            Some(ProofKey::Secret(_)) if !is_for_sts => Some(self.recipient()?),
            _ => None,
        };
        let key_info = claims.proof.as_ref().map(|proof| proof.key_info(secret_for.as_ref())).transpose()?;
        let signer: Option<&dyn Signer> = if packing == Packing::UnsignedInResponse { None } else { Some(self.key) };
        let write = if claims.format == Format::Saml2 { saml2::write } else { saml11::write };
        let signed = write(claims, key_info.as_deref(), signer)?;
        let signed = if packing == Packing::Alone { for_forms(signed) } else { signed };
        self.check_size(&signed, claims.format)?;

        let Some(encryption) = self.party.encryption else { return Ok(signed) };
        let encrypted = encryption.encrypt(&signed, &*self.recipient()?)?;
        Ok(if claims.format == Format::Saml2 { saml2::wrap_encrypted(&encrypted) } else { encrypted })
    }

    /// The `EncryptedID` for its subject.
    pub(super) fn encrypted_name(&self, claims: &Claims) -> Result<String, TokenError> {
        if claims.format != Format::Saml2 {
            return Err(self.cannot_encrypt("gets only encrypted NameIDs, which needs SAML 2.0"));
        }
        let encrypted = claims.name().encrypt(self.party.name_cipher(), &*self.recipient()?)?;
        Ok(saml2::wrap_encrypted_name(&encrypted))
    }

    fn recipient(&self) -> Result<X509, TokenError> {
        self.party.recipient()?.ok_or_else(|| self.cannot_encrypt("has no certificate to encrypt for"))
    }

    /// A token that we could not read again could be neither validated nor cancelled. It may come back as base64.
    fn check_size(&self, signed: &str, format: Format) -> Result<(), TokenError> {
        let room = self.limits.message_size.0.saturating_sub(ENVELOPE) / 4 * 3;
        let fits = if format == Format::Jwt || signed.len() <= room / SURELY_SMALL {
            signed.len() <= room
        } else {
            xml::parse(signed, &Limits { message_size: Size(room), ..*self.limits }).is_ok()
        };
        if fits {
            return Ok(());
        }
        Err(TokenError::Refused(
            RefusalCode::IssueTooLarge,
            format!(
                "the token would have {} bytes, and be too large to validate within {} (limits.message_size); release \
             fewer roles or attributes to this party",
                signed.len(),
                self.limits.message_size,
            ),
        ))
    }

    fn cannot_encrypt(&self, problem: &str) -> TokenError {
        TokenError::Refused(RefusalCode::IssueCannotEncrypt, format!("the party {} {problem}", quoted(&self.party.id)))
    }
}
