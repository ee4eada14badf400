//! Valid inputs for the fuzzer to start from.

use std::io::{Cursor, Write};
use std::sync::LazyLock;

use serde_json::Value;
use sigledger_api::EnrollmentToken;
use sigledger_core::access::{OperatorCreated, Role};
use sigledger_core::ledger::LedgerCreated;
use sigledger_core::signing::{SignedData, SshSignature};
use sigledger_core::tile::write_bundle;
use sigledger_core::tree::{self, Edge, Hash};
use sigledger_core::witness::{AddCheckpoint, Cosigner};
use sigledger_core::{
    Actor, BlobRef, Digest, Draft, Entry, Envelope, LedgerKey, Proof, PublicKey, SecretKey, State,
    Timestamp, VerifiedCheckpoint, Vkey, rules,
};
use zip::CompressionMethod::{Deflated, Stored};
use zip::write::SimpleFileOptions;

/// The ledger of the frozen demo, which has most types of entry.
pub(crate) struct Demo {
    pub(crate) key: Vkey,
    pub(crate) lines: Vec<Vec<u8>>,
    /// The state after each entry.
    pub(crate) states: Vec<State>,
    /// The vendor's key, and a license bundle that it signed.
    pub(crate) license: (PublicKey, Value),
}

/// A ledger of two entries.
pub(crate) struct Small {
    pub(crate) lines: Vec<Vec<u8>>,
    pub(crate) checkpoint: VerifiedCheckpoint,
    edge: Edge,
}

pub(crate) static DEMO: LazyLock<Demo> = LazyLock::new(|| {
    let file = concat!(env!("CARGO_MANIFEST_DIR"), "/../fixtures/format-1/evidence/entries.jsonl");
    let text = std::fs::read_to_string(file).unwrap();
    let lines = text.lines();
    let mut states = Vec::<State>::new();
    let (mut bundle, mut edge) = (Value::Null, Edge::default());
    for line in lines.clone() {
        let entry = Entry::decode(Envelope::parse(line.as_bytes()).unwrap()).unwrap();
        states.push(rules::apply(states.last().cloned(), &entry, || Some(edge.head())).unwrap());
        edge.append(Hash::leaf(line.as_bytes()));
        bundle = entry.body().data.0.get("bundle").cloned().unwrap_or(bundle);
    }
    Demo {
        key: states[0].ledger_key().clone(),
        lines: lines.map(Vec::from).collect(),
        license: (states.last().unwrap().licensing().vendor_key().unwrap(), bundle),
        states,
    }
});

pub(crate) static SMALL: LazyLock<Small> = LazyLock::new(|| {
    let (key, mut state, mut edge) = (key(), None, Edge::default());
    let (origin, ledger_key) = (key.vkey().name().into(), key.vkey().clone());
    let genesis = LedgerCreated { origin, ledger_key, recovery_key: secret(2).public() };
    let admin = OperatorCreated { role: Role::Admin, profile: BlobRef::of(b"admin") };
    let drafts = [
        Draft::about_ledger(Actor::Console, genesis),
        Draft::new(Actor::Console, &"admin".parse().unwrap(), admin),
    ];
    let lines = drafts.map(|draft| {
        let at = Timestamp::from_millis(1_800_000_000_000);
        let entry = Entry::place(draft, state.as_ref(), at, key.vkey().id()).unwrap();
        state = Some(rules::apply(state.take(), &entry, || Some(edge.head())).unwrap());
        edge.append(Hash::leaf(entry.sign(&key).as_bytes()));
        entry.sign(&key).into_bytes()
    });
    Small { lines: lines.into(), checkpoint: VerifiedCheckpoint::sign(edge.head(), &key), edge }
});

fn secret(seed: u8) -> SecretKey {
    SecretKey::from_seed(&[seed; 32])
}

pub(crate) fn key() -> LedgerKey {
    LedgerKey::new("example.com/fuzz", secret(1)).unwrap()
}

fn witness(seed: u8) -> Cosigner {
    Cosigner::new(&format!("w{seed}"), secret(seed)).unwrap()
}

pub(crate) fn entries() -> Vec<Vec<u8>> {
    DEMO.lines.clone()
}

pub(crate) fn notes() -> Vec<Vec<u8>> {
    let cosignature = witness(3).cosign(SMALL.checkpoint.note(), Timestamp::from_millis(1000));
    vec![format!("{}{cosignature}", SMALL.checkpoint).into(), key().vkey().to_string().into()]
}

pub(crate) fn tiles() -> Vec<Vec<u8>> {
    let paths = ["tile/0/x001/234.p/5", "tile/entries/000"].map(Vec::from);
    let files = [SMALL.edge.partial_tile(0).to_bytes(), write_bundle(&SMALL.lines).unwrap()];
    files.into_iter().chain(paths).map(|bytes| [vec![1], bytes].concat()).collect()
}

pub(crate) fn proofs() -> Vec<Vec<u8>> {
    let path = tree::prove_inclusion(&SMALL.edge, 2, 1).unwrap();
    let consistency = tree::prove_consistency(&SMALL.edge, 1, 2).unwrap();
    let request =
        AddCheckpoint { old_size: 1, consistency, checkpoint: SMALL.checkpoint.note().clone() };
    let proof = Proof { index: 1, path, checkpoint: SMALL.checkpoint.clone().into() };
    vec![proof.to_string().into(), request.to_string().into()]
}

pub(crate) fn policies() -> Vec<Vec<u8>> {
    let (log, [a, b, c]) =
        (key().vkey().clone(), [3, 4, 5].map(|seed| witness(seed).key().clone()));
    let witnesses =
        format!("log {log}\nwitness a {a} https://a.example\nwitness b {b}\nwitness c {c}\n");
    let quorums =
        ["quorum none\n", "# note\ngroup x any a b\ngroup y 2 x c\ngroup z all y\nquorum z\n"];
    quorums.map(|quorum| (witnesses.clone() + quorum).into()).into()
}

pub(crate) fn tokens() -> Vec<Vec<u8>> {
    let token = |sensor| {
        let (url, vkey) = ("https://console.example:8443".into(), key().vkey().clone());
        EnrollmentToken { key: secret(6), urls: vec![url], ca: Digest::of(b"ca"), vkey, sensor }
            .reveal()
            .into()
    };
    vec![token(None), token(Some(secret(7).public().id()))]
}

pub(crate) fn bundles() -> Vec<Vec<u8>> {
    let entries = [SMALL.lines.join(&b'\n'), vec![b'\n']].concat();
    let files = [
        ("checkpoint".to_owned(), SMALL.checkpoint.to_string().into_bytes()),
        ("entries.jsonl".to_owned(), entries.clone()),
        (format!("blobs/{}", BlobRef::of(b"admin").hex()), b"admin".to_vec()),
    ];
    let zip = |method| {
        let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
        for (name, bytes) in &files {
            zip.start_file(name, SimpleFileOptions::default().compression_method(method)).unwrap();
            zip.write_all(bytes).unwrap();
        }
        zip.finish().unwrap().into_inner()
    };
    vec![zip(Stored), zip(Deflated), entries]
}

pub(crate) fn licenses() -> Vec<Vec<u8>> {
    vec![format!("{:#}", DEMO.license.1).into()]
}

pub(crate) fn sshsig() -> SshSignature {
    SshSignature::sign(&SignedData::of(b"claim"), &secret(8))
}

pub(crate) fn sshsigs() -> Vec<Vec<u8>> {
    vec![sshsig().to_string().into(), sshsig().key().to_string().into()]
}
