//! Three nodes under mixed load, while a seeded sequence of kills, freezes and cuts hits them.

use std::sync::RwLock;
use std::time::{Duration, Instant};

use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};

use super::*;

const SEED: [u8; 32] = [1; 32];
const ROUNDS: usize = 3;

#[derive(Clone, Copy, Debug)]
enum Fault {
    Kill,
    Freeze,
    Cut,
    Silence,
}

struct Member {
    home: Home,
    relay: Relay,
    /// The identity listener's and the gateway's, which change at a restart.
    urls: RwLock<[String; 2]>,
}

#[derive(Default)]
struct History {
    confirmed: Confirmed,
    /// With the time at which the confirmation came.
    cancelled: Mutex<Vec<(Instant, String)>>,
    signed_in: Mutex<Vec<String>>,
    signed_out: Mutex<Vec<String>>,
    refusals_seen: Mutex<usize>,
}

#[test]
fn no_confirmed_write_is_lost_and_no_cancelled_token_is_accepted_after_a_second() {
    let database = new_database();
    node_of(&database).apply(&site());
    let members = [(); 3].map(|()| {
        let relay = Relay::to(&database);
        relay.delay(Duration::from_millis(2));
        // By default, a node that is cut off prefers serving to failing closed for half a minute.
        let home = node_of(&relay.url).with("PALISADE_LIMITS_DATABASE_OUTAGE", "1s");
        Member { home, relay, urls: RwLock::default() }
    });
    let mut servers = members.each_ref().map(Member::start);
    let history = History::default();
    std::thread::scope(|scope| {
        for (number, member) in members.iter().enumerate() {
            let history = &history;
            let turns = || (0..).take_while(|_| !history.confirmed.is_over.load(Ordering::SeqCst));
            scope.spawn(move || turns().for_each(|turn| history.write(member, &format!("u{number}-{turn}"), turn)));
            scope.spawn(move || turns().for_each(|_| history.try_cancelled_tokens(member)));
        }
        let outcome =
            std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| strike(&members, &mut servers, &history)));
        history.confirmed.is_over.store(true, Ordering::SeqCst);
        outcome.unwrap();
    });

    assert!(*history.refusals_seen.lock().unwrap() > 100);
    let [signed_in, signed_out] = [&history.signed_in, &history.signed_out].map(|all| all.lock().unwrap());
    assert!(!signed_in.is_empty() && !signed_out.is_empty());
    let fresh = node_of(&database);
    for server in servers.iter().chain([&fresh.serve()]) {
        within(20, "it is ready", || readiness(server).status == 200);
    }
    drop(servers);
    let server = fresh.serve();
    history.confirmed.assert_kept_by(&server);
    assert!(signed_in.iter().all(|cookies| is_signed_in(&server, cookies)));
    assert!(signed_out.iter().all(|cookies| !is_signed_in(&server, cookies)));
}

fn strike(members: &[Member; 3], servers: &mut [Server; 3], history: &History) {
    let mut random = TestRng::from_seed(RngAlgorithm::ChaCha, &SEED);
    let mut below = |bound: usize| random.next_u32() as usize % bound;
    let mut faults = [Fault::Kill, Fault::Freeze, Fault::Cut, Fault::Silence].repeat(ROUNDS);
    while !faults.is_empty() {
        let fault = faults.swap_remove(below(faults.len()));
        let victim = below(members.len());
        let Member { relay, .. } = &members[victim];
        println!("{fault:?} at node {victim}");
        match fault {
            Fault::Kill => servers[victim].signal("KILL"),
            Fault::Freeze => servers[victim].signal("STOP"),
            Fault::Cut => relay.cut(),
            Fault::Silence => relay.silence_open_connections(),
        }
        let before = history.cancelled.lock().unwrap().len();
        let until = Instant::now() + Duration::from_millis(1200 + below(1000) as u64);
        within(40, "the others go on", || {
            history.cancelled.lock().unwrap().len() > before + 3 && Instant::now() > until
        });
        match fault {
            Fault::Kill => servers[victim] = members[victim].start(),
            Fault::Freeze => servers[victim].signal("CONT"),
            Fault::Cut | Fault::Silence => relay.mend(),
        }
    }
}

impl Member {
    fn start(&self) -> Server {
        let server = self.home.serve();
        *self.urls.write().unwrap() = [server.http.clone(), server.gateway.clone()];
        server
    }
}

impl History {
    fn write(&self, member: &Member, name: &str, turn: usize) {
        let [base, _] = member.urls.read().unwrap().clone();
        if let Some(token) = try_token(&base).filter(|token| cancel(&base, token) == Some(200)) {
            self.cancelled.lock().unwrap().push((Instant::now(), token.clone()));
            self.confirmed.cancelled.lock().unwrap().push(token);
        }
        if turn.is_multiple_of(4) && add_user(&base, name) == Some(201) {
            self.confirmed.users.lock().unwrap().push(name.into());
        }
        // Past a hundred sessions, an account's oldest would end.
        if turn.is_multiple_of(8)
            && self.signed_in.lock().unwrap().len() < 40
            && let Some(cookies) = sign_in(&base)
        {
            if turn.is_multiple_of(16) {
                self.signed_in.lock().unwrap().push(cookies);
            } else if sign_out(&base, &cookies).is_some() {
                self.signed_out.lock().unwrap().push(cookies);
            }
        }
        std::thread::sleep(Duration::from_millis(30));
    }

    /// With the newest token whose second has passed. A node may fail closed, or give no answer.
    fn try_cancelled_tokens(&self, member: &Member) {
        std::thread::sleep(Duration::from_millis(30));
        let is_due = |(at, _): &&(Instant, String)| at.elapsed() > Duration::from_secs(1);
        let Some((_, token)) = self.cancelled.lock().unwrap().iter().rfind(is_due).cloned() else { return };
        let [_, gateway] = member.urls.read().unwrap().clone();
        let call = agent().get(format!("{gateway}/apiman-gateway/o/guarded/1/"));
        match call.header("authorization", format!("Bearer {token}")).call().map(|reply| reply.status().as_u16()) {
            Ok(401) => *self.refusals_seen.lock().unwrap() += 1,
            Ok(200) => panic!("a cancelled token was accepted after a second"),
            _ => {}
        }
    }
}
