//! Small ledgers for unit tests. No rule checks their entries, so a test can forge any entry.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use serde_json::{Value, json};
use sigledger_core::tree::{self, Edge, Hash};
use sigledger_core::{Envelope, LedgerKey, Proof, Receipt, SecretKey, VerifiedCheckpoint};

use crate::ledger::ReceiptChecker;

pub(crate) type Ca = CertifiedIssuer<'static, KeyPair>;

pub(crate) fn ledger_key(seed: u8) -> LedgerKey {
    LedgerKey::new("ledger", SecretKey::from_seed(&[seed; 32])).unwrap()
}

pub(crate) fn new_ca() -> Ca {
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    Ca::self_signed(params, KeyPair::generate().unwrap()).unwrap()
}

/// A checker for the sensor `s`, which trusts `ledger_key(1)`.
pub(crate) fn checker() -> ReceiptChecker {
    let (vkey, sensor) = (ledger_key(1).vkey().clone(), "s".parse().unwrap());
    ReceiptChecker {
        vkey,
        retired: Vec::new(),
        recoveries: [].into(),
        sensor,
        identity: None,
        token: "t".parse().unwrap(),
        head: None,
    }
}

/// Builds a ledger from these types, subjects and data, and returns its receipts and its tree.
pub(crate) fn ledger(signer: &LedgerKey, events: &[(&str, &str, Value)]) -> (Vec<Receipt>, Edge) {
    let line = |(index, (kind, subject, data)): (u64, &(_, _, _))| {
        let body = json!({
            "v": 1, "index": index, "at": "2026-01-01T00:00:00.000Z", "type": kind, "data": data,
            "subject": subject, "actor": "system:console", "key": signer.vkey().id(),
        });
        (index, Envelope::seal(&sigledger_core::json::canonical(&body), signer))
    };
    let lines: Vec<(u64, String)> = (0..).zip(events).map(line).collect();
    let mut edge = Edge::default();
    lines.iter().for_each(|(_, line)| edge.append(Hash::leaf(line.as_bytes())));
    let receipt = |(index, entry)| {
        let path = tree::prove_inclusion(&edge, edge.size(), index).unwrap();
        let checkpoint = VerifiedCheckpoint::sign(edge.head(), signer).into();
        Receipt { index, entry, proof: Proof { index, path, checkpoint }.to_string() }
    };
    (lines.into_iter().map(receipt).collect(), edge)
}
