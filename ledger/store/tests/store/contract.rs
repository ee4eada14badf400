//! What every [`Store`] must do.

use std::thread;

use sigledger_core::tree::{Hash, Head};
use sigledger_store::{Batch, Error, Scan, Store, Table};

use crate::Place;

fn open(place: &Place) -> Box<dyn Store> {
    place.try_open().unwrap()
}

#[test]
fn a_store_that_is_not_shared_has_one_user_at_a_time() {
    let place = Place::new();
    let first = open(&place);
    assert!(matches!(place.try_open(), Err(Error::InUse)));
    first.commit(&step(Head::empty(), head(1, 1))).unwrap();
}

#[test]
fn a_new_store_is_empty() {
    let place = Place::new();
    let store = open(&place);
    assert_eq!(store.head().unwrap(), Head::empty());
    for table in Table::ALL {
        assert_eq!(store.get(table, b"key").unwrap(), None);
        assert_eq!(store.scan(table, Scan::up(&[], &[0xff], 10)).unwrap(), []);
    }
}

#[test]
fn a_commit_outlives_the_process_that_made_it() {
    let place = Place::new();
    let mut batch = step(Head::empty(), head(1, 1));
    for table in Table::ALL {
        batch.put(table, "key", table.name());
        batch.put(table, "empty", []);
    }
    open(&place).commit(&batch).unwrap();
    let store = open(&place);
    assert_eq!(store.head().unwrap(), head(1, 1));
    for table in Table::ALL {
        assert_eq!(store.get(table, b"key").unwrap().unwrap(), table.name().as_bytes());
        assert_eq!(store.get(table, b"empty").unwrap(), Some(Vec::new()));
    }
}

#[test]
fn a_commit_on_another_head_fails_and_changes_nothing() {
    let place = Place::new();
    let store = open(&place);
    store.commit(&step(Head::empty(), head(1, 1))).unwrap();
    let before = store.get(Table::Blobs, b"last").unwrap();
    for stale in [Head::empty(), head(1, 2), head(2, 1)] {
        let mut batch = step(stale, head(3, 3));
        batch.clear.push(Table::Blobs);
        let Err(Error::Moved { expected, found }) = store.commit(&batch) else {
            panic!("a commit on {stale} was not refused");
        };
        assert_eq!((expected, found), (stale, head(1, 1)));
        assert_eq!(store.head().unwrap(), head(1, 1));
        assert_eq!(store.get(Table::Blobs, b"last").unwrap(), before);
    }
}

#[test]
fn one_of_several_racing_commits_wins() {
    let place = Place::new();
    let store = &*open(&place);
    for size in 1..=10 {
        let from = store.head().unwrap();
        let won = thread::scope(|scope| {
            let race = |root| scope.spawn(move || store.commit(&step(from, head(size, root))));
            [0, 1, 2, 3].map(race).map(|racer| racer.join().unwrap().is_ok())
        });
        let root = store.head().unwrap().root.0;
        assert_eq!(won, [0, 1, 2, 3].map(|racer| racer == root[0]));
        assert_eq!(store.get(Table::Blobs, b"last").unwrap().unwrap(), root);
    }
}

#[test]
fn a_batch_clears_first_and_then_writes_in_order() {
    let place = Place::new();
    let store = open(&place);
    let mut batch = Batch::extending(Head::empty());
    batch.put(Table::Index, [0], "old");
    batch.put(Table::Index, [0xfe, 0xff], "old");
    batch.put(Table::Index, [0xff; 32], "old");
    batch.put(Table::Tiles, [0], "kept");
    store.commit(&batch).unwrap();

    let mut batch = Batch::extending(Head::empty());
    batch.clear.push(Table::Index);
    batch.put(Table::Index, "a", "first");
    batch.put(Table::Index, "a", "second");
    batch.put(Table::Index, "b", "deleted");
    batch.delete(Table::Index, "b");
    batch.delete(Table::Index, "never there");
    store.commit(&batch).unwrap();
    let rows = store.scan(Table::Index, Scan::up(&[], &[0xff; 33], 10)).unwrap();
    assert_eq!(rows, [("a".into(), "second".into())]);
    assert_eq!(store.get(Table::Tiles, &[0]).unwrap().unwrap(), b"kept");
}

#[test]
fn a_scan_keeps_to_its_bounds_order_and_limit() {
    let place = Place::new();
    let store = open(&place);
    let keys: [&[u8]; 6] = [&[0], &[0, 0], &[1], &[1, 0xff], &[0x80], &[0xfe]];
    let mut batch = Batch::extending(Head::empty());
    keys.iter().rev().for_each(|key| batch.put(Table::Index, *key, *key));
    store.commit(&batch).unwrap();
    let bounds = [&keys[..], &[&[], &[2], &[0xff]]].concat();
    for (&from, &to) in bounds.iter().flat_map(|from| bounds.iter().map(move |to| (from, to))) {
        for (reverse, limit) in [0, 2, usize::MAX].into_iter().flat_map(|n| [(false, n), (true, n)])
        {
            let within = keys.iter().filter(|key| (from..to).contains(*key));
            let mut expected: Vec<_> = within.map(|key| (key.to_vec(), key.to_vec())).collect();
            if reverse {
                expected.reverse();
            }
            expected.truncate(limit);
            let scan = Scan { from, to, reverse, limit };
            assert_eq!(store.scan(Table::Index, scan).unwrap(), expected, "{scan:?}");
        }
    }
}

#[test]
fn notes_are_written_in_order_and_outlive_the_process_that_made_them() {
    let place = Place::new();
    let store = open(&place);
    store.note(&[note("a", Some("old")), note("b", Some("old")), note("c", Some(""))]).unwrap();
    store.note(&[]).unwrap();
    let changes = [note("a", None), note("a", Some("new")), note("b", None), note("never", None)];
    store.note(&changes).unwrap();
    drop(store);
    let store = open(&place);
    for table in Table::ALL {
        let rows = store.scan(table, Scan::up(&[], &[0xff], 10)).unwrap();
        let notes = [("a".into(), "new".into()), ("c".into(), Vec::new())];
        assert_eq!(rows, if table == Table::Notes { &notes[..] } else { &[] }, "{table:?}");
    }
}

#[test]
fn notes_neither_need_nor_move_the_head() {
    let place = Place::new();
    let store = open(&place);
    for size in 1..=2 {
        let (from, value) = (store.head().unwrap(), size.to_string());
        store.note(&[note("cursor", Some(&value))]).unwrap();
        assert_eq!(store.head().unwrap(), from);
        store.commit(&step(head(9, 9), head(10, 1))).unwrap_err();
        store.commit(&step(from, head(size, 1))).unwrap();
        assert_eq!(store.get(Table::Notes, b"cursor").unwrap().unwrap(), value.as_bytes());
    }
}

fn note(name: &str, value: Option<&str>) -> (String, Option<Vec<u8>>) {
    (name.to_owned(), value.map(Into::into))
}

fn head(size: u64, root: u8) -> Head {
    Head { size, root: Hash([root; 32]) }
}

/// Returns a batch that moves the head, and writes the new root to a row.
fn step(from: Head, to: Head) -> Batch {
    let mut batch = Batch::extending(from);
    batch.head = to;
    batch.put(Table::Blobs, "last", to.root.0);
    batch
}
