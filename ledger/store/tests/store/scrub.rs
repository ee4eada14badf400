//! The scrub finds damage in places that a start does not read.

use serde_json::json;
use sigledger_core::approval::{ScriptErased, TemplatePublished};
use sigledger_core::{BlobRef, Digest, Draft};
use sigledger_store::{Error, Proposal, Scrub, Scrubbed, Table};

use crate::fixture::{Fixture, admin, append, assert_damaged, event, id};

#[test]
fn one_flipped_bit_in_any_table_that_comes_from_the_entries_is_named() {
    let fixture = Fixture::of_size(600);
    let view = fixture.open().view().unwrap();
    let scrub =
        || -> Result<Scrubbed, Error> { Ok(Scrub::new(view.clone()).run(|_| true)?.unwrap()) };
    for (table, row, name) in [
        (Table::Entries, 7, "entry 7:"),
        (Table::Tiles, 0, "tile 0 of level 0:"),
        (Table::Blobs, 0, "its bytes have changed"),
    ] {
        fixture.flip(table, row);
        assert_damaged(scrub(), name);
        fixture.flip(table, row);
    }

    let (row, _) = fixture.rows(Table::Index).pop().unwrap();
    fixture.tamper(|batch| batch.delete(Table::Index, row.clone()));
    assert_damaged(scrub(), "the index: it lacks a row for entry");
    let stray = [b"x", &row[..]].concat();
    fixture.tamper(|batch| {
        [&row, &stray].into_iter().for_each(|key| batch.put(Table::Index, key.clone(), []))
    });
    assert_damaged(scrub(), "rows, and not");
    fixture.tamper(|batch| batch.delete(Table::Index, stray));
    assert_eq!(scrub().unwrap().size, 600);
}

#[test]
fn a_scrub_works_in_small_steps_can_be_stopped_and_is_not_misled_by_later_entries() {
    let fixture = Fixture::of_size(600);
    let (ledger, mut steps) = (fixture.open(), Vec::new());
    let found = Scrub::new(ledger.view().unwrap()).run(|entries| {
        steps.push(entries);
        append(&ledger, event("meanwhile")).is_ok()
    });
    assert_eq!((found.unwrap().unwrap().size, &steps[..3]), (600, &[256, 256, 88][..]));
    assert!(Scrub::new(ledger.view().unwrap()).run(|_| false).unwrap().is_none());
}

#[test]
fn a_missing_script_is_damage_unless_it_is_erased_even_in_the_middle_of_the_pass() {
    let (fixture, script) = (Fixture::new(), b"true");
    let (ledger, blob) = (fixture.open(), BlobRef::of(script));
    let program = json!({
        "script": Digest::of(script), "interpreter": "/bin/sh", "user": "nobody", "timeout_seconds": 1,
    });
    let template = json!({"version": 1, "program": program, "blob": blob, "variables": []});
    let template: TemplatePublished = serde_json::from_value(template).unwrap();
    append(&ledger, Proposal::from(Draft::new(admin(), &id("t"), template)).blob(script.into()))
        .unwrap();

    fixture.tamper(|batch| batch.delete(Table::Blobs, blob.0));
    assert_damaged(Scrub::new(ledger.view().unwrap()).run(|_| true), "the script of entry 2");
    let begun = Scrub::new(ledger.view().unwrap());
    let erasure = ScriptErased { blob, of: "template:t".parse().unwrap(), reason: None };
    append(&ledger, Draft::about_ledger(admin(), erasure)).unwrap();
    let found = begun.run(|_| true).unwrap().unwrap();
    assert_eq!((found.size, found.blobs_absent), (3, 1));
}
