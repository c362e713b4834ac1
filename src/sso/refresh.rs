//! Keeping parties and providers in step with the metadata that they publish.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use crate::base::clock::{Period, Timestamp};
use crate::base::config::Settings;
use crate::base::fetch::Fetch;
use crate::base::text::printable;
use crate::db::{Error, Result};
use crate::federation::{Entity, MetadataSource, Party, Provider, Realm, Registration};
use crate::identity::Writer;
use crate::token::Services;

const RETRY_AFTER: Period = Period::from_secs(60);

/// After so long, the rest of a realm's documents wait until the other realms have had their turn.
const TURN: Period = Period::from_secs(10);

/// Remembers when each document is due.
#[derive(Default)]
pub(crate) struct Refresher(HashMap<Job, Timestamp>);

/// One document, with those who are read from it. So it is due at once when another joins them.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Job {
    realm: String,
    url: String,
    certificates: Vec<String>,
    confined: bool,
    readers: Vec<Reader>,
}

#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Reader {
    Party(String),
    Provider(String),
}

/// Fetches and checks a document. It blocks.
pub(crate) fn read_metadata(source: &MetadataSource, settings: &Settings) -> Result<Vec<Entity>> {
    source.check(settings)?;
    let ca_file = settings.sso.ca_file.as_ref().map(|file| settings.home.join(file));
    let fetch = Fetch {
        limited_by: source.confined.then_some(settings),
        is_approved: false,
        ca_file: ca_file.as_deref(),
        limits: settings.limits.for_imports(),
        patience: Duration::from_secs(120),
    };
    let entities = crate::base::fetch::now(fetch.get(&source.url))
        .and_then(|file| Entity::all_in(&file, &source.certificates, settings));
    entities.map_err(|problem| Error::Invalid(format!("{}: {problem}", source.url)))
}

impl Refresher {
    /// Reads the documents that are due. Where that fails, what was read before stays until its `validUntil`.
    pub(crate) fn run(&mut self, services: &Services) {
        let node = &services.node;
        let earlier = std::mem::take(&mut self.0);
        for realm in services.realms.all() {
            let due = |job: Job| (earlier.get(&job).copied().unwrap_or_default(), job);
            let (mut jobs, began): (Vec<_>, _) = (Job::all_of(&realm).into_iter().map(due).collect(), node.now());
            jobs.sort_by_key(|(due, _)| *due);
            for (mut due, job) in jobs {
                if due <= node.now() && node.now() < began + TURN {
                    due = job.refresh(services);
                }
                self.0.insert(job, due);
            }
        }
    }
}

impl Job {
    fn all_of(realm: &Realm) -> Vec<Self> {
        let parties = realm.browser_parties();
        let of_parties = parties
            .iter()
            .filter_map(|party| Some((party.sso.as_ref()?.metadata.as_ref()?, Reader::Party(party.id.clone()))));
        let of_providers =
            realm.providers.iter().filter_map(|it| Some((it.metadata.as_ref()?, Reader::Provider(it.name.clone()))));
        let mut readers = BTreeMap::<_, Vec<Reader>>::new();
        for (source, reader) in of_parties.chain(of_providers) {
            readers.entry((&source.url, &source.certificates, source.confined)).or_default().push(reader);
        }
        let mut jobs = Vec::new();
        for ((url, certificates, confined), mut readers) in readers {
            readers.sort();
            let realm = realm.name().into();
            jobs.push(Self { realm, url: url.clone(), certificates: certificates.clone(), confined, readers });
        }
        jobs
    }

    /// Returns when it is due again.
    fn refresh(&self, services: &Services) -> Timestamp {
        let mut interval = services.node.settings().sso.metadata_refresh;
        if let Err(error) = self.run(services) {
            tracing::warn!("metadata for the realm {} is not refreshed: {}", self.realm, printable(&error.to_string()));
            interval = interval.min(RETRY_AFTER);
        }
        services.node.now() + interval
    }

    fn run(&self, services: &Services) -> Result<()> {
        let manager = &services.identities;
        let source = self.source();
        let entities = read_metadata(&source, services.node.settings())?;
        let by_id: HashMap<&str, &Entity> = entities.iter().map(|entity| (entity.id.as_str(), entity)).collect();
        // A transaction each, so that one entity's flaw holds back no other, and no other writer waits long.
        let outcomes =
            self.readers.iter().map(|reader| manager.write("palisade", |store| self.update(store, reader, &by_id)));
        outcomes.fold(Ok(()), Result::and)
    }

    fn update(&self, store: &mut Writer, reader: &Reader, entities: &HashMap<&str, &Entity>) -> Result<()> {
        let now = store.now;
        let is_ours = |source: &Option<MetadataSource>| MetadataSource::is_same(source, &Some(self.source()));
        let current = |entity: &Entity| {
            entity.check_valid_at(now).map_err(|problem| Error::Invalid(format!("{}: {problem}", self.url)))
        };
        // Leaving it out is how a federation withdraws an entity.
        let withdraw =
            |source: &mut MetadataSource| source.valid_until = source.valid_until.into_iter().chain([now]).min();
        match reader {
            Reader::Party(id) => {
                let mut party = Party::existing(store, &self.realm, id)?;
                let Some(sso) = party.sso.as_mut().filter(|sso| is_ours(&sso.metadata)) else { return Ok(()) };
                match entities.get(id.as_str()).filter(|entity| entity.service.is_some()) {
                    Some(entity) => current(entity).map(|()| party.take_from(entity))?,
                    None => sso.metadata.iter_mut().for_each(withdraw),
                }
                party.save_as_read(store, &self.realm).map(drop)
            }
            Reader::Provider(name) => {
                let mut provider = Provider::existing(store, &self.realm, name)?;
                match entities.get(provider.id.as_str()).filter(|entity| entity.provider.is_some()) {
                    _ if !is_ours(&provider.metadata) => return Ok(()),
                    Some(entity) => current(entity).map(|()| provider.take_from(entity))?,
                    None => provider.metadata.iter_mut().for_each(withdraw),
                }
                provider.save_as_read(store, &self.realm).map(drop)
            }
        }
    }

    fn source(&self) -> MetadataSource {
        MetadataSource {
            url: self.url.clone(),
            certificates: self.certificates.clone(),
            valid_until: None,
            confined: self.confined,
        }
    }
}
