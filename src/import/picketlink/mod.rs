//! `palisade import picketlink`: an STS's configuration, keys and revoked IDs, and the people of its stores.
//!
//! Everything is read and hashed first, and then stored in one transaction.

mod config;
mod credentials;
mod database;
mod people;
mod serialized;
mod sts;
mod tables;
mod users;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use zeroize::Zeroizing;

use self::people::People;
use self::sts::Sts;
use super::transact;
use crate::audit::Actor;
use crate::base::config::Settings;
use crate::base::input::read_file;
use crate::client::properties;
use crate::db::{Error, Result};
use crate::identity::{IdentityManager, Partition};
use crate::node::Node;

#[derive(clap::Args)]
pub(crate) struct PicketLinkOptions {
    /// picketlink-sts.xml or picketlink.xml. Leave it out to import only people
    #[arg(required_unless_present_any = ["users", "idm_database"])]
    file: Option<PathBuf>,
    /// The JKS or PKCS#12 key store [default: the KeyStoreURL, beside the file]
    #[arg(long, value_name = "FILE", requires = "file")]
    keystore: Option<PathBuf>,
    /// Go on signing with the realm's own key, which parties must then be given
    #[arg(long, requires = "file")]
    skip_signing_key: bool,
    /// A properties file with the values of ${NAME} in the configuration
    #[arg(long, value_name = "FILE", requires = "file")]
    system_properties: Option<PathBuf>,
    /// The file of revoked assertion IDs
    #[arg(long, value_name = "FILE", requires = "file")]
    revoked_ids: Option<PathBuf>,
    /// users.properties
    #[arg(long, value_name = "FILE")]
    users: Option<PathBuf>,
    /// What the values of users.properties are [default: clear, unless one reads like a digest]
    #[arg(long, value_name = "FORM", requires = "users")]
    passwords: Option<users::Passwords>,
    /// roles.properties
    #[arg(long, value_name = "FILE", requires = "users")]
    roles: Option<PathBuf>,
    /// A database in PicketLink's simple schema: postgres://USER:PASSWORD@HOST/NAME or sqlite:PATH
    #[arg(long, value_name = "URL")]
    idm_database: Option<String>,
    /// The realm to take from that database [default: its only one, else the one named as --realm]
    #[arg(long, value_name = "NAME", requires = "idm_database")]
    idm_realm: Option<String>,
    /// The zone in which the JVM wrote that database's times, such as Europe/Berlin [default: UTC]
    #[arg(long, value_name = "ZONE", requires = "idm_database")]
    time_zone: Option<String>,
    /// The PBKDF2 encoder's settings and the JVM's charset, such as 1000,160,UTF-8
    #[arg(long, value_name = "ITERATIONS,BITS,CHARSET[,HEX_SALT]", requires = "idm_database")]
    pbkdf2: Option<credentials::Pbkdf2>,
    /// Leave an account out, such as one whose name is taken here
    #[arg(long, value_name = "LOGIN")]
    skip_account: Vec<String>,
    /// Show what would change, and change nothing
    #[arg(long)]
    pub(crate) dry_run: bool,
}

#[derive(Default, serde::Serialize)]
pub(crate) struct Report {
    pub(crate) imported: Vec<String>,
    /// What was not carried over.
    pub(crate) left_out: Vec<String>,
    /// What was carried over, but works otherwise here.
    pub(crate) notes: Vec<String>,
}

/// A key of a properties file, with its value and line.
struct Property {
    line: usize,
    key: String,
    value: Zeroizing<String>,
}

pub(crate) fn import_picketlink(
    node: &Node,
    manager: &IdentityManager,
    options: &PicketLinkOptions,
    realm: &str,
    actor: &str,
) -> Result<Report> {
    let settings = node.settings();
    let mut report = Report::default();
    let realm = manager.read(|store| store.realm(realm).map(|realm| Partition::clone(&realm)))?;
    let sts = options.file.as_deref().map(|file| Sts::read(file, options, settings, &mut report)).transpose()?;
    let mut people = People::new(node, manager, &realm, &options.skip_account);
    if let Some(file) = &options.users {
        users::read(file, options, &mut people, &mut report)?;
    }
    if let Some(url) = &options.idm_database {
        database::read(url, options, &mut people, &mut report).map_err(|error| error.within("--idm-database"))?;
    }
    transact(manager, &Actor::local(actor), options.dry_run, |store| {
        people.store(store, &mut report)?;
        sts.map_or(Ok(()), |sts| sts.store(store, &realm.name, &mut report))
    })?;
    Ok(report)
}

impl Report {
    /// One line for each kind of thing that is left out, with how many there are.
    fn leave_out_all(&mut self, kinds: impl IntoIterator<Item = String>) {
        let mut counts = BTreeMap::<String, usize>::new();
        kinds.into_iter().for_each(|kind| *counts.entry(kind).or_default() += 1);
        self.left_out.extend(counts.iter().map(|(kind, count)| format!("{kind}: {count}")));
    }
}

fn read(file: &Path, settings: &Settings) -> Result<Zeroizing<Vec<u8>>> {
    let bytes = read_file(file, settings.limits.import_size.0, "limits.import_size").map_err(Error::Invalid)?;
    let bytes = Zeroizing::new(bytes);
    settings.limits.check_items(&bytes, b"\r\n,").map_err(|problem| Error::Invalid(problem).within(file.display()))?;
    Ok(bytes)
}

/// The entries in the order of the file. As in Java, the last of one key counts.
fn parse_properties(bytes: &[u8], file: &Path) -> Result<Vec<Property>> {
    let pairs = properties::pairs(bytes).map_err(|problem| Error::Invalid(problem).within(file.display()))?;
    let last: BTreeMap<_, _> = pairs.into_iter().map(|(line, key, value)| (key, (line, value))).collect();
    let mut all: Vec<_> = last.into_iter().map(|(key, (line, value))| Property { line, key, value }).collect();
    all.sort_by_key(|property| property.line);
    Ok(all)
}
