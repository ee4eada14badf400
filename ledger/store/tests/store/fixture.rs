//! A ledger in a new store, with a clock that the test moves.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, mpsc};

use serde_json::json;
use sigledger_core::access::{OperatorCreated, Role};
use sigledger_core::json::Json;
use sigledger_core::ledger::LedgerCreated;
use sigledger_core::source::EventRecorded;
use sigledger_core::{Actor, BlobRef, Draft, Id, LedgerKey, Receipt, SecretKey, Timestamp};
use sigledger_store::{Batch, Clock, Error, Ledger, Proposal, Row, Scan, Store, Table};

use crate::Place;
use crate::probe::{Fate, Probe};

/// The size of a new fixture: the first entry and the admin's.
pub(crate) const FIRST: u64 = 2;

pub(crate) struct Fixture {
    pub(crate) store: Arc<Probe>,
    pub(crate) key: LedgerKey,
    millis: Arc<AtomicU64>,
    pub(crate) place: Place,
}

impl Fixture {
    pub(crate) fn new() -> Self {
        Self::with_seed(1)
    }

    pub(crate) fn with_seed(seed: u8) -> Self {
        let place = Place::new();
        let store = Arc::new(Probe::new(place.try_open().unwrap()));
        let key = LedgerKey::new("example.com/log", SecretKey::from_seed(&[seed; 32])).unwrap();
        let genesis = LedgerCreated {
            origin: key.vkey().name().into(),
            ledger_key: key.vkey().clone(),
            recovery_key: SecretKey::from_seed(&[0; 32]).public(),
        };
        let first = Proposal::from(Draft::about_ledger(Actor::Console, genesis))
            .draft(operator(Actor::Console, "admin", b"admin"))
            .blob(b"admin".into());
        let fixture = Self { store, key, millis: Arc::new(1_800_000_000_000.into()), place };
        Ledger::create(fixture.store.clone(), fixture.key.clone(), fixture.clock(), first).unwrap();
        fixture
    }

    /// Makes a ledger of this size that was closed cleanly.
    pub(crate) fn of_size(size: u64) -> Self {
        let fixture = Self::new();
        grow(&fixture.open(), size);
        fixture
    }

    pub(crate) fn open(&self) -> Ledger {
        self.try_open().unwrap()
    }

    pub(crate) fn try_open(&self) -> Result<Ledger, Error> {
        Ledger::open(self.store.clone(), self.key.clone(), self.clock())
    }

    /// Closes the store and opens it again.
    pub(crate) fn reopen(self) -> Self {
        drop(Arc::into_inner(self.store).unwrap());
        Self { store: Arc::new(Probe::new(self.place.try_open().unwrap())), ..self }
    }

    /// Stops a ledger as a crash would: with no last snapshot.
    pub(crate) fn crash(&self, ledger: Ledger) {
        self.store.plan([Fate::Lost]);
        drop(ledger);
        self.store.plan([]);
    }

    /// Appends one entry, and keeps the sequencer inside that commit while `queue` runs.
    pub(crate) fn while_committing<T>(&self, ledger: &Ledger, queue: impl FnOnce() -> T) -> T {
        let ((begun, has_begun), (release, until)) = (mpsc::channel(), mpsc::channel());
        self.store.plan([Fate::Waits { begun, until }]);
        let held = ledger.submit(event("held").into()).unwrap();
        has_begun.recv().unwrap();
        let queued = queue();
        drop(release);
        held.wait().unwrap();
        queued
    }

    pub(crate) fn move_clock(&self, millis: i64) {
        self.millis.store(self.millis.load(SeqCst).strict_add_signed(millis), SeqCst);
    }

    pub(crate) fn rows(&self, table: Table) -> Vec<Row> {
        self.store.scan(table, Scan::up(&[], &[0xff], usize::MAX)).unwrap()
    }

    /// Changes the store behind the ledger's back.
    pub(crate) fn tamper(&self, change: impl FnOnce(&mut Batch)) {
        let mut batch = Batch::extending(self.store.head().unwrap());
        change(&mut batch);
        self.place.force(&mut batch);
        self.store.commit(&batch).unwrap();
    }

    /// Flips one bit in the middle of a table's `row`th row.
    pub(crate) fn flip(&self, table: Table, row: usize) {
        let (key, mut value) = self.rows(table).swap_remove(row);
        let middle = value.len() / 2;
        value[middle] ^= 1;
        self.tamper(|batch| batch.put(table, key, value));
    }

    pub(crate) fn clock(&self) -> Clock {
        let millis = Arc::clone(&self.millis);
        Arc::new(move || Timestamp::from_millis(millis.load(SeqCst)))
    }
}

pub(crate) fn id(text: &str) -> Id {
    text.parse().unwrap()
}

pub(crate) fn admin() -> Actor {
    Actor::Operator(id("admin"))
}

pub(crate) fn operator(actor: Actor, name: &str, profile: &[u8]) -> Draft {
    Draft::new(
        actor,
        &id(name),
        OperatorCreated { role: Role::Admin, profile: BlobRef::of(profile) },
    )
}

pub(crate) fn event(name: &str) -> Draft {
    let event = EventRecorded { name: name.parse().unwrap(), about: None, data: Json(json!({})) };
    Draft::new(admin(), &id("tests"), event)
}

/// Commits a proposal, and returns the receipt of its last entry.
pub(crate) fn append(ledger: &Ledger, proposal: impl Into<Proposal>) -> Result<Receipt, Error> {
    Ok(ledger.submit(proposal.into())?.wait()?.pop().unwrap())
}

pub(crate) fn size(ledger: &Ledger) -> u64 {
    ledger.view().unwrap().size()
}

/// Appends events, in one commit, until the ledger has this size.
pub(crate) fn grow(ledger: &Ledger, to: u64) {
    let events = (size(ledger)..to).map(|index| event(&index.to_string()));
    append(ledger, events.fold(Proposal::default(), Proposal::draft)).unwrap();
}

/// Asserts that the outcome is a report of damage that names `what`.
#[track_caller]
pub(crate) fn assert_damaged<T>(outcome: Result<T, Error>, what: &str) {
    match outcome.map(drop) {
        Err(Error::Damaged(said)) => assert!(said.contains(what), "expected {what:?} in {said:?}"),
        other => panic!("expected damage to {what}, found {other:?}"),
    }
}
