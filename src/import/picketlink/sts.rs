//! What an STS's configuration becomes: the realm's issuer name, its signing key, parties and revocations.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::config::{self, Config, Keys, Service};
use super::{PicketLinkOptions, Report, parse_properties, read};
use crate::base::clock::Period;
use crate::base::config::Settings;
use crate::base::text::{self, quoted};
use crate::claims::Format;
use crate::db::{Error, Result};
use crate::federation::{Party, Registration, can_be_encrypted_for};
use crate::identity::{Partition, Writer};
use crate::keys::{JavaStore, SigningKey, sha256, to_pem};
use crate::token::ban_ids;
use crate::xml::Encryption;

const WITHOUT_KEY: &str = "--skip-signing-key imports the rest";

pub(super) struct Sts {
    name: String,
    key: Option<SigningKey>,
    /// What all parties share. It also stands for requests that name none.
    usual: Party,
    parties: Vec<Party>,
    revoked: BTreeSet<String>,
}

impl Sts {
    pub(super) fn read(
        file: &Path,
        options: &PicketLinkOptions,
        settings: &Settings,
        report: &mut Report,
    ) -> Result<Self> {
        let properties = |file| parse_properties(&read(file, settings)?, file);
        let properties = options.system_properties.as_deref().map(properties).transpose()?.unwrap_or_default();
        let config = config::parse(&read(file, settings)?, &properties, &settings.limits, report)
            .map_err(|problem| Error::Invalid(problem).within(file.display()))?;
        let (store, key) = match &config.keys {
            Some(keys) => open_keys(keys, file, options, settings).map(|(store, key)| (Some(store), key))?,
            None if options.keystore.is_some() => {
                return Err(Error::Invalid("--keystore needs a KeyProvider in the STS, for its passwords".into()));
            }
            None => (None, None),
        };
        if key.is_none() {
            report.left_out.push("the signing key: give the parties the output of palisade key cert".into());
        }
        store.iter().for_each(|store| report_unused(store, &config, report));

        let usual = usual_party(&config, settings, report);
        let mut parties = Vec::new();
        for service in &config.services {
            let Some(mut party) = party(service, &usual, &config, report) else { continue };
            party.certificate = certificate(service, store.as_ref(), report);
            if config.encrypts {
                encrypt(&mut party, service, report);
            }
            parties.push(party);
        }
        if let Some(registry) = config.registry.as_ref().filter(|_| options.revoked_ids.is_none()) {
            report.left_out.push(format!("the revocation registry {}; --revoked-ids takes its IDs", quoted(registry)));
        }
        let revoked = options.revoked_ids.as_deref().map(|file| revoked_ids(file, settings)).transpose()?;
        Ok(Self { name: config.name, key, usual, parties, revoked: revoked.unwrap_or_default() })
    }

    pub(super) fn store(self, store: &mut Writer, realm: &str, report: &mut Report) -> Result<()> {
        let renamed = Partition { issuer: Some(self.name.clone()), ..Partition::clone(&*store.realm(realm)?) };
        let renamed = store.update_partition(renamed).map_err(|error| error.within("STSName"))?;
        report.imported.push(format!("the issuer name {}", quoted(&self.name)));
        if let Some(key) = &self.key {
            let ring = store.key_ring(realm)?;
            if ring.current(store.now)?.id != key.id {
                let advice = |error: Error| error.within(format_args!("the signing key ({WITHOUT_KEY})"));
                store.rotate_key(realm, key, Period::from_secs(0)).map_err(advice)?;
            }
            report.imported.push(format!("the signing key {}, which signs within 2 s", key.id));
        }
        for party in self.parties {
            let named = format!("the party {}", quoted(&party.id));
            let pattern = party.pattern.as_ref().map(|pattern| format!(" for {}", quoted(pattern)));
            party.add(store, realm).map_err(|error| error.within("ServiceProviders"))?;
            report.imported.push(named + &pattern.unwrap_or_default());
        }
        let id = renamed.default_audience.unwrap_or_default();
        if Party::find(store.conn, realm, &id)?.is_none() {
            report.imported.push(format!("the party {}, for requests with no AppliesTo", quoted(&id)));
            Party { id, ..self.usual }.add(store, realm)?;
        } else {
            report.left_out.push(format!("the settings for requests with no AppliesTo: {} has its own", quoted(&id)));
        }
        if !self.revoked.is_empty() {
            ban_ids(store, realm, &self.name, &self.revoked)?;
            report.imported.push(format!("revoked IDs: {}", self.revoked.len()));
        }
        report.notes.push("an AppliesTo that is no party is refused; add other services with palisade party".into());
        report.notes.push("tokens that PicketLink issued cannot be validated or renewed by this STS".into());
        Ok(())
    }
}

fn open_keys(
    keys: &Keys,
    config_file: &Path,
    options: &PicketLinkOptions,
    settings: &Settings,
) -> Result<(JavaStore, Option<SigningKey>)> {
    let advice = |problem: String| Error::Invalid(format!("{problem}; name the key store with --keystore"));
    let file = options.keystore.clone().map_or_else(|| locate(keys, config_file).map_err(advice), Ok)?;
    let open = |bytes: &[u8]| {
        let store = JavaStore::read(bytes, &keys.store_password).map_err(Error::Invalid)?;
        if options.skip_signing_key {
            return Ok((store, None));
        }
        let key = || {
            let alias = keys.signing_alias.as_ref().ok_or("the KeyProvider has no SigningKeyAlias")?;
            let bundle = store.key(alias, keys.key_password.as_ref().unwrap_or(&keys.store_password))?;
            SigningKey::new(bundle.key, bundle.certificate).map_err(|error| error.to_string())
        };
        let key = key().map_err(|problem| Error::Invalid(format!("{problem}; {WITHOUT_KEY}")))?;
        Ok((store, Some(key)))
    };
    open(&read(&file, settings)?).map_err(|error: Error| error.within(file.display()))
}

/// PicketLink looks on the class path, whose root usually holds the configuration too. Nothing is fetched.
fn locate(keys: &Keys, config_file: &Path) -> Result<PathBuf, String> {
    let location = keys.location.clone()?;
    let path = match url::Url::parse(&location) {
        Ok(url) => url.to_file_path().ok().filter(|_| url.scheme() == "file").ok_or("the KeyStoreURL is no file")?,
        Err(_) => PathBuf::from(&location),
    };
    let folder = config_file.parent().unwrap_or(Path::new(""));
    let places = [folder.join(&path), folder.join(path.strip_prefix("/").unwrap_or(&path))];
    let found = places.into_iter().find(|place| place.is_file());
    found.ok_or_else(|| format!("the KeyStoreURL {} is not beside {}", quoted(&location), config_file.display()))
}

fn report_unused(store: &JavaStore, config: &Config, report: &mut Report) {
    let named = config.services.iter().map(|service| &service.alias);
    let named = named.chain(config.keys.iter().map(|keys| &keys.signing_alias)).flatten();
    let used: BTreeSet<String> = named.map(|alias| alias.to_lowercase()).collect();
    for alias in store.aliases().filter(|alias| !used.contains(*alias)) {
        report.left_out.push(format!("the key store's entry {}, which the configuration does not name", quoted(alias)));
    }
}

fn usual_party(config: &Config, settings: &Settings, report: &mut Report) -> Party {
    let timeout = Period::from_secs(config.timeout_seconds);
    let tokens = settings.tokens;
    if timeout > tokens.max_lifetime {
        report.left_out.push(format!("TokenTimeout beyond {} (tokens.max_lifetime)", tokens.max_lifetime));
    }
    if let Some(millis) =
        config.skew_millis.filter(|millis| u128::from(*millis) != tokens.clock_skew.duration().as_millis())
    {
        report
            .left_out
            .push(format!("ClockSkew of {millis} ms: the setting tokens.clock_skew is {}", tokens.clock_skew));
    }
    let mut party = Party { lifetime: Some(timeout.min(tokens.max_lifetime)), ..Party::new("") };
    match &config.role_attribute {
        Some(name) => party.role_attribute.clone_from(name),
        // A service might act on roles that it was never told before.
        None => {
            party.roles = Some(BTreeMap::new());
            let advice = "palisade party set ID --all-roles releases them";
            report.notes.push(format!("no role provider is configured, so the parties are told no roles; {advice}"));
        }
    }
    party
}

fn party(service: &Service, usual: &Party, config: &Config, report: &mut Report) -> Option<Party> {
    let mut party = Party { id: service.address.clone(), token_type: service.format, ..usual.clone() };
    if service.format == Some(Format::Saml11) {
        party.roles = config.saml11_role_attribute.is_none().then(BTreeMap::new);
        party.role_attribute = config.saml11_role_attribute.clone().unwrap_or(party.role_attribute);
    }
    if !service.is_pattern {
        return Some(party);
    }
    if regex::Regex::new(&service.address).is_err() {
        let problem = "is not valid, or has what only Java reads, such as look-around";
        report.left_out.push(format!("the service provider whose pattern {} {problem}", quoted(&service.address)));
        return None;
    }
    let digest = hex::encode(sha256(service.address.as_bytes()).get(..4).unwrap_or_default());
    Some(Party { id: format!("urn:picketlink:pattern:{digest}"), pattern: Some(party.id.clone()), ..party })
}

fn certificate(service: &Service, store: Option<&JavaStore>, report: &mut Report) -> Option<String> {
    let alias = service.alias.as_ref()?;
    let pem = || {
        let certificate = store.ok_or("there is no key store")?.certificate(alias)?;
        if !can_be_encrypted_for(&certificate) {
            return Err("its key is not RSA of at least 2048 bits".into());
        }
        to_pem(&certificate).map_err(|error| error.to_string())
    };
    let left_out = |problem: &String| format!("the certificate of {}: {problem}", quoted(&service.address));
    pem().inspect_err(|problem| report.left_out.push(left_out(problem))).ok()
}

/// A party whose tokens were meant to be encrypted must not get them in the clear.
fn encrypt(party: &mut Party, service: &Service, report: &mut Report) {
    let named = quoted(&service.address);
    match (&party.certificate, &service.alias) {
        (Some(_), _) => party.encryption = Some(Encryption::Aes128Cbc),
        (None, Some(_)) => {
            party.enabled = false;
            report.notes.push(format!("{named} is disabled, since its tokens cannot be encrypted"));
        }
        (None, None) => report.notes.push(format!("{named} has no certificate, so its tokens are not encrypted")),
    }
}

fn revoked_ids(file: &Path, settings: &Settings) -> Result<BTreeSet<String>> {
    let invalid = |problem: String| Error::Invalid(problem).within(file.display());
    let bytes = read(file, settings)?;
    let text = text::decode(&bytes, None).map_err(|error| invalid(error.to_string()))?.replace("\r\n", "\n");
    let lines = (1..).zip(text.split(['\n', '\r']).map(str::trim)).filter(|(_, id)| !id.is_empty());
    let is_id = |id: &str| id.chars().all(|c| c.is_alphanumeric() || "_-.:".contains(c));
    lines
        .map(|(line, id)| if is_id(id) { Ok(id.into()) } else { Err(invalid(format!("line {line} is not one ID"))) })
        .collect()
}
