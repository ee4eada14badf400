//! The rules, a history of entries and a history of receipts must agree about the ledger's keys.

use super::*;
use crate::access::{OperatorCreated, Role};
use crate::rules::apply;
use crate::tree::{self, Edge, Hash, Head};
use crate::{
    Actor, BlobRef, Draft, Entry, Id, LedgerKey, Proof, Receipt, SecretKey, State, Statement,
    Timestamp, VerifiedCheckpoint,
};

const ORIGIN: &str = "example.com/log";
const FIRST_RECOVERY_KEY: u8 = 8;
const SECOND_RECOVERY_KEY: u8 = 9;

fn secret(seed: u8) -> SecretKey {
    SecretKey::from_seed(&[seed; 32])
}

fn key(seed: u8) -> LedgerKey {
    LedgerKey::new(ORIGIN, secret(seed)).unwrap()
}

fn admin() -> Id {
    "admin".parse().unwrap()
}

#[derive(Default)]
struct Ledger {
    state: Option<State>,
    edge: Edge,
    /// Each entry, with its signed line and the head before it.
    entries: Vec<(Entry, String, Head)>,
}

impl Ledger {
    /// Key 1 rotates to key 2 in entry 2, and the recovery key hands over in entry 3.
    fn rotated() -> Self {
        let (mut ledger, by_admin) = (Self::default(), || Actor::Operator(admin()));
        let (first, recovery_key) = (key(1).vkey().clone(), secret(FIRST_RECOVERY_KEY).public());
        let genesis =
            LedgerCreated { origin: ORIGIN.into(), ledger_key: first.clone(), recovery_key };
        ledger.append(Draft::about_ledger(Actor::Console, genesis), 1);
        let created = OperatorCreated { role: Role::Admin, profile: BlobRef::of(b"admin") };
        ledger.append(Draft::new(Actor::Console, &admin(), created), 1);
        let rotation = KeyRotated::sign(ORIGIN, &first, &key(2), recovery_key, Timestamp::MAX);
        ledger.append(Draft::about_ledger(by_admin(), rotation), 1);
        let statements =
            HandoverClaim::sign(ORIGIN, &secret(FIRST_RECOVERY_KEY), &secret(SECOND_RECOVERY_KEY));
        let handover = RecoveryKeyRotated { statements, reason: None };
        ledger.append(Draft::about_ledger(by_admin(), handover), 2);
        ledger
    }

    /// A recovery to key 3 from the present head, signed by this recovery key.
    fn recovery(&self, recovery_key: u8) -> Draft {
        let (Head { size, root }, ledger_key) = (self.edge.head(), key(3).vkey().clone());
        let claim = RecoveryClaim { size, root, ledger_key, admin: admin(), abandoned: None };
        let statements = [Statement::sign(claim, ORIGIN, &secret(recovery_key))];
        Draft::about_ledger(Actor::Console, LedgerRecovered { statements, reason: None })
    }

    fn place(&self, draft: Draft, signer: u8) -> Entry {
        let at = Timestamp::from_millis(1);
        Entry::place(draft, self.state.as_ref(), at, key(signer).vkey().id()).unwrap()
    }

    fn append(&mut self, draft: Draft, signer: u8) {
        let (entry, head) = (self.place(draft, signer), self.edge.head());
        self.state = Some(apply(self.state.take(), &entry, || Some(head)).unwrap());
        let line = entry.sign(&key(signer));
        self.edge.append(Hash::leaf(line.as_bytes()));
        self.entries.push((entry, line, head));
    }

    fn history(&self) -> KeyHistory {
        let mut history = KeyHistory::from_first_entry(&self.entries[0].0).unwrap();
        for (entry, _, head) in &self.entries {
            history.follow(entry, || Some(*head)).unwrap();
        }
        history
    }

    /// The receipts of the entries from 2 on, under a checkpoint by `signer`.
    fn receipts(&self, signer: u8) -> Vec<Receipt> {
        let checkpoint = VerifiedCheckpoint::sign(self.edge.head(), &key(signer)).to_string();
        let receipt = |index| {
            let path = tree::prove_inclusion(&self.edge, self.edge.size(), index).unwrap();
            let entry = self.entries[index as usize].1.clone();
            Receipt { index, entry, proof: Proof::text(index, &path, &checkpoint) }
        };
        (2..self.edge.size()).map(receipt).collect()
    }
}

#[test]
fn the_rules_entries_and_receipts_lead_to_the_same_keys() {
    let mut ledger = Ledger::rotated();
    ledger.append(ledger.recovery(SECOND_RECOVERY_KEY), 3);
    assert_eq!(ledger.history(), ledger.state.as_ref().unwrap().keys);
    assert_eq!(ledger.history().entries(), [0, 2, 3, 4]);

    let vkey = |seed| key(seed).vkey().clone();
    for (trusted, seen, retired) in [(1, 2, [1, 2]), (2, 3, [2, 1])] {
        let recovery_keys = RecoveryKeys::new(secret(FIRST_RECOVERY_KEY).public());
        let history = PartialKeyHistory::starting_at(&vkey(trusted), Some(recovery_keys));
        let changes = history.follow_receipts(&ledger.receipts(3), seen).unwrap();
        assert_eq!(changes.successor.unwrap().key, vkey(3));
        assert_eq!(changes.retired, retired.map(vkey));
        assert_eq!((changes.recoveries, changes.lost_from), (vec![4], None));
        assert_eq!(changes.handovers, ledger.receipts(3)[1..2]);
    }
}

#[test]
fn a_recovery_is_not_followed_without_the_recovery_keys() {
    let mut ledger = Ledger::rotated();
    ledger.append(ledger.recovery(SECOND_RECOVERY_KEY), 3);
    let history = PartialKeyHistory::starting_at(key(2).vkey(), None);
    let error = history.follow_receipts(&ledger.receipts(3), 3).unwrap_err();
    assert!(error.to_string().contains("its checkpoint is not trusted"), "{error}");
}

#[test]
fn a_recovery_needs_the_right_head_and_the_current_recovery_key() {
    let ledger = Ledger::rotated();
    let right = ledger.edge.head();
    for (recovery_key, head, rule) in [
        (SECOND_RECOVERY_KEY, None, "recovery-continues-ledger"),
        (
            SECOND_RECOVERY_KEY,
            Some(Head { root: Hash([7; 32]), ..right }),
            "recovery-continues-ledger",
        ),
        (FIRST_RECOVERY_KEY, Some(right), "statement-signer"),
    ] {
        let (entry, mut history) =
            (ledger.place(ledger.recovery(recovery_key), 3), ledger.history());
        let by_rules = apply(ledger.state.clone(), &entry, || head).unwrap_err();
        assert_eq!(by_rules.rule.name, rule);
        assert_eq!(history.follow(&entry, || head), Err(by_rules));
        assert_eq!(history, ledger.history());
    }
}
