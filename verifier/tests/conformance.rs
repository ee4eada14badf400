//! The public test vectors, from the folder that `SIGLEDGER_VECTORS` names.
#![allow(clippy::unwrap_used, clippy::panic)]

use std::path::{Path, PathBuf};
use std::{env, fs};

use serde_json::Value;
use sigledger_core::ledger::LedgerCreated;
use sigledger_core::tile::{Tile, TilePath, read_bundle, write_bundle};
use sigledger_core::tree::{self, Edge, Hash, Head};
use sigledger_core::{
    Actor, Draft, Entry, Envelope, LedgerKey, Link, Proof, Receipt, SecretKey, VerifiedCheckpoint,
    Vkey, json,
};
use sigledger_verify::{Options, Source, Verdict, verify};

const TESSERA_KEY: &str =
    "example.com/log/testdata+33d7b496+AeHTu4Q3hEIMHNqc6fASMsq3rKNx280NI+oO5xCFkkSx";

/// The one case that we refuse and the vectors accept: its roots are 12 bytes long.
const SHORT_ROOTS: &str = "sizes-are-equal-one-and-proof-is-empty.json";

#[test]
fn rfc6962_inclusion_cases_get_their_answer() {
    for (path, case) in cases("rfc6962/inclusion") {
        let check = || {
            let (index, leaf) = (case["leafIdx"].as_u64().unwrap(), hash(&case["leafHash"])?);
            tree::check_inclusion(head(&case, "treeSize", "root")?, index, leaf, &proof(&case)?)
                .ok()
        };
        assert_eq!(case["wantErr"], check().is_none(), "{}", path.display());
    }
}

#[test]
fn rfc6962_consistency_cases_get_their_answer() {
    let mut exceptions = 0;
    for (path, case) in cases("rfc6962/consistency") {
        let check = || {
            let (old, new) = (head(&case, "size1", "root1")?, head(&case, "size2", "root2")?);
            tree::check_consistency(old, new, &proof(&case)?).ok()
        };
        if path.ends_with(SHORT_ROOTS) {
            exceptions += 1;
            assert!(check().is_none() && case["wantErr"] == false);
            let head = Head { size: 1, root: Hash::leaf(b"") };
            assert_eq!(tree::check_consistency(head, head, &[]), Ok(()));
        } else {
            assert_eq!(case["wantErr"], check().is_none(), "{}", path.display());
        }
    }
    assert_eq!(exceptions, 1);
}

#[test]
fn rfc8785_inputs_canonicalise_to_their_outputs() {
    for name in ["arrays", "french", "structures", "unicode", "values", "weird"] {
        let input = read(&format!("rfc8785/input/{name}.json"));
        let strict = json::parse(&input);
        // The vector `values` contains 1E30, which is too large for an entry.
        assert_eq!(strict.is_err(), name == "values");
        let value = strict.unwrap_or_else(|_| serde_json::from_slice(&input).unwrap());
        assert_eq!(json::canonical(&value), text(&format!("rfc8785/output/{name}.json")));
    }
}

#[test]
fn another_implementations_checkpoints_tiles_and_bundles_agree_with_ours() {
    let key: Vkey = TESSERA_KEY.parse().unwrap();
    let open = |name: &str| {
        let note = text(&format!("tessera-log/{name}"));
        let checkpoint = VerifiedCheckpoint::open(&note, &key).unwrap();
        assert_eq!(checkpoint.to_string(), note);
        checkpoint.head()
    };
    let heads: Vec<_> = (0..16).map(|size| open(&format!("checkpoint.{size}"))).collect();
    assert_eq!((heads[0], heads[15]), (Head::empty(), open("checkpoint")));

    for width in 1..16 {
        let file = |level| read(&format!("tessera-log/{}", TilePath { level, index: 0, width }));
        let bundle = file(None);
        let entries = read_bundle(&bundle, width).unwrap();
        assert_eq!(write_bundle(&entries).unwrap(), bundle);
        let (edge, head) = (edge_of(&entries), heads[width]);
        assert_eq!(edge.head(), head);
        assert_eq!(edge.partial_tile(0), Tile::parse(&file(Some(0)), width).unwrap());
        for (old, entry) in heads[1..].iter().zip(entries) {
            let proof = tree::prove_consistency(&edge, old.size, head.size).unwrap();
            assert_eq!(tree::check_consistency(*old, head, &proof), Ok(()));
            let path = tree::prove_inclusion(&edge, head.size, old.size - 1).unwrap();
            assert_eq!(tree::check_inclusion(head, old.size - 1, Hash::leaf(entry), &path), Ok(()));
        }
    }
}

#[test]
fn the_smallest_ledger_is_reproduced_byte_for_byte_and_verifies() {
    let (key, entries) = (example_key(), text("envelope/one/entries.jsonl"));
    let example: Value = serde_json::from_str(&entries).unwrap();
    let field = |path| example.pointer(path).unwrap().as_str().unwrap();
    let genesis = LedgerCreated {
        origin: key.vkey().name().to_owned(),
        ledger_key: key.vkey().clone(),
        recovery_key: field("/body/data/recovery_key").parse().unwrap(),
    };
    let (draft, at) = (Draft::about_ledger(Actor::Console, genesis), field("/body/at").parse());
    let line = Entry::place(draft, None, at.unwrap(), key.vkey().id()).unwrap().sign(&key);
    assert_eq!(format!("{line}\n"), entries);
    let checkpoint = VerifiedCheckpoint::sign(edge_of(&[line]).head(), &key);
    assert_eq!(checkpoint.to_string(), text("envelope/one/checkpoint"));

    let report = verify(&Source::path(vector("envelope/one")), &Options::new(key.vkey().clone()));
    assert_eq!((report.verdict, report.size), (Verdict::Valid, Some(1)), "{report}");
}

#[test]
fn three_envelopes_and_their_receipt_are_reproduced_byte_for_byte() {
    let (key, entries) = (example_key(), text("envelope/three/entries.jsonl"));
    let (mut lines, mut prev) = (Vec::new(), None);
    for line in entries.lines() {
        let envelope = Envelope::parse(line.as_bytes()).unwrap();
        assert_eq!(envelope.verify(key.vkey()), Ok(()));
        assert_eq!(envelope.body()["prev"].as_str(), prev.as_deref());
        let body = json::canonical(envelope.body());
        prev = Some(Link::of(body.as_bytes()).to_string());
        lines.push(Envelope::seal(&body, &key));
    }
    assert_eq!((lines.len(), lines.join("\n") + "\n"), (3, entries));

    let edge = edge_of(&lines);
    let checkpoint = VerifiedCheckpoint::sign(edge.head(), &key);
    assert_eq!(checkpoint.to_string(), text("envelope/three/checkpoint"));
    let path = tree::prove_inclusion(&edge, 3, 1).unwrap();
    let proof = Proof { index: 1, path, checkpoint: checkpoint.into() }.to_string();
    assert_eq!(proof, text("envelope/three/proofs/1.tlog-proof"));
    let receipt = Receipt { index: 1, entry: lines[1].clone(), proof };
    assert_eq!(receipt.verify(key.vkey()).unwrap().checkpoint.head(), edge.head());
}

fn example_key() -> LedgerKey {
    let secret = SecretKey::from_seed(&std::array::from_fn(|byte| byte as u8));
    let key = LedgerKey::new("example.com/ledger", secret).unwrap();
    assert_eq!(key.vkey().to_string(), text("envelope/ledger.vkey").trim_end());
    key
}

fn edge_of(entries: &[impl AsRef<[u8]>]) -> Edge {
    let mut edge = Edge::default();
    entries.iter().for_each(|entry| edge.append(Hash::leaf(entry.as_ref())));
    edge
}

/// Parses a hash. A hash of the wrong length gives `None`, which counts as a refusal.
fn hash(value: &Value) -> Option<Hash> {
    value.as_str()?.parse().ok()
}

fn head(case: &Value, size: &str, root: &str) -> Option<Head> {
    Some(Head { size: case[size].as_u64().unwrap(), root: hash(&case[root])? })
}

fn proof(case: &Value) -> Option<Vec<Hash>> {
    case["proof"].as_array().into_iter().flatten().map(hash).collect()
}

fn cases(folder: &str) -> Vec<(PathBuf, Value)> {
    let parse = |path: &Path| serde_json::from_slice(&fs::read(path).unwrap()).unwrap();
    let paths = files_under(&vector(folder)).into_iter();
    let cases: Vec<_> = paths.map(|path| (path.clone(), parse(&path))).collect();
    assert_eq!(cases.len(), 98, "the number of cases in {folder}");
    cases
}

fn files_under(path: &Path) -> Vec<PathBuf> {
    if path.is_dir() {
        fs::read_dir(path).unwrap().flat_map(|item| files_under(&item.unwrap().path())).collect()
    } else {
        path.extension().filter(|e| *e == "json").map(|_| path.to_owned()).into_iter().collect()
    }
}

fn vector(name: &str) -> PathBuf {
    let Some(folder) = env::var_os("SIGLEDGER_VECTORS") else {
        panic!("set SIGLEDGER_VECTORS to the absolute path of the vectors");
    };
    let path = Path::new(&folder).join(name);
    assert!(path.exists(), "the vector {} is missing", path.display());
    path
}

fn read(name: &str) -> Vec<u8> {
    fs::read(vector(name)).unwrap()
}

fn text(name: &str) -> String {
    String::from_utf8(read(name)).unwrap()
}
