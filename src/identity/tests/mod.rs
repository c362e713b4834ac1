//! One conformance suite, run against every store, and the fixture that other modules' tests build on.

mod concurrency;
mod credentials;
mod directory;
mod directory_states;
mod model;
mod permissions;
#[path = "../../../tests/servers/postgres.rs"]
mod postgres;
mod queries;
mod sign_in;
#[path = "../../../tests/servers/slapd.rs"]
mod slapd;
mod startup;
mod tables;

use std::net::IpAddr;

use serde_json::{Value, json};

use super::*;
use crate::authn::Authenticator;
use crate::base::clock::Clock;
use crate::base::config::Settings;
use crate::node::Node;

pub(crate) const PASSWORD: &str = "correct horse";
pub(crate) const HERE: IpAddr = IpAddr::V4(std::net::Ipv4Addr::LOCALHOST);

/// An installation with a clock that the test moves.
pub(crate) struct Fixture {
    pub(crate) node: Node,
    pub(crate) manager: IdentityManager,
    pub(crate) clock: Clock,
    home: tempfile::TempDir,
    slapd: Option<slapd::Slapd>,
}

fn open(settings: Settings, clock: Clock) -> Result<IdentityManager, Error> {
    IdentityManager::on(Node::open(settings, clock)?)
}

impl Fixture {
    pub(crate) fn sqlite() -> Self {
        Self::with(|_| {})
    }

    pub(crate) fn postgres() -> Self {
        Self::with(|settings| settings.database = Some(postgres::new_database()))
    }

    /// The default realm keeps users, agents, groups and roles in a writable OpenLDAP.
    pub(crate) fn openldap() -> Self {
        let sections =
            ["agents", "groups", "roles"].map(|unit| (unit.to_owned(), json!({"base_dn": format!("ou={unit}")})));
        let mut settings = json!({"writable": true, "groups_as_roles": false, "users": {"base_dn": "ou=people"}});
        settings.as_object_mut().unwrap().extend(sections);
        Self::on_slapd(slapd::Slapd::start("", ""), settings)
    }

    fn on_slapd(slapd: slapd::Slapd, settings: Value) -> Self {
        let fixture = Self { slapd: Some(slapd), ..Self::sqlite() };
        fixture.attach(settings);
        fixture
    }

    /// Attaches the OpenLDAP server, or changes how, with these settings beside the usual ones.
    fn attach(&self, settings: Value) {
        let mut all = json!({"preset": "openldap", "url": self.slapd().url(), "base_dn": slapd::BASE, "bind_dn": slapd::MANAGER, "password": slapd::SECRET});
        json_patch::merge(&mut all, &settings);
        self.write(|store| {
            store.save_directory("default", &DirectoryConfig::new("ldap", serde_json::from_value(all).unwrap())?)
        });
    }

    fn slapd(&self) -> &slapd::Slapd {
        self.slapd.as_ref().unwrap()
    }

    pub(crate) fn with(change: impl FnOnce(&mut Settings)) -> Self {
        let (home, clock) = (tempfile::tempdir().unwrap(), Clock::default());
        let mut settings = Settings { home: home.path().into(), ..Settings::default() };
        change(&mut settings);
        let manager = open(settings, clock.clone()).unwrap();
        Self { node: manager.node().clone(), manager, clock, home, slapd: None }
    }

    pub(crate) fn authenticator(&self) -> Authenticator {
        Authenticator::new(&self.node, &self.manager).unwrap()
    }

    /// The same data as another process would open it.
    pub(crate) fn reopen(&self) -> IdentityManager {
        open(self.node.settings().clone(), self.clock.clone()).unwrap()
    }

    /// Lets time pass as it does for a running server, which keeps following the feed.
    pub(crate) fn wait(&self, period: &str) {
        self.clock.advance(period);
        self.node.catch_up().unwrap();
    }

    #[track_caller]
    pub(crate) fn write<T>(&self, work: impl FnOnce(&mut Writer) -> Result<T, Error>) -> T {
        self.manager.write("test", work).unwrap()
    }

    #[track_caller]
    pub(crate) fn read<T>(&self, work: impl FnOnce(&mut Reader) -> Result<T, Error>) -> T {
        self.manager.read(work).unwrap()
    }

    /// Asserts that a write is refused with a message that holds `cause`.
    #[track_caller]
    pub(crate) fn refuses<T>(&self, cause: &str, work: impl FnOnce(&mut Writer) -> Result<T, Error>) {
        let error = self.manager.write("test", work).err().expect("it was accepted").to_string();
        assert!(error.contains(cause), "expected {cause:?}: {error}");
    }

    #[track_caller]
    pub(crate) fn add(&self, identity: Identity) -> Identity {
        self.write(|store| store.create("default", identity))
    }

    /// A user with [`PASSWORD`].
    #[track_caller]
    pub(crate) fn user(&self, login: &str) -> Identity {
        let user = self.add(Identity::user(login));
        self.write(|store| store.set_credential(&user.id, &Credential::password(PASSWORD)));
        user
    }

    #[track_caller]
    pub(crate) fn change(&self, identity: &Identity, change: impl FnOnce(&mut Identity)) -> Identity {
        let mut current = self.read(|store| store.existing(&identity.id));
        change(&mut current);
        self.write(|store| store.update(current))
    }

    #[track_caller]
    pub(crate) fn relate(&self, relationship: Relationship) -> Relationship {
        self.write(|store| store.relate(relationship))
    }

    pub(crate) fn profile(&self, identity: &Identity) -> Profile {
        self.read(|store| store.profile(&identity.id))
    }

    pub(crate) fn status(&self, login: &str, credentials: &[Credential]) -> &'static str {
        self.manager.sign_in("default", login, credentials, HERE).unwrap().status()
    }

    pub(crate) fn later(&self, period: &str) -> Option<crate::Timestamp> {
        Some((self.node.now() + period.parse().unwrap()).to_millis())
    }
}

/// Runs each named function of this module once for every store.
macro_rules! on_every_store {
    ($($case:ident),* $(,)?) => {
        on_every_store!(@ sqlite: $($case),*);
        on_every_store!(@ postgres: $($case),*);
        on_every_store!(@ openldap: $($case),*);
    };
    (@ $store:ident: $($case:ident),*) => {
        mod $store {
            $(#[test]
            fn $case() {
                super::$case(&super::Fixture::$store());
            })*
        }
    };
}
use on_every_store;
