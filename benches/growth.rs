//! What look-ups cost with 1,000,000 accounts, beside the same with 10,000, on SQLite and on PostgreSQL.
#![allow(clippy::unwrap_used, clippy::expect_used, reason = "a benchmark may panic")]

#[path = "../tests/servers/postgres.rs"]
mod postgres;

use std::time::Instant;

use diesel::connection::SimpleConnection;
use diesel::{Connection, PgConnection, SqliteConnection};
use palisade::identity::{Error, Identity, IdentityManager, IdentityQuery, Reader, Relationship, Resource};

const SIZES: [u64; 2] = [10_000, 1_000_000];
const GROUPS: u64 = 100;
const ROUNDS: usize = 9;
const CALLS: u64 = 400;

struct Installation {
    manager: IdentityManager,
    accounts: u64,
    /// Cursors from all over the list of users.
    cursors: Vec<Option<String>>,
    _home: tempfile::TempDir,
}

type Work = fn(&mut Reader, &Installation, u64) -> Result<bool, Error>;

/// Each says whether its answer was right.
const WORK: [(&str, Work); 4] = [
    ("sign-in look-up", |store, _, n| account(store, n).and_then(|id| Ok(store.credentials(&id)?.len() == 1))),
    ("role resolution", |store, _, n| account(store, n).and_then(|id| Ok(store.profile(&id)?.role_names().len() == 3))),
    ("permission check", |store, _, n| {
        let profile = account(store, n).and_then(|id| store.profile(&id))?;
        let mut may_read =
            |document: u64| store.check(&profile, "default", &Resource::instance("Doc", &document.to_string()), "READ");
        Ok(may_read(n)?.allowed && !may_read(n + 1)?.allowed)
    }),
    ("page of 100 users", |store, installation, n| {
        let mut query = IdentityQuery::default();
        query.cursor = installation.cursors.get(n as usize % installation.cursors.len()).cloned().flatten();
        Ok(store.list("default", "user", &query)?.items.len() == 100)
    }),
];

fn main() {
    for (name, on_postgres) in [("SQLite", false), ("PostgreSQL", true)] {
        eprintln!("Filling {name}, which takes some minutes");
        let installations = SIZES.map(|accounts| Installation::fill(accounts, on_postgres));
        println!("{name:<20} 10,000 accounts  1,000,000 accounts  ratio");
        for (label, work) in WORK {
            // The sizes take turns, so that a disturbance meets both.
            let rounds: Vec<[f64; 2]> =
                (0..ROUNDS as u64).map(|round| installations.each_ref().map(|one| one.time(work, round))).collect();
            let median = |pick: fn(&[f64; 2]) -> f64| {
                let mut all: Vec<f64> = rounds.iter().map(pick).collect();
                all.sort_by(f64::total_cmp);
                all.swap_remove(ROUNDS / 2)
            };
            let (small, large) = (median(|[small, _]| *small), median(|[_, large]| *large));
            println!("  {label:<18} {small:>12.0} µs {large:>16.0} µs {:>6.2}", large / small);
        }
    }
}

fn account(store: &mut Reader, number: u64) -> Result<String, Error> {
    Ok(store.find("default", "account", &format!("user{number}"))?.expect("the account exists").id)
}

impl Installation {
    fn fill(accounts: u64, on_postgres: bool) -> Self {
        let home = tempfile::tempdir().unwrap();
        let url = on_postgres.then(postgres::new_database);
        if let Some(url) = &url {
            std::fs::write(home.path().join("palisade.toml"), format!("database = '{url}'")).unwrap();
        }
        let manager = IdentityManager::open(home.path()).unwrap();
        manager.write("bench", add_groups_and_roles).unwrap();
        match url {
            Some(url) => {
                let sql = accounts_sql(accounts, "md5(random()::text)");
                let mut conn = PgConnection::establish(&url).unwrap();
                // The server's own tidying up after the load would otherwise run during the measurement.
                let steps = [&format!("SET session_replication_role = replica; {sql}"), "VACUUM ANALYZE", "CHECKPOINT"];
                steps.into_iter().try_for_each(|step| conn.batch_execute(step))
            }
            None => {
                let file = home.path().join("data/palisade.db");
                let sql = accounts_sql(accounts, "lower(hex(randomblob(16)))");
                let sql =
                    format!("PRAGMA cache_size = -4000000; BEGIN; {sql}; COMMIT; PRAGMA wal_checkpoint(TRUNCATE)");
                SqliteConnection::establish(file.to_str().unwrap()).unwrap().batch_execute(&sql)
            }
        }
        .unwrap();

        let mut query = IdentityQuery::default();
        query.limit = Some(1000);
        let mut cursors = vec![None];
        while let Some(next) = manager.read(|store| store.list("default", "user", &query)).unwrap().next {
            query.cursor = Some(next);
            cursors.push(query.cursor.clone());
        }
        Self { manager, accounts, cursors, _home: home }
    }

    /// Microseconds for one call in a transaction of its own, on accounts from all over the store.
    fn time(&self, work: Work, round: u64) -> f64 {
        let started = Instant::now();
        for call in round * CALLS..(round + 1) * CALLS {
            let number = call.wrapping_mul(2_654_435_761) % self.accounts;
            assert!(
                self.manager.read(|store| work(store, self, number)).unwrap(),
                "a wrong answer for account {number}"
            );
        }
        started.elapsed().as_secs_f64() * 1e6 / CALLS as f64
    }
}

/// A group with teams below it, a role for each, and one role to grant directly.
fn add_groups_and_roles(store: &mut palisade::identity::Writer) -> Result<(), Error> {
    store.create("default", Identity::role("direct"))?;
    for path in ["/all".to_owned()].into_iter().chain((0..GROUPS).map(|team| format!("/all/{team}"))) {
        let group = store.create("default", Identity::group(&path))?;
        let role = store.create("default", Identity::role(&format!("of {path}")))?;
        store.relate(Relationship::grant(&group, &role))?;
    }
    Ok(())
}

/// Gives each account a password row, a membership, a grant and a permission. Bulk SQL is used only because it is
/// quicker than the API; what is measured goes through the API.
fn accounts_sql(accounts: u64, random_id: &str) -> String {
    format!(
        r#"CREATE TEMPORARY TABLE numbered AS
             WITH RECURSIVE numbers (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < {accounts})
             SELECT n, {random_id} AS id, 'user' || n AS login FROM numbers;
           INSERT INTO identities (id, partition, space, token_epoch, document, kind, name_key, first_name_key,
                                   last_name_key, email_key, enabled, created_at)
             SELECT id, 'default', 'account', 0, '{{"id":"' || id || '","partition":"default","type":"user","name":"' ||
                    login || '","email":"' || login || '@example.com","version":1}}', 'user', login, '', '',
                    login || '@example.com', true, n FROM numbered;
           INSERT INTO credentials (id, account_id, kind, label, sealed_secret, second_factor, last_counter, effective_at)
             SELECT id, id, 'password', '', id || id || id || id || id, false, -1, 0 FROM numbered;
           INSERT INTO relationships (id, partition, kind, subject_id, object_id, qualifier, attributes, created_at, version)
             SELECT {random_id}, 'default', 'membership', numbered.id, team.id, '', '{{}}', 0, 1 FROM numbered
             CROSS JOIN identities team
             WHERE team.partition = 'default' AND team.space = 'group' AND team.name_key = '/all/' || (n % {GROUPS});
           INSERT INTO relationships (id, partition, kind, subject_id, object_id, qualifier, attributes, created_at, version)
             SELECT {random_id}, 'default', 'grant', id, (SELECT id FROM identities WHERE partition = 'default'
                    AND space = 'role' AND name_key = 'direct'), '', '{{}}', 0, 1 FROM numbered;
           INSERT INTO permissions (id, partition, assignee_id, resource_type, target, operation)
             SELECT id, 'default', id, 'Doc', '=' || n, 'READ' FROM numbered"#
    )
}
