use std::collections::HashMap;
use std::fs;

use serde_json::{Value, json};
use sigledger_core::tree::{self, Edge, Hash};
use sigledger_core::{Entry, Envelope, LedgerKey, Link, Proof, Receipt, VerifiedCheckpoint};
use sigledger_host as host;

use crate::{Output, Process, command};

/// A ledger whose entries are not checked against the rules. Its signatures, checkpoints and proofs
/// all verify.
#[derive(Clone)]
pub struct UncheckedLedger {
    /// The ledger key, which the attacker has stolen.
    pub key: LedgerKey,
    lines: Vec<String>,
    prev: Option<Link>,
    last_about: HashMap<String, u64>,
}

impl UncheckedLedger {
    /// Makes a ledger with no entries.
    pub fn new(key: LedgerKey) -> Self {
        Self { key, lines: Vec::new(), prev: None, last_about: HashMap::new() }
    }

    /// Continues a real ledger from these entries.
    pub fn continuing(key: LedgerKey, lines: Vec<String>) -> Self {
        let mut ledger = Self::new(key);
        for line in &lines {
            let entry = Entry::read(line.as_bytes(), None).unwrap();
            ledger.last_about.insert(entry.body().subject.to_string(), entry.body().index);
            ledger.prev = Some(entry.link());
        }
        Self { lines, ..ledger }
    }

    /// Appends any entry with the console as its actor, and returns its index.
    pub fn append(&mut self, kind: &str, subject: &str, data: Value) -> u64 {
        self.append_as("system:console", kind, subject, data)
    }

    /// Appends any entry with any actor, and returns its index.
    pub fn append_as(&mut self, actor: &str, kind: &str, subject: &str, data: Value) -> u64 {
        let index = self.size();
        let mut body = json!({
            "v": 1, "index": index, "at": host::now(), "type": kind, "subject": subject,
            "actor": actor, "data": data, "key": self.key.vkey().id(),
        });
        if let Some(prev) = self.prev {
            body["prev"] = json!(prev);
        }
        if let Some(follows) = self.last_about.insert(subject.to_owned(), index) {
            body["follows"] = json!(follows);
        }
        let body = sigledger_core::json::canonical(&body);
        self.prev = Some(Link::of(body.as_bytes()));
        self.lines.push(Envelope::seal(&body, &self.key));
        index
    }

    /// Runs the real verifier on this ledger, with `--output json`. The ledger has no blobs, so the
    /// verifier is told to allow that.
    pub fn verify(&self) -> Output {
        let evidence = tempfile::tempdir().unwrap();
        fs::write(evidence.path().join("checkpoint"), self.checkpoint().to_string()).unwrap();
        fs::write(evidence.path().join("entries.jsonl"), self.lines.join("\n") + "\n").unwrap();
        let mut verify = command("sigledger-verify");
        verify.arg(evidence.path()).args([
            "--allow",
            "content-missing",
            "--output",
            "json",
            "--key",
            &self.key.vkey().to_string(),
        ]);
        Process::start(&mut verify).wait()
    }

    /// Returns the number of entries.
    pub fn size(&self) -> u64 {
        self.lines.len() as u64
    }

    /// Signs a checkpoint for all the entries.
    pub fn checkpoint(&self) -> VerifiedCheckpoint {
        VerifiedCheckpoint::sign(self.tree().head(), &self.key)
    }

    /// Proves that the ledger extends its first `seen` entries.
    pub fn consistency(&self, seen: u64) -> Vec<Hash> {
        tree::prove_consistency(&self.tree(), seen, self.size()).unwrap()
    }

    /// Returns an entry's receipt under the newest checkpoint.
    pub fn receipt(&self, index: u64) -> Receipt {
        let path = tree::prove_inclusion(&self.tree(), self.size(), index).unwrap();
        let proof = Proof { index, path, checkpoint: self.checkpoint().into() }.to_string();
        Receipt { index, entry: self.lines[index as usize].clone(), proof }
    }

    fn tree(&self) -> Edge {
        let mut edge = Edge::default();
        self.lines.iter().for_each(|line| edge.append(Hash::leaf(line.as_bytes())));
        edge
    }
}
