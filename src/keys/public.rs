//! Public keys that signatures are checked with, and their JSON Web Key form.

use jsonwebtoken::{Algorithm, DecodingKey};
use openssl::bn::{BigNum, BigNumContext};
use openssl::ec::{EcGroup, EcKey, PointConversionForm};
use openssl::ecdsa::EcdsaSig;
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{Id, PKey, Public};
use openssl::rsa::Rsa;
use openssl::sign::Verifier;
use openssl::x509::X509Ref;
use serde_json::{Value, json};

use crate::base::text::{from_base64, to_base64_url};
use crate::xml::VerifyingKey;

/// A caller chooses some of the keys that we verify with, and the cost grows with the size.
const MOST_BITS: u32 = 8192;

const CURVES: [(&str, Nid); 2] = [("P-256", Nid::X9_62_PRIME256V1), ("P-384", Nid::SECP384R1)];

/// A key that is strong enough, loaded for both verifiers.
pub(crate) struct PublicKey {
    pub(crate) xml: VerifyingKey,
    pub(crate) jwt: DecodingKey,
    /// The JWT algorithms that go with the key. A token's header only chooses among them.
    pub(crate) algorithms: &'static [Algorithm],
    key: PKey<Public>,
}

impl PublicKey {
    /// `allow_weak` admits its signatures with SHA-1, and RSA-1024.
    pub(crate) fn new(key: &PKey<Public>, allow_weak: bool) -> Result<Self, String> {
        use Algorithm::{ES256, ES384, PS256, PS384, PS512, RS256, RS384, RS512};
        if key.bits() > MOST_BITS {
            return Err(format!("the key has more than {MOST_BITS} bits"));
        }
        let xml = VerifyingKey::new(key, allow_weak)?;
        let (jwt, algorithms): (_, &[Algorithm]) = match key.rsa() {
            Ok(rsa) => (
                DecodingKey::from_rsa_raw_components(&rsa.n().to_vec(), &rsa.e().to_vec()),
                &[RS256, RS384, RS512, PS256, PS384, PS512],
            ),
            Err(_) => match curve_point(key).map_err(|error| error.to_string())? {
                (Some("P-256"), point) => (DecodingKey::from_ec_der(&point), &[ES256]),
                (Some(_), point) => (DecodingKey::from_ec_der(&point), &[ES384]),
                (None, point) => (DecodingKey::from_ec_der(&point), &[]),
            },
        };
        Ok(Self { xml, jwt, algorithms, key: key.clone() })
    }

    pub(crate) fn of(certificate: &X509Ref, allow_weak: bool) -> Result<Self, String> {
        Self::new(&certificate.public_key().map_err(|_| "the certificate's key cannot be read")?, allow_weak)
    }

    /// Reads one certificate or one public key.
    pub(crate) fn from_pem(pem: &str, allow_weak: bool) -> Result<Self, String> {
        if let Some(key) = crate::base::pem::read_public_key(pem.as_bytes()) {
            return Self::new(&key, allow_weak);
        }
        match crate::base::pem::read_certificates(pem.as_bytes()).as_deref() {
            Ok([certificate]) => Self::of(certificate, allow_weak),
            _ => Err("each key must be one certificate or one public key, as PEM".into()),
        }
    }

    pub(crate) fn allows_sha1(&self) -> bool {
        self.xml.allows_sha1()
    }

    pub(crate) fn is(&self, other: &PKey<Public>) -> bool {
        self.key.public_eq(other)
    }

    /// Whether it made this signature over plain bytes. ECDSA's two numbers may be side by side, or DER.
    pub(crate) fn has_signed(&self, message: &[u8], digest: MessageDigest, signature: &[u8]) -> bool {
        let verify = |signature: &[u8]| Verifier::new(digest, &self.key)?.verify_oneshot(signature, message);
        let as_der = || {
            let (r, s) = signature.split_at(signature.len() / 2);
            EcdsaSig::from_private_components(BigNum::from_slice(r)?, BigNum::from_slice(s)?)?.to_der()
        };
        verify(signature).unwrap_or(false)
            || (self.key.id() == Id::EC && as_der().and_then(|der| verify(&der)).unwrap_or(false))
    }
}

pub(crate) fn rsa_from_components(modulus: &[u8], exponent: &[u8]) -> Result<PKey<Public>, ErrorStack> {
    PKey::from_rsa(Rsa::from_public_components(BigNum::from_slice(modulus)?, BigNum::from_slice(exponent)?)?)
}

/// None for a key that has no JWK form here.
pub(crate) fn to_jwk(key: &PKey<Public>) -> Option<Value> {
    if let Ok(rsa) = key.rsa() {
        return Some(json!({"kty": "RSA", "n": to_base64_url(rsa.n().to_vec()), "e": to_base64_url(rsa.e().to_vec())}));
    }
    let (curve, point) = curve_point(key).ok()?;
    let (x, y) = point.get(1..)?.split_at_checked(point.len() / 2)?;
    Some(json!({"kty": "EC", "crv": curve?, "x": to_base64_url(x), "y": to_base64_url(y)}))
}

/// None unless it is an RSA, P-256 or P-384 key.
pub(crate) fn from_jwk(jwk: &Value) -> Option<PKey<Public>> {
    let bytes = |name| from_base64(jwk.get(name)?.as_str()?);
    match jwk.get("kty")?.as_str()? {
        "RSA" => rsa_from_components(&bytes("n")?, &bytes("e")?).ok(),
        "EC" => {
            let (_, curve) = CURVES.into_iter().find(|(name, _)| jwk.get("crv").is_some_and(|crv| crv == name))?;
            let x = BigNum::from_slice(&bytes("x")?).ok()?;
            let y = BigNum::from_slice(&bytes("y")?).ok()?;
            let group = EcGroup::from_curve_name(curve).ok()?;
            EcKey::from_public_key_affine_coordinates(&group, &x, &y).and_then(PKey::from_ec_key).ok()
        }
        _ => None,
    }
}

/// The curve's name in JOSE, and the uncompressed point.
fn curve_point(key: &PKey<Public>) -> Result<(Option<&'static str>, Vec<u8>), ErrorStack> {
    let key = key.ec_key()?;
    let name = CURVES.into_iter().find(|(_, curve)| key.group().curve_name() == Some(*curve)).map(|(name, _)| name);
    Ok((name, key.public_key().to_bytes(key.group(), PointConversionForm::UNCOMPRESSED, &mut *BigNumContext::new()?)?))
}
