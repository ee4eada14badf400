//! A database that is an old copy or is damaged, and hosts that have no rollback guard yet.

use sigledger_tests::{Console, Postgres};

use crate::cluster::{URL, serving, url, wait_for_readiness};

const NO_GUARD: &str = "has no rollback guard";

#[test]
fn a_new_host_joins_a_running_console_and_signs_nothing_on_a_copy_of_the_database() {
    let server = Postgres::shared();
    let [mut first, mut second] = serving(&[&server], &[]);
    // The copy is taken while both consoles run, so it has their messages to each other and their
    // roll call records.
    let copy = server.database();
    server.sql_as("owner", &copy, &server.dump(&server.first_database())).succeeds();
    second.cli(&["token", "create"]).succeeds();
    first.kill();
    second.kill();

    let mut stranger = first.peer();
    for console in [&mut stranger, &mut second] {
        console.set(URL, Some(&url(&[&server], "console", &copy)));
    }
    for command in ["serve", "admin-key"] {
        stranger.cli(&[command, "--dir", "data"]).fails_with(NO_GUARD);
    }
    second.cli(&["admin-key", "--dir", "data"]).fails_with("rolled back");
}

#[test]
fn a_move_to_a_database_does_not_make_an_old_copy_forget_its_guard() {
    let (server, mut console) = (Postgres::shared(), Console::init());
    console.lose_guard();
    console.set("PGPASSWORD", Some(Postgres::PASSWORD));
    console.set(URL, Some(&url(&[&server], "owner", &server.database())));
    console.cli(&["migrate", "--dir", "data", "--to", "postgres"]).succeeds();
    console.cli(&["admin-key", "--dir", "data"]).fails_with(NO_GUARD);
}

#[test]
fn a_failed_scrub_on_one_console_restricts_the_others() {
    let server = Postgres::shared();
    let [first, second] = serving(&[&server], &[]);
    let row = "('zz'::bytea || '\\xff'::bytea || int8send(0), '')";
    server.sql(&server.first_database(), &format!("INSERT INTO sigledger.index VALUES {row}"));
    second.cli(&["check", "--dir", "data"]).fails_with("the index");
    wait_for_readiness(&first, "scrub_failed");
    first.cli(&["token", "create"]).fails_with("scrub_failed");

    server.sql(&server.first_database(), "DELETE FROM sigledger.index WHERE key LIKE 'zz%'");
    first.cli(&["check", "--dir", "data"]).succeeds();
    wait_for_readiness(&second, "ready");
}
