//! Damage to the store, such as one flipped bit, must stop the start before anything is signed.

use sigledger_core::BlobRef;
use sigledger_store::{Store, Table};

use crate::fixture::{Fixture, append, assert_damaged, event, grow, size};
use crate::probe::Fate;

/// Returns a crashed ledger with a snapshot at 300 entries, and a tail up to 600 that fills the
/// second tile.
fn crashed() -> Fixture {
    let fixture = Fixture::of_size(300);
    let ledger = fixture.open();
    grow(&ledger, 600);
    fixture.crash(ledger);
    fixture
}

#[test]
fn damage_on_the_right_edge_or_in_the_tail_is_named_and_stops_the_start() {
    let fixture = crashed();
    for (table, row, name) in [
        (Table::Entries, 256, "entry 256:"),
        (Table::Entries, 299, "entry 299:"),
        (Table::Tiles, 0, "tile 0 of level 0:"),
        (Table::Entries, 300, "entry 300:"),
        (Table::Entries, 599, "entry 599:"),
        (Table::Tiles, 1, "tile 1 of level 0:"),
    ] {
        fixture.flip(table, row);
        fixture.store.take_commits();
        assert_damaged(fixture.try_open(), name);
        assert_eq!(fixture.store.take_commits(), 0);
        fixture.flip(table, row);
    }
    assert_eq!(size(&fixture.open()), 600);
}

#[test]
fn a_missing_entry_is_named() {
    let fixture = crashed();
    fixture.tamper(|batch| batch.delete(Table::Entries, 400u64.to_be_bytes()));
    assert_damaged(fixture.try_open(), "entry 400: it is missing");
}

#[test]
fn a_changed_head_stops_the_start() {
    let fixture = Fixture::of_size(10);
    let earlier = fixture.open().checkpoint_at(9).unwrap().head();
    fixture.tamper(|batch| batch.head.root.0[0] ^= 1);
    assert_damaged(fixture.try_open(), "the head: it is");
    fixture.tamper(|batch| batch.head = earlier);
    assert_damaged(fixture.try_open(), "there are entries past");
}

#[test]
fn nothing_is_proved_or_signed_from_a_damaged_row() {
    let fixture = Fixture::of_size(600);
    fixture.flip(Table::Entries, 7);
    let ledger = fixture.open();
    let view = ledger.view().unwrap();
    assert_damaged(view.receipt(7), "entry 7 ");
    view.receipt(8).unwrap().verify(fixture.key.vkey()).unwrap();

    fixture.flip(Table::Tiles, 0);
    assert_damaged(view.receipt(8), "entry 8 or a hash above it");
    assert_damaged(ledger.checkpoint_at(200), "the tree at size 200");
    assert_damaged(view.consistency(200), "the tree at size 200");

    fixture.flip(Table::Blobs, 0);
    assert_damaged(view.blob(BlobRef::of(b"admin")), "its bytes have changed");
}

#[test]
fn a_failed_commit_that_stored_a_damaged_entry_is_never_signed() {
    let fixture = Fixture::of_size(10);
    let ledger = fixture.open();
    fixture.store.plan([Fate::Stored]);
    append(&ledger, event("unknown")).unwrap_err();
    fixture.flip(Table::Entries, 10);
    assert_damaged(append(&ledger, event("next")), "entry 10:");
    assert_damaged(ledger.health(), "entry 10:");
    assert_eq!((size(&ledger), fixture.store.head().unwrap().size), (10, 11));
}
