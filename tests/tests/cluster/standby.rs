//! A standby that commits do not wait for requires an explicit flag.

use serde_json::{Value, json};
use sigledger_tests::{Console, Postgres, problem, wait_until};

use crate::cluster::{URL, init, serving, url, wait_for_readiness};

const OPT_IN: &str = "--allow-async-standby";

fn wait_until_writes_are_refused(console: &Console) {
    let event = json!({ "source": "tests", "name": "n", "data": {} });
    let post = || console.api().post::<Value>("/api/v1/events", &event);
    wait_until("a refusal", || post().is_err());
    let size = console.size();
    assert_eq!(problem(post()).code, "store_failed");
    assert_eq!((console.size(), console.health("/readyz").0), (size, 503));
    assert!(console.logs().contains(OPT_IN), "{}", console.logs());
}

#[test]
fn with_an_asynchronous_standby_no_command_writes_without_the_opt_in() {
    let primary = Postgres::start();
    let [mut console] = init(&[&primary]);
    let mut standby = primary.standby();
    let senders = || primary.sql("postgres", "SELECT count(*) FROM pg_stat_replication");
    wait_until("the standby to connect", || senders() == "1");
    let empty = url(&[&primary], "owner", &primary.database());
    for args in [
        &["serve", "--dir", "data"][..],
        &["admin-key", "--dir", "data"],
        &["init", "--dir", "other", "--database-url", &empty],
    ] {
        console.cli(args).fails_with("a standby follows the database").fails_with(OPT_IN);
    }
    console.cli(&["backup", "--dir", "data", "--out", "backup.zip"]).succeeds();
    console.serve(&[OPT_IN]);
    console.record("at the operator's risk");
    console.stop();

    standby.crash();
    wait_until("the standby to go", || senders() == "0");
    console.set(URL, Some(&url(&[&primary, &standby], "console", "ledger0")));
    console.cli(&["serve", "--dir", "data"]).fails_with("names several servers");
}

#[test]
fn a_running_console_stops_writing_whenever_its_standby_is_asynchronous() {
    let primary = Postgres::start();
    let [console] = serving(&[&primary], &[]);
    let _standby = primary.standby();
    wait_until_writes_are_refused(&console);

    primary.wait_for_standby();
    wait_for_readiness(&console, "ready");
    console.record("safe");

    primary.sql("postgres", "ALTER SYSTEM RESET synchronous_standby_names");
    primary.sql("postgres", "SELECT pg_reload_conf()");
    wait_until_writes_are_refused(&console);
}
