//! A database whose rows have been altered, or that is blocked by a lock.

use std::io::Read;

use rcgen::{CertificateParams, KeyPair};
use serde_json::json;
use sigledger_core::{Digest, Receipt};
use sigledger_tests::{Postgres, ScriptedSensor, problem, wait_until};
use x509_parser::prelude::FromDer;
use x509_parser::revocation_list::CertificateRevocationList;

use crate::cluster::serving;

#[test]
fn the_index_neither_admits_a_certificate_nor_keeps_one_off_the_revocation_list() {
    let server = Postgres::shared();
    let [console] = serving(&[&server], &[]);
    let sensor = ScriptedSensor::enrolled(&console, "web-1");
    let mut stranger = ScriptedSensor::new(&console.approved_token(1), "web-1");
    stranger.key = KeyPair::generate().unwrap();
    let own = CertificateParams::default().self_signed(&stranger.key).unwrap();
    stranger.certificate = Some(own.pem());
    let (fingerprint, index) =
        (Digest::of(own.der()), console.entries("sensor.enrolled")[0].body().index);
    let row = format!("'m{fingerprint}'::bytea || '\\xff'::bytea || int8send({index})");
    server
        .sql(&server.first_database(), &format!("INSERT INTO sigledger.index VALUES ({row}, '')"));
    assert_eq!(problem(stranger.heartbeat()).code, "store_failed");
    assert!(console.logs().contains(&format!("a wrong row for entry {index}")));

    server.sql(
        &server.first_database(),
        "DELETE FROM sigledger.index WHERE key LIKE 'tsensor.enrolled%'",
    );
    console.decide(&sensor.id(), "revoke", None);
    let mut pem = Vec::new();
    console.api().download("/pki/crl.pem").unwrap().read_to_end(&mut pem).unwrap();
    let der = x509_parser::pem::parse_x509_pem(&pem).unwrap().1.contents;
    assert_eq!(
        CertificateRevocationList::from_der(&der).unwrap().1.iter_revoked_certificates().count(),
        1
    );
}

#[test]
fn a_retry_is_not_answered_with_the_entry_that_the_database_names() {
    let server = Postgres::shared();
    let [console] = serving(&[&server], &[]);
    let event = json!({ "source": "tests", "name": "once", "data": {} });
    let once = || console.api().append::<Receipt>("/api/v1/events", &event, Some("key"));
    let index = once().unwrap().index;
    let lie = format!(r#"replace(convert_from(value, 'UTF8'), '"start":{index}', '"start":0')"#);
    server.sql(
        &server.first_database(),
        &format!("UPDATE sigledger.retries SET value = convert_to({lie}, 'UTF8')"),
    );
    assert_eq!(problem(once()).code, "idempotency_key_reused");
}

#[test]
fn an_erasure_gives_way_to_a_long_reader_and_the_console_goes_on() {
    let server = Postgres::start();
    let [console] = serving(&[&server], &[]);
    console.cli(&["operator", "create", "ada", "--role", "viewer"]).succeeds();
    let reader = "FROM pg_stat_activity WHERE wait_event = 'PgSleep'";
    std::thread::scope(|scope| {
        let dump = "BEGIN; LOCK sigledger.blobs IN ACCESS SHARE MODE; SELECT pg_sleep(50)";
        scope.spawn(|| server.sql_as("owner", "ledger0", dump));
        wait_until("the reader", || {
            server.sql("ledger0", &format!("SELECT count(*) {reader}")) == "1"
        });
        console.cli(&["erase", "operator:ada"]).fails_with("store_failed");
        console.cli(&["operator", "create", "bob", "--role", "viewer"]).succeeds();
        server.sql("ledger0", &format!("SELECT pg_cancel_backend(pid) {reader}"));
    });
    assert!(!console.logs().contains("cannot confirm"));
}
