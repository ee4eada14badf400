//! A ledger that moves to PostgreSQL and back.

use std::fs;

use serde_json::json;
use sigledger_core::Receipt;
use sigledger_tests::{Console, Output, Postgres, Sensor, wait_until};

use crate::cluster::{URL, url};

fn migrate(console: &Console, to: &str, url: &str, flags: &[&str]) -> Output {
    console.cli(&[&["migrate", "--dir", "data", "--to", to, "--database-url", url], flags].concat())
}

fn guarded(console: &Console) -> String {
    let files = sigledger_tests::files_under(&console.dir().join("guard"));
    let file =
        files.iter().find(|file| file.extension().is_some_and(|ending| ending == "checkpoint"));
    fs::read_to_string(file.unwrap()).unwrap()
}

#[test]
fn a_ledger_migrates_either_way_with_the_same_checkpoint_and_its_old_store_is_not_served() {
    let (server, mut console) = (Postgres::shared(), Console::start());
    console.set("PGPASSWORD", Some(Postgres::PASSWORD));
    let database = server.database();
    let [owner, own] = ["owner", "console"].map(|role| url(&[&server], role, &database));
    let sensor = Sensor::enrolled(&console);
    let _running = sensor.run();
    console.rotate_key("1h");
    (0..300).for_each(|_| drop(console.record("filler")));
    let event = json!({ "source": "tests", "name": "once", "data": {} });
    let once =
        |console: &Console| console.api().append::<Receipt>("/api/v1/events", &event, Some("key"));
    let first = once(&console).unwrap();

    for (to, url, flags) in [
        ("postgres", &owner, &["--json", "--database-role", "console"][..]),
        ("rocksdb", &own, &["--json"]),
        ("postgres", &own, &["--json"]),
    ] {
        migrate(&console, to, url, flags).fails_with("another sigledger process is using it");
        console.stop();
        let checkpoint = guarded(&console);
        let moved = migrate(&console, to, url, flags).succeeds().json();
        assert_eq!(checkpoint.lines().nth(1).unwrap(), moved["size"].to_string());
        migrate(&console, to, url, flags).fails_with("has moved the ledger out of this store");
        console
            .cli(&["serve", "--dir", "data"])
            .fails_with("has moved the ledger out of this store");

        console.set(URL, (to == "postgres").then_some(&own));
        console.cli(&["backup", "--dir", "data", "--out", "moved.zip"]).succeeds();
        let mut zip =
            zip::ZipArchive::new(fs::File::open(console.scratch().join("moved.zip")).unwrap())
                .unwrap();
        assert_eq!(
            std::io::read_to_string(zip.by_name("checkpoint").unwrap()).unwrap(),
            checkpoint
        );
        console.serve(&[]);
        assert_eq!(once(&console).unwrap(), first);
        let renewals = console.entries("sensor.certificate_activated").len();
        console.decide(&sensor.id(), "renew", None);
        wait_until("a renewal", || {
            console.entries("sensor.certificate_activated").len() > renewals
        });
    }
    assert_eq!(console.entries("sensor.enrolled").len(), 1);
    console.audit();
}

#[test]
fn a_move_that_is_cut_short_leaves_one_store_to_serve_and_is_finished_by_the_next() {
    let (server, mut console) = (Postgres::shared(), Console::init());
    console.set("PGPASSWORD", Some(Postgres::PASSWORD));
    let [mut other] = crate::cluster::init(&[&server]);
    migrate(&console, "postgres", &url(&[&server], "owner", &server.first_database()), &[])
        .fails_with("the target holds entries that this ledger does not");
    other.serve(&[]);
    other.audit();

    let database = server.database();
    let owner = url(&[&server], "owner", &database);
    sigledger_store::PostgresStore::create(
        &sigledger_store::Database::parse(&server.url("owner", &database)).unwrap(),
        None,
    )
    .unwrap();
    server.sql(&database, "REVOKE INSERT ON sigledger.secrets FROM owner");
    migrate(&console, "postgres", &owner, &[]).fails_with("permission denied");
    console.cli(&["serve", "--dir", "data", "--database-url", &owner]).fails_with("is unfinished");
    console.serve(&[]);
    let receipt = console.record("meanwhile");
    console.stop();

    server.sql(&database, "GRANT INSERT ON sigledger.secrets TO owner");
    migrate(&console, "postgres", &owner, &[]).succeeds();
    console.serve(&["--database-url", &owner]);
    assert_eq!(console.entries("event.recorded")[0].body().index, receipt.index);
    assert!(console.logs().contains("this database role owns the entries"));
    console.audit();
}

#[test]
fn a_console_that_was_cut_off_during_a_move_signs_nothing_more() {
    let mut server = Postgres::start();
    let [mut mover, mut frozen] = crate::cluster::init(&[&server]);
    frozen.serve(&["--no-guard"]);
    frozen.pause(true);
    server.crash();
    server.serve();
    let size = mover
        .cli(&["migrate", "--dir", "data", "--to", "rocksdb", "--json"])
        .succeeds()
        .json()["size"]
        .take();
    frozen.pause(false);
    wait_until("the cause", || frozen.logs().contains("has moved the ledger out of this store"));
    let event = json!({ "source": "tests", "name": "fork", "data": {} });
    assert_eq!(
        sigledger_tests::problem(frozen.api().post::<Receipt>("/api/v1/events", &event)).status,
        503
    );
    assert_eq!(server.sql("ledger0", "SELECT size FROM sigledger.head"), size.to_string());
    mover.set(URL, None);
    mover.serve(&[]);
    mover.audit();
}
