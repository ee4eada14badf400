//! Runs the real verifier on the test vectors that the Go verifier in `tests/interop` must also
//! pass.

use std::fs;

use serde::Deserialize;
use serde_json::json;
use sigledger_tests::{Process, command};
use tempfile::TempDir;

#[derive(Deserialize)]
struct Vectors {
    start: Vec<String>,
    vectors: Vec<Vector>,
}

#[derive(Deserialize)]
struct Vector {
    name: String,
    verdict: String,
    rule: Option<String>,
    index: Option<u64>,
    key: String,
    shared: usize,
    entries: Vec<String>,
    checkpoint: String,
}

#[test]
fn the_verifier_gives_each_shared_vector_its_verdict() {
    let Vectors { start, vectors } =
        serde_json::from_str(include_str!("../interop/vectors.json")).unwrap();
    assert!(vectors.len() > 100);
    let bundle = TempDir::new().unwrap();
    let mut disagreements = Vec::new();
    for vector in &vectors {
        let lines = start[..vector.shared].iter().chain(&vector.entries);
        let entries: Vec<u8> = lines.flat_map(|line| unescape(&format!("{line}\n"))).collect();
        fs::write(bundle.path().join("entries.jsonl"), entries).unwrap();
        fs::write(bundle.path().join("checkpoint"), &vector.checkpoint).unwrap();

        let mut verify = command("sigledger-verify");
        verify.arg(bundle.path()).args(["--key", &vector.key, "--output", "json"]);
        // The vectors are about the format, in which a ledger that has lost history is valid.
        verify.args(["--allow", "history-abandoned"]);
        let output = Process::start(&mut verify).wait();
        let report = output.json();
        let failure = &report["failure"];
        let code = ["valid", "invalid", "undecided"].iter().position(|&v| v == vector.verdict);
        let expected = json!([code, vector.verdict, vector.rule, vector.index]);
        // A failure of the evidence as a whole may point at an entry too.
        let index = vector.index.and(failure["index"].as_u64());
        let found = json!([output.code, report["verdict"], failure["rule"], index]);
        if found != expected {
            disagreements.push(format!("{}: expected {expected}, found {failure}", vector.name));
        }
    }
    assert!(disagreements.is_empty(), "{}", disagreements.join("\n"));
}

fn unescape(line: &str) -> Vec<u8> {
    let line = line.replace("%*", &"x".repeat(65_000));
    let mut parts = line.split('%');
    let mut bytes = Vec::from(parts.next().unwrap());
    for part in parts {
        let (hex, rest) = part.split_at(2);
        bytes.push(u8::from_str_radix(hex, 16).unwrap());
        bytes.extend(rest.bytes());
    }
    bytes
}
