//! Consoles and databases that die, freeze and fail over.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use sigledger_api::Closed;
use sigledger_core::Receipt;
use sigledger_tests::{
    Acknowledged, Console, Postgres, ScriptedSensor, Sensor, problem, wait_until,
};

use crate::cluster::{alerts, sensor_url, serving, wait_for_readiness};

const CLIENTS: usize = 9;
/// A bound on each client's requests, far above what it sends before the test ends.
const MOST_REQUESTS: usize = 20_000;

fn try_record(console: &Console) -> String {
    let event = json!({ "source": "tests", "name": "n", "data": {} });
    problem(console.api().post::<Value>("/api/v1/events", &event)).code
}

/// Stops the clients when the test ends, even if it fails.
struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}

#[test]
fn under_load_one_console_dies_one_freezes_and_the_database_fails_over_and_nothing_is_lost() {
    let mut primary = Postgres::start();
    let standby = primary.standby();
    primary.wait_for_standby();
    let [mut killed, frozen, last] = serving(&[&primary, &standby], &[]);
    let all = [&killed, &frozen, &last].map(sensor_url).join(",");
    let sensor = Sensor::enrolled_with(&killed, &["--url", &all]);
    let mut running = sensor.run();

    let urls = [&killed, &frozen, &last].map(|console| format!("{}/api/v1/events", console.url()));
    let http =
        reqwest::blocking::Client::builder().timeout(Duration::from_secs(2)).build().unwrap();
    let (api_key, is_over) = (last.api_key().to_owned(), AtomicBool::new(false));
    let answered = [0; 3].map(AtomicU64::new);
    // A client tries the consoles in turn, and repeats an event until it has the receipt.
    let client = |client: usize| {
        let mut receipts = Vec::<Receipt>::new();
        for turn in (client..MOST_REQUESTS).map(|turn| turn % 3) {
            let name = format!("{client}-{}", receipts.len());
            let request =
                http.post(&urls[turn]).bearer_auth(&api_key).header("idempotency-key", &name);
            let answer =
                request.json(&json!({ "source": "load", "name": name, "data": {} })).send();
            let answer = answer
                .ok()
                .inspect(|answer| assert!([201, 503].contains(&answer.status().as_u16())));
            let Some(receipt) = answer.and_then(|answer| answer.json().ok()) else {
                thread::sleep(Duration::from_millis(20));
                continue;
            };
            receipts.push(receipt);
            answered[turn].fetch_add(1, SeqCst);
            if is_over.load(SeqCst) {
                break;
            }
        }
        receipts
    };
    let served_by = |turn: usize| {
        let before = answered[turn].load(SeqCst);
        wait_until("more receipts", || answered[turn].load(SeqCst) > before + 2 * CLIENTS as u64);
    };

    let mut acknowledged = Acknowledged::default();
    thread::scope(|scope| {
        let stop = Stop(&is_over);
        let clients = Vec::from_iter((0..CLIENTS).map(|n| scope.spawn(move || client(n))));
        (0..3).for_each(served_by);
        killed.kill();
        (1..3).for_each(served_by);
        frozen.pause(true);
        served_by(2);
        frozen.pause(false);
        (1..3).for_each(served_by);
        primary.crash();
        standby.promote();
        (1..3).for_each(served_by);
        killed.serve(&[]);
        (0..3).for_each(served_by);
        drop(stop);
        clients
            .into_iter()
            .flat_map(|client| client.join().unwrap())
            .for_each(|receipt| acknowledged.keep(&receipt));
    });
    acknowledged.assert_all_in(&frozen);
    assert_eq!([killed.checkpoint(), frozen.checkpoint()], [last.checkpoint(), last.checkpoint()]);
    sensor.wait_until_current(&last);
    sensor.wait_for_status("enrolled");
    assert!(running.is_running());
    assert_eq!(alerts(&last), "[]");
}

#[test]
fn a_failover_that_loses_a_commit_stops_even_the_console_that_never_saw_it_until_a_restore() {
    let mut primary = Postgres::start();
    let mut standby = primary.standby();
    let [mut witness, mut ignorant] = crate::cluster::init(&[&primary, &standby]);
    for console in [&mut witness, &mut ignorant] {
        console.set("SIGLEDGER_ALLOW_ASYNC_STANDBY", Some("true"));
    }
    let mirror = witness.scratch().join("mirror").display().to_string();
    witness.serve(&["--mirror", &mirror, "--mirror-interval", "100ms"]);
    wait_until("the first to lead", || witness.logs().contains("runs the background jobs"));
    ignorant.serve(&[]);
    let kept = ignorant.record("kept").index + 1;
    let size = || standby.sql("ledger0", "SELECT size FROM sigledger.head");
    wait_until("the standby to have it", || size() == kept.to_string());
    let mirrored =
        |size: u64| witness.verify(&mirror, &["--output", "json"]).json()["size"] == size;
    wait_until("the mirror to have it", || mirrored(kept));
    sigledger_tests::copy_folder(mirror.as_ref(), &ignorant.scratch().join("stale"));
    ignorant.pause(true);
    standby.crash();
    let lost = witness.record("lost");
    wait_until("the mirror to have it", || mirrored(kept + 1));
    witness.pause(true);
    primary.crash();
    standby.serve();
    standby.promote();

    ignorant.pause(false);
    wait_until("the roll call", || {
        ignorant.logs().contains("has yet to say that nothing was lost")
    });
    assert_eq!(try_record(&ignorant), "not_current");
    witness.pause(false);
    for console in [&witness, &ignorant] {
        wait_for_readiness(console, "rolled_back");
        assert_eq!(try_record(console), "rolled_back");
    }
    ignorant.assert_rolled_back();
    wait_until("the alert", || {
        (witness.logs() + &ignorant.logs()).contains("The console has found that")
    });
    for console in [&mut witness, &mut ignorant] {
        console.restart();
        wait_for_readiness(console, "rolled_back");
    }
    assert_eq!(standby.sql("ledger0", "SELECT size FROM sigledger.head"), kept.to_string());

    witness.stop();
    ignorant.stop();
    // The other host's rollback guard does not know of the loss, but the record that was left in
    // the database does.
    for args in [
        &["admin-key"][..],
        &["migrate", "--to", "rocksdb"],
        &["restore", "--from", "stale"],
        &["migrate", "--to", "postgres"],
    ] {
        ignorant.cli(&[args, &["--dir", "data"]].concat()).fails_with("rolled back");
    }
    witness.cli(&["restore", "--dir", "data", "--from", &mirror]).succeeds();
    let mut alone = witness.command(&["serve", "--dir", "data"]);
    sigledger_tests::Process::start(alone.env_remove(crate::cluster::URL))
        .wait()
        .fails_with("a copy of a database");
    witness.cli(&["migrate", "--dir", "data", "--to", "postgres"]).succeeds();
    ignorant.serve(&[]);
    witness.serve(&[]);
    let found: Receipt =
        ignorant.api().get(&format!("/api/v1/entries/{}", lost.index), &()).unwrap();
    assert_eq!(found.entry, lost.entry);
    witness.audit();
}

#[test]
fn a_console_on_a_primary_that_cannot_commit_turns_sensors_away_and_comes_back() {
    let primary = Postgres::start();
    let mut standby = primary.standby();
    primary.wait_for_standby();
    let [console] = serving(&[&primary], &[]);
    let scripted = ScriptedSensor::enrolled(&console, "web-1");
    let client = scripted.client();
    let mut live = client.live(client.dial().unwrap()).unwrap();
    live.news().unwrap();
    let sensor = Sensor::enrolled(&console);
    let _running = sensor.run();

    // The console can still read, as it could from a primary that has been replaced.
    standby.crash();
    let cut_off = Instant::now();
    assert_eq!(live.news(), Err(Closed::ByConsole(4403, "not_current".into())));
    assert!(cut_off.elapsed() < Duration::from_secs(7), "{:?}", cut_off.elapsed());
    let refusal = problem(scripted.heartbeat());
    assert_eq!((refusal.status, &*refusal.code), (503, "not_current"));
    assert_eq!(console.health("/healthz"), (200, "not_current".into()));

    standby.serve();
    wait_for_readiness(&console, "ready");
    scripted.heartbeat().unwrap();
    console.record("after");
    sensor.wait_until_current(&console);
    sensor.wait_for_status("enrolled");
}

#[test]
fn a_console_refuses_writes_after_its_standby_turns_asynchronous_and_dies_until_it_is_told_to_go_on()
 {
    let mut primary = Postgres::start();
    let mut standby = primary.standby();
    primary.wait_for_standby();
    let [mut dead, other] = serving(&[&primary, &standby], &["--allow-async-standby"]);
    standby.crash();
    primary.sql("postgres", "ALTER SYSTEM RESET synchronous_standby_names");
    primary.sql("postgres", "SELECT pg_reload_conf()");
    let sql =
        "SELECT count(*) FROM sigledger.board WHERE name LIKE 'console/%' AND value LIKE '%false%'";
    wait_until("both to have noticed", || primary.sql("ledger0", sql) == "2");
    dead.kill();
    primary.crash();
    standby.serve();
    standby.promote();

    wait_until("the roll call", || other.logs().contains("has yet to say"));
    thread::sleep(Duration::from_secs(11));
    assert_eq!(try_record(&other), "not_current");
    let name = other
        .logs()
        .split_whitespace()
        .rfind(|word| word.starts_with("console/"))
        .unwrap()
        .to_owned();
    standby.sql("ledger0", &format!("DELETE FROM sigledger.board WHERE name = '{name}'"));
    wait_for_readiness(&other, "ready");
}
