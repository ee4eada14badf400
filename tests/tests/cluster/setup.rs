//! Errors in connecting to a database, and the host's commands on a database.

use std::fs;

use sigledger_tests::Postgres;

use crate::cluster::{URL, init, url};

#[test]
fn each_mistake_in_naming_a_database_is_named_and_no_password_is_shown() {
    let server = Postgres::shared();
    let [mut console] = init(&[&server]);
    console.set(URL, None);
    console.set("PGPASSWORD", None);
    let own = url(&[&server], "console", &server.first_database());
    fs::write(console.scratch().join("right"), format!("\u{feff}{}\r\n", Postgres::PASSWORD))
        .unwrap();
    fs::write(console.scratch().join("wrong"), "wrong").unwrap();
    let empty = url(&[&server], "console", &server.database());
    let closed = format!("postgres://console@{}/ledger", sigledger_tests::reserve_address());
    for (url, password, cause) in [
        (&server.url("console", &server.first_database()), "right", "holds a password"),
        (&own, "wrong", "password authentication failed"),
        (&own, "absent", "cannot read absent"),
        (&own.replace(&server.first_database(), "other"), "right", "does not exist"),
        (&own.replace("ca.pem", "PG_VERSION"), "right", "holds no PEM certificate"),
        (&empty, "right", "sigledger init"),
        (&closed, "right", "Connection refused"),
        (&"localhost".into(), "right", "must start with postgres://"),
    ] {
        let flags = ["--database-url", url, "--database-password-file", password];
        let said =
            console.cli(&[&["serve", "--dir", "data"][..], &flags].concat()).fails_with(cause);
        assert!(!said.stderr.contains(Postgres::PASSWORD));
    }
    console
        .cli(&["serve", "--dir", "data"])
        .fails_with("give --database-url if it is in PostgreSQL");
    let flags = ["--database-url", &own, "--database-password-file", "right"];
    console
        .cli(&[&["init", "--dir", "other"][..], &flags].concat())
        .fails_with("has a ledger already");

    console.set(URL, Some(&server.url("console", &server.first_database())));
    assert!(!console.cli(&["serve", "--help"]).succeeds().stdout.contains(Postgres::PASSWORD));
    console.serve(&[]);
    assert!(
        !console.logs().contains(Postgres::PASSWORD)
            && !console.logs().contains("owns the entries")
    );
    console.cli(&["init", "--dir", "data", "--if-missing"]).succeeds();
}

#[test]
fn the_commands_on_the_host_wait_until_every_console_has_stopped() {
    let server = Postgres::shared();
    let [mut first, mut second] = init(&[&server]);
    second.serve(&["--no-guard"]);
    for command in ["rebuild", "admin-key", "check"] {
        first.cli(&[command, "--dir", "data"]).fails_with("another sigledger process is using it");
    }
    second.stop();
    for command in ["rebuild", "admin-key", "check"] {
        first.cli(&[command, "--dir", "data"]).succeeds();
    }
    first.reset(&[]);
    second.cli(&["serve", "--dir", "data"]).fails_with("the key file does not unseal");
    let mut second = first.peer();
    first.serve(&[]);
    second.serve(&[]);
    second.record("after the reset").verify(first.vkey()).unwrap();
    first.verify(first.export(), &[]).succeeds();
}
