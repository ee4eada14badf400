//! What the verifier makes of the timestamps in a bundle.

use std::fs;

use serde_json::{Value, json};
use sigledger_core::tree::{Hash, Head};
use sigledger_core::{Checkpoint, LedgerKey, SecretKey, VerifiedCheckpoint};
use sigledger_replay::timestamp::Stamp;
use sigledger_tests::{Console, Process, command};

use super::authority::{Authority, P256};
use super::stamps;
use crate::witness::{back_up, failure, restore};

#[test]
fn a_verdict_claims_what_the_trusted_timestamps_show_and_no_more() {
    let mut console = Console::init();
    back_up(&console);
    console.serve(&[]);
    console.record("on another history");
    let forked: Checkpoint = console.checkpoint().into();
    restore(&mut console);
    console.serve(&[]);
    console.record("on this history");
    let early: Checkpoint = console.checkpoint().into();
    console.cli(&["export", "--out", "evidence"]).succeeds();
    let whole: Checkpoint = console.checkpoint().into();
    console.record("after the export");
    let later: Checkpoint = console.checkpoint().into();

    let (authority, other) = (Authority::new(P256, P256), Authority::new(P256, P256));
    let (evidence, roots) = (console.scratch().join("evidence"), authority.roots_file());
    let (covered, size) = (early.claimed_head().size, whole.claimed_head().size);
    let verify =
        |flags: &[&str]| console.verify(&evidence, &[&["--tsa-roots", &roots], flags].concat());
    let put = |all: &[&Stamp]| {
        fs::create_dir_all(evidence.join("timestamps")).unwrap();
        let lines: String = all.iter().map(|stamp| format!("{stamp}\r\n")).collect();
        fs::write(evidence.join("timestamps/0"), lines).unwrap();
    };
    let run = |arguments: &[&str]| {
        let mut verify = command("sigledger-verify");
        verify.args(arguments).args(["--tsa-roots", &roots, "--key", &console.vkey().to_string()]);
        Process::start(verify.current_dir(console.scratch())).wait()
    };
    let report = || {
        run(&["report", "evidence", "--out", "report.html"]);
        let html = fs::read_to_string(console.scratch().join("report.html")).unwrap();
        fs::remove_file(console.scratch().join("report.html")).unwrap();
        html
    };
    assert_eq!(failure(verify(&["--json"]), "unstamped")["found"], "none");

    let (good, stranger) = (authority.stamp(&early, "+0", ""), other.stamp(&whole, "+0", ""));
    put(&[&good, &stranger, &authority.stamp(&later, "+0", "")]);
    let (found, at) =
        (stamps(&console, &evidence, &authority), good.verify(&authority.roots()).unwrap().at);
    assert_eq!(
        found["authorities"],
        json!([{ "name": "CN=Clock", "count": 1, "size": covered, "at": at }])
    );
    assert_eq!((&found["covered"], &found["as_of"]), (&json!(covered), &json!(at)));
    assert_eq!(found["ignored"].as_object().unwrap().len(), 2);
    let said = verify(&[]).succeeds().stdout;
    for words in [
        &format!("Timestamps anchor entries 0 to {} in time, as existing by {at}.", covered - 1),
        &format!("No timestamp covers entry {covered}."),
        "Ignored 1 timestamp: it chains to none of the given roots",
        "No other anchor covers any entry",
    ] {
        assert!(said.contains(words), "{words}: {said}");
    }
    let unchecked = console.verify(&evidence, &[]).succeeds().stdout;
    assert!(unchecked.contains("timestamps, which were not checked"), "{unchecked}");
    assert!(unchecked.contains("No anchor covers any entry") && !unchecked.contains("CN=Clock"));

    // Each entry is bounded by the earliest timestamp that covers it.
    let next_day = authority.stamp(&whole, "+1d", "");
    put(&[&next_day, &good]);
    let found = stamps(&console, &evidence, &authority);
    assert_eq!(
        (&found["covered"], &found["longest_wait"]["index"]),
        (&json!(size), &json!(covered))
    );
    let html = report();
    assert!(html.contains("Authority CN=Clock stamped") && html.contains("Only timestamps anchor"));
    run(&["extract", "evidence", "--from", "1h", "--out", "cut.zip"]).succeeds();
    let cut: Value = run(&["cut.zip", "--partial", "--json"]).succeeds().json();
    assert_eq!(cut["timestamps"]["covered"], size);

    put(&[&good, &authority.stamp(&whole, "-2h", "")]);
    let warning = verify(&["--json"]).succeeds().json()["warnings"][0].clone();
    assert_eq!(
        (&warning["name"], &warning["count"]),
        (&json!("dated-after-timestamp"), &json!(size))
    );
    assert_eq!(
        failure(verify(&["--json", "--strict"]), "warning")["rule"],
        "dated-after-timestamp"
    );
    assert!(report().contains("a timestamp shows that it existed by"));

    let key = LedgerKey::new(console.vkey().name(), SecretKey::from_seed(&[1; 32])).unwrap();
    let forged = VerifiedCheckpoint::sign(Head { size, root: Hash::leaf(b"") }, &key).into();
    for (stamp, kind, rule) in [
        (stranger, "unstamped", "timestamp-missing"),
        (Stamp { checkpoint: whole, ..good }, "tampering", "timestamp-token"),
        (authority.stamp(&forked, "+0", ""), "fork", "timestamp-consistency"),
        (authority.stamp(&forged, "+0", ""), "tampering", "timestamp-consistency"),
    ] {
        put(&[&stamp]);
        assert_eq!(failure(verify(&["--json"]), kind)["rule"], rule);
    }
    fs::write(evidence.join("timestamps/0"), "damaged").unwrap();
    assert_eq!(failure(verify(&["--json"]), "tampering")["rule"], "timestamp-format");
    console.verify(&evidence, &["--strict"]).succeeds();
}
