//! The credential tables of the simple schema.

use std::collections::{BTreeMap, HashMap};
use std::str::FromStr;

use data_encoding::BASE32_NOPAD;

use super::Report;
use super::people::People;
use super::tables::{Row, Tables};
use crate::base::clock::Timestamp;
use crate::base::text::{quoted, to_base64};
use crate::db::Result;
use crate::identity::{Credential, Identity, Prepared};

const COMMON: &str = "id owner_id effectiveDate expiryDate";

/// What the application gave PicketLink's PBKDF2 encoder. The rows do not say.
#[derive(Clone)]
pub(super) struct Pbkdf2 {
    iterations: u32,
    bits: u32,
    charset: String,
    /// In hex, for older rows, which have none of their own.
    salt: Option<String>,
}

/// The rows of each kind, by the id of their account.
pub(super) struct Credentials<'a> {
    tables: &'a Tables,
    pbkdf2: Option<&'a Pbkdf2>,
    passwords: HashMap<String, Vec<Row>>,
    devices: HashMap<String, Vec<Row>>,
    certificates: HashMap<String, Vec<Row>>,
}

impl FromStr for Pbkdf2 {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut parts = text.splitn(4, ',').map(str::trim);
        let mut read = || {
            let iterations = parts.next()?.parse().ok()?;
            let bits = parts.next()?.parse().ok()?;
            let charset = parts.next().filter(|name| encoding_rs::Encoding::for_label(name.as_bytes()).is_some())?;
            let salt = parts.next().map(hex::decode).transpose().ok()?.map(hex::encode);
            Some(Self { iterations, bits, charset: charset.into(), salt })
        };
        read().ok_or("it must be like 1000,160,UTF-8, or with a salt in hex 1000,160,UTF-8,73616c74")
    }
}

impl<'a> Credentials<'a> {
    pub(super) fn read(tables: &'a Tables, pbkdf2: Option<&'a Pbkdf2>) -> Result<Self> {
        let read = |table: &str, columns: &str| -> Result<_> {
            let mut owned = HashMap::<String, Vec<Row>>::new();
            for row in tables.optional(table, &format!("{COMMON} {columns}"))? {
                owned.entry(row.text("owner_id").into()).or_default().push(row);
            }
            Ok(owned)
        };
        Ok(Self {
            tables,
            pbkdf2,
            passwords: read("PasswordCredentialTypeEntity", "passwordEncodedHash passwordSalt")?,
            devices: read("OTPCredentialTypeEntity", "totpSecretKey totpDevice")?,
            certificates: read("X509CredentialTypeEntity", "base64Cert")?,
        })
    }

    /// An account whose second factor cannot be carried over is disabled, or its password alone would let it in.
    pub(super) fn of(
        &self,
        id: &str,
        account: &mut Identity,
        people: &People,
        report: &mut Report,
    ) -> Result<Vec<Prepared>> {
        let login = account.name.clone();
        let now = people.node.now();
        let mut all = Vec::new();
        let current = |rows: &'_ Option<&'_ Vec<Row>>, what: &str, report: &mut Report| {
            let (current, later) = self.current(rows.map_or(&[], Vec::as_slice), now)?;
            report.left_out.extend(later.map(|at| format!("a {what} of {} that counts from {at}", quoted(&login))));
            Ok::<_, crate::db::Error>(current)
        };
        for (what, rows) in [("password", self.passwords.get(id)), ("certificate", self.certificates.get(id))] {
            for row in current(&rows, what, report)?.into_iter().filter_map(|at| rows?.get(at)) {
                let mut credential = match what {
                    "password" => self.password(row),
                    _ => Ok(Credential::new("x509", row.text("base64Cert"))),
                };
                if let Ok(credential) = &mut credential {
                    credential.expires_at = self.tables.time(row, "expiryDate")?;
                }
                all.extend(people.prepare(&login, what, credential, report));
            }
        }
        if account.kind == crate::identity::USER && !self.passwords.contains_key(id) {
            report.notes.push(format!("{} has no password in the database", quoted(&login)));
        }
        let Some(devices) = self.devices.get(id) else { return Ok(all) };
        let first_factors = all.len();
        for row in current(&Some(devices), "TOTP secret", report)?.into_iter().filter_map(|at| devices.get(at)) {
            // The key is the text's own bytes, and PicketLink does not look at its expiry date.
            let mut device = Credential::new("totp", &BASE32_NOPAD.encode(row.text("totpSecretKey").as_bytes()));
            device.label = row.text("totpDevice").into();
            all.extend(people.prepare(&login, "TOTP secret", Ok(device), report));
        }
        if all.len() == first_factors {
            account.enabled = false;
            report.notes.push(format!("{} is disabled, since it would have no second factor", quoted(&login)));
        } else {
            report.notes.push(format!("{} has TOTP, and so needs a code at every sign-in", quoted(&login)));
        }
        Ok(all)
    }

    /// The position of the newest row that has taken effect, for each device; and when another would take effect.
    fn current(&self, rows: &[Row], now: Timestamp) -> Result<(Vec<usize>, Option<Timestamp>)> {
        let mut dated = Vec::new();
        for (position, row) in rows.iter().enumerate() {
            dated.push((self.tables.time(row, "effectiveDate")?, position, row.text("totpDevice")));
        }
        dated.sort();
        let (later, started): (Vec<_>, Vec<_>) = dated.into_iter().partition(|(from, ..)| *from > Some(now));
        let newest: BTreeMap<_, _> = started.into_iter().map(|(_, position, device)| (device, position)).collect();
        Ok((newest.into_values().collect(), later.first().and_then(|(from, ..)| *from)))
    }

    /// The row does not name its encoder, but each has a form of its own.
    fn password(&self, row: &Row) -> Result<Credential, String> {
        let salt = row.text("passwordSalt");
        let hash = row.text("passwordEncodedHash");
        let joined: String = hash.split_ascii_whitespace().collect();
        let is_base64 = joined.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+/=".contains(&byte));
        let stored = match self.pbkdf2 {
            _ if is_base64 => format!("{{PICKETLINK-SHA}}{salt}${joined}"),
            _ if hash.starts_with("$2") && hash.is_ascii() => format!("{{PICKETLINK-BCRYPT}}{salt}${joined}"),
            None => return Err("its hash is neither SHA nor bcrypt; for PBKDF2 give --pbkdf2".into()),
            Some(Pbkdf2 { iterations, bits, charset, salt: configured }) => {
                let has_salt = hash.rsplit_once(':').is_some_and(|(_, it)| it.len() >= 16 && hex::decode(it).is_ok());
                let column = match configured {
                    _ if has_salt => hash.to_owned(),
                    Some(configured) => format!("{hash}:{configured}"),
                    None => return Err("its hash needs the encoder's salt, as the fourth part of --pbkdf2".into()),
                };
                format!("{{PICKETLINK-PBKDF2}}{salt}${iterations}${bits}${charset}${}", to_base64(column))
            }
        };
        Ok(Credential::password_hash(&stored))
    }
}
