//! What auditors get before and after a recovery.

use serde_json::{Value, json};
use sigledger_core::Receipt;
use sigledger_tests::{Console, problem};

use crate::recovery::{audit, lose_and_reset, verify};

#[test]
fn an_export_verifies_under_every_key_and_is_strict_only_if_the_recovery_is_allowed() {
    let mut console = Console::start();
    let first = console.rotate_key("1h");
    let before = console.export();
    let second = lose_and_reset(&mut console);
    let after = console.export();
    for key in [&first, &second, console.vkey()] {
        for flags in [&[][..], &["--quick"], &["--strict", "--allow", "ledger-recovered"]] {
            let said = verify(&after, key, flags).succeeds().stdout;
            assert!(said.contains("ledger-recovered") && said.contains("by recovery"), "{said}");
        }
        assert_eq!(verify(&after, key, &["--strict"]).code, Some(1));
    }
    verify(&before, &second, &["--strict"]).succeeds();

    console.cli(&["export", "--subject", "admin", "--out", "extract.zip"]).succeeds();
    let extract = console.scratch().join("extract.zip");
    for key in [&first, &second, console.vkey()] {
        assert!(
            verify(&extract, key, &["--partial"]).succeeds().stdout.contains("ledger-recovered")
        );
    }
}

#[test]
fn old_entries_get_receipts_and_an_old_export_says_to_make_another() {
    let mut console = Console::start();
    console.export();
    let index = console.size() - 1;
    lose_and_reset(&mut console);
    let gone = problem(console.api().download(&format!("/api/v1/exports/{index}")).map(drop));
    assert_eq!((gone.status, &*gone.code), (410, "ledger_key_lost"));
    let early = console.api().append::<Value>("/api/v1/exports", &json!({ "size": 2 }), None);
    assert_eq!(problem(early).code, "ledger_key_lost");
    let receipt: Receipt = console.api().get("/api/v1/entries/0", &()).unwrap();
    receipt.verify(console.vkey()).unwrap();

    console.stop();
    console.cli(&["rebuild", "--dir", "data"]).succeeds();
    console.serve(&[]);
    audit(&console);
}

#[test]
fn a_monitor_follows_from_the_lost_key() {
    let mut console = Console::start();
    console.rotate_key("0");
    let key = console.vkey().clone();
    let look =
        |console: &Console| console.monitor(&console.scratch().join("monitor"), &key).succeeds();
    look(&console);
    lose_and_reset(&mut console);
    let said = look(&console);
    assert!((said.stdout + &said.stderr).contains("warning ledger-recovered"));
    console.record("later");
    look(&console);
}
