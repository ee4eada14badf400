//! Verifying extracts and single receipts.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};
use sigledger_core::tree::{Edge, Hash, prove_inclusion};
use sigledger_core::witness::{Cosigner, Witnessed};
use sigledger_core::{Digest, Proof, Receipt, Timestamp};
use sigledger_verify::{Inquiry, Kind, Report, Source, Verdict, Wanted, cut};

use crate::builder::{DAY, Ledger, OPERATOR, ledger_key, secret, sensor};
use crate::evidence::{Evidence, assert_failure};
use crate::queries::ask;

pub(crate) fn cut_from(evidence: &Evidence, wanted: &Wanted, output: bool) -> Evidence {
    let (folder, options) = (evidence.folder(), &evidence.options);
    let (source, out) = (&Source::path(folder.path()), folder.path().join("out"));
    cut(Inquiry::new(source, options, &mut |_, _| {}), wanted, output, &out).unwrap();
    let mut extract = Evidence { files: Default::default(), options: options.clone() };
    extract.options.partial = true;
    for inner in ["", "proofs", "blobs", "witnessed"].map(Path::new) {
        for item in fs::read_dir(out.join(inner)).into_iter().flatten().flatten() {
            if let Ok(bytes) = fs::read(item.path()) {
                extract.set(inner.join(item.file_name()).to_str().unwrap(), bytes);
            }
        }
    }
    extract
}

pub(crate) fn of_subject(ledger: &Ledger, subject: &str) -> Evidence {
    cut_from(&ledger.bundle(), &Wanted::Subject(subject.into()), false)
}

pub(crate) fn receipt(ledger: &Ledger, index: u64) -> Receipt {
    let mut edge = Edge::default();
    ledger.lines.iter().for_each(|line| edge.append(Hash::leaf(line.as_bytes())));
    let path = prove_inclusion(&edge, ledger.size(), index).unwrap();
    let proof = Proof { index, path, checkpoint: ledger.checkpoint() }.to_string();
    Receipt { index, entry: ledger.lines[index as usize].clone(), proof }
}

#[track_caller]
pub(crate) fn assert_partial(report: &Report) {
    assert_eq!(report.verdict, Verdict::ValidExtract, "{report}");
    assert!(report.extract.is_some() && report.state.is_none(), "{report}");
}

/// Assembles an extract from chosen entries, as anyone could, with a scope file that matches them.
pub(crate) fn assembled(ledger: &Ledger, of: &Value, run: &[u64], others: &[u64]) -> Evidence {
    let mut indexes = [run, others].concat();
    indexes.sort_unstable();
    indexes.dedup();
    let recorded = ledger.lines[*indexes.last().unwrap() as usize].contains(r#""type":"export."#);
    let scope = json!({
        "of": of, "first": run[0], "last": run.last(), "entries": indexes.len(), "recorded": recorded,
    });
    let checksum = Digest::of(sigledger_core::json::canonical(&scope).as_bytes());
    let mut extract = ledger.bundle();
    extract.options.partial = true;
    extract.set("extract.json", json!({"scope": scope, "checksum": checksum}).to_string());
    let receipts: Vec<_> = indexes.iter().map(|index| receipt(ledger, *index)).collect();
    extract.set_lines(&receipts.iter().map(|receipt| receipt.entry.clone()).collect::<Vec<_>>());
    for Receipt { index, proof, .. } in receipts {
        extract.set(&format!("proofs/{index}.tlog-proof"), proof);
    }
    extract
}

pub(crate) fn about(ledger: &Ledger, subject: &str) -> Vec<u64> {
    (0..)
        .zip(ledger.bodies())
        .filter(|(_, body)| body["subject"] == subject)
        .map(|(index, _)| index)
        .collect()
}

fn lines(extract: &Evidence) -> Vec<String> {
    str::from_utf8(&extract.files["entries.jsonl"]).unwrap().lines().map(Into::into).collect()
}

fn day(number: u64) -> Timestamp {
    Ledger::empty().after(number * DAY)
}

#[test]
fn an_extract_verifies_from_any_key_of_the_history_and_from_no_other() {
    let mut ledger = Ledger::story();
    let rotation = ledger.claim(|l| l.rotate_key("third"));
    ledger.propose(&rotation).sign(&rotation, "admin").rotate_key("third");
    let mut extract = of_subject(&ledger, &sensor("web"));
    // The extract also has the five entries of the key history, the erasure of its command's
    // script, and the entry that turned signing on.
    assert_eq!(lines(&extract).len(), about(&ledger, &sensor("web")).len() + 7);
    assert_eq!(lines(&extract).concat().matches(r#""type":"script.erased""#).count(), 1);
    for name in ["ledger", "recovered-ledger", "next-ledger", "third"] {
        extract.options.key = ledger_key(name).vkey().clone();
        assert_partial(&extract.verify());
        assert_eq!(extract.verify().keys.len(), 4);
    }
    extract.options.key = ledger_key("other").vkey().clone();
    assert_failure(&extract.verify(), Kind::WrongKey, "checkpoint-key", None);
}

#[test]
fn a_retired_key_cannot_make_an_extract_for_one_who_knows_the_newer() {
    let (mut honest, mut forged) = (Ledger::with_fleet(), Ledger::with_fleet());
    let mut extract = of_subject(forged.revoke("web"), "web");
    extract.options.key = honest.rotate_key("next").key.vkey().clone();
    assert_failure(&extract.verify(), Kind::WrongKey, "checkpoint-key", None);

    let rotated = honest.size() - 1;
    let (of, run) = (json!({"subject": sensor("web")}), about(&honest, &sensor("web")));
    honest.key = ledger_key("ledger");
    let mut extract = assembled(&honest, &of, &run, &[0, rotated]);
    extract.options.key = ledger_key("next").vkey().clone();
    assert_failure(&extract.verify(), Kind::WrongKey, "checkpoint-key", None);
}

#[test]
fn proofs_are_right_at_the_edges_of_tiles() {
    let ledger = Ledger::with_fleet().grown_to(513);
    for size in [255, 256, 257, 513] {
        for (evidence, subject) in
            [(ledger.prefix(size).tiles(), "web"), (ledger.prefix(size).bundle(), "ci")]
        {
            assert_partial(&cut_from(&evidence, &Wanted::Subject(subject.into()), false).verify());
        }
    }
}

#[test]
fn an_extract_that_has_lost_any_entry_or_proof_fails() {
    let mut ledger = Ledger::story();
    ledger.wait(2 * DAY).record(OPERATOR, "source:ci");
    for wanted in [Wanted::Subject("command:c".into()), Wanted::Period(day(1), day(2))] {
        let extract = cut_from(&ledger.bundle(), &wanted, false);
        assert_partial(&extract.verify());
        for lost in 0..lines(&extract).len() {
            let mut rest = lines(&extract);
            rest.remove(lost);
            assert_eq!(
                extract.clone().set_lines(&rest).verify().verdict,
                Verdict::Invalid,
                "{lost}"
            );
        }
        for name in
            extract.files.keys().filter(|name| name.contains("proof") || name.ends_with(".json"))
        {
            let mut damaged = extract.clone();
            damaged.files.remove(name);
            assert_eq!(damaged.verify().verdict, Verdict::Invalid, "{name}");
        }
    }
}

#[test]
fn a_gap_shows_even_when_the_scope_file_is_made_to_agree() {
    let mut ledger = Ledger::with_fleet();
    let web = sensor("web");
    ledger.quarantine().lift().extract(&web);
    let (of, run) = (json!({"subject": web}), about(&ledger, &web));
    assert_partial(&assembled(&ledger, &of, &run, &[0]).verify());
    for lost in 0..run.len() - 1 {
        let rest = [&run[..lost], &run[lost + 1..]].concat();
        let report = assembled(&ledger, &of, &rest, &[0]).verify();
        assert_failure(&report, Kind::Tampering, "extract-scope", run[lost]);
    }
    let stray = assembled(&ledger, &of, &run, &[0, 1]).verify();
    assert_failure(&stray, Kind::Tampering, "extract-scope", 1);
    // Only the console's record of the export proves that nothing was cut off the end. The verdict
    // says when that record is absent.
    let cut_short = assembled(&ledger, &of, &run[..3], &[0]).verify().to_string();
    assert!(cut_short.contains(&format!("comes after entry {}", run[2])), "{cut_short}");
}

#[test]
fn leaving_entries_out_needs_a_false_signed_entry_which_a_full_replay_exposes() {
    let (mut honest, web) = (Ledger::with_fleet(), sensor("web"));
    let enrolled = honest.size() - 1;
    let mut lying = honest.quarantine().clone();
    lying.extract(&web).amend(|body| body["follows"] = json!(enrolled));
    let mut run = about(&lying, &web);
    run.retain(|index| *index != enrolled + 1);
    let report = assembled(&lying, &json!({"subject": web}), &run, &[0]).verify();
    assert_partial(&report);
    assert!(report.to_string().contains("A full replay would expose a lie"));

    assert_failure(&lying.bundle().verify(), Kind::BrokenRule, "entry-follows", enrolled + 2);
    let other_history = honest.extract(&web).bundle().since(&lying).verify();
    assert_failure(&other_history, Kind::Fork, "since-root", None);
}

#[test]
fn a_period_has_the_entry_on_each_side_and_all_of_its_own_when_the_clock_went_back() {
    let mut ledger = Ledger::staffed();
    let start = ledger.size();
    for _ in 0..4 {
        ledger.wait(DAY).record(OPERATOR, "source:ci");
    }
    ledger.turn_back(3 * DAY).wait(DAY).record(OPERATOR, "source:ci");
    ledger.wait(4 * DAY).record(OPERATOR, "source:ci").record(OPERATOR, "source:ci");
    for (since, until, first, last) in [(2, 3, 0, 6), (4, 5, 2, 6), (5, 6, 5, 6)] {
        let extract = cut_from(&ledger.bundle(), &Wanted::Period(day(since), day(until)), false);
        let report = extract.verify();
        assert_partial(&report);
        let scope = report.extract.unwrap().scope;
        assert_eq!((scope.first, scope.last), (start + first, start + last), "day {since}");
    }
    let of = json!({"period": {"since": day(2), "until": day(3)}});
    for (run, missing) in [(&[1, 2][..], 0), (&[0, 1], 2), (&[0, 2], 1)] {
        let run: Vec<_> = run.iter().map(|index| start + index).collect();
        let report = assembled(&ledger, &of, &run, &[0]).verify();
        assert_failure(&report, Kind::Tampering, "extract-scope", start + missing);
    }
}

#[test]
fn output_is_cut_out_only_when_asked_for() {
    let (bundle, wanted) = (Ledger::story().bundle(), Wanted::Subject("command:c".into()));
    let withheld =
        [false, true].map(|with| cut_from(&bundle, &wanted, with).verify().blobs.withheld);
    assert_eq!(withheld, [2, 0]);
}

#[test]
fn an_extract_extends_an_earlier_checkpoint_that_ends_with_one_of_its_entries() {
    let ledger = Ledger::with_fleet().grown_to(23);
    let mut extract = cut_from(&ledger.bundle(), &Wanted::Since(day(0)), false);
    for size in 1..=ledger.size() {
        assert_eq!(extract.since(&ledger.prefix(size)).verify().anchored, size);
    }
    assert_failure(
        &extract.since(Ledger::with_fleet().quarantine()).verify(),
        Kind::Fork,
        "since-root",
        None,
    );
    assert_failure(
        &extract.since(&ledger.clone().grown_to(24)).verify(),
        Kind::Rollback,
        "since-size",
        None,
    );
    assert_failure(
        &of_subject(&ledger, "web").since(&ledger.prefix(3)).verify(),
        Kind::Usage,
        None,
        None,
    );
}

#[test]
fn an_extract_carries_its_cosignatures() {
    let (ledger, witness) =
        (Ledger::with_fleet(), Cosigner::new("w.example", secret("w")).unwrap());
    let policy = format!("witness w {}\nquorum w\n", witness.key()).parse().unwrap();
    let (mut bundle, checkpoint) = (ledger.bundle(), ledger.checkpoint());
    let cosigned = format!("{checkpoint}{}", witness.cosign(checkpoint.note(), ledger.now));
    let name = format!("witnessed/{}", ledger.size());
    bundle.set(&name, json!([Witnessed { checkpoint: cosigned, consistency: vec![] }]).to_string());
    let mut extract = cut_from(&bundle, &Wanted::Subject("web".into()), false);
    extract.options.witness_policy = Some(policy);
    assert_eq!(extract.verify().witnesses.unwrap().covered, ledger.size());
    assert_partial(&extract.verify());
    extract.files.remove(&name);
    assert_failure(&extract.verify(), Kind::Unwitnessed, "witness-quorum", None);
}

#[test]
fn an_extract_gives_a_history_but_no_state_and_never_looks_like_a_ledger() {
    let ledger = Ledger::with_fleet();
    let folder = of_subject(&ledger, "web").folder();
    for (words, code, told) in [
        (".", 2, "accept a part with --partial"),
        (". --quick", 2, "UNDECIDED: partial evidence"),
        (". --strict", 2, "partial-evidence"),
        (". --output json", 2, r#""verdict": "undecided""#),
        (". --partial", 0, "VALID EXTRACT: only 4 of 12 entries"),
        (". --partial --strict --output json", 0, r#""verdict": "valid_extract""#),
        (". --strict --allow partial-evidence", 0, "does not prove"),
        (". --command c", 2, "not a whole ledger"),
        ("history web .", 2, "accept a part with --partial"),
        ("history web . --partial", 0, "Enrolled web with a certificate"),
        ("history web . --partial --output json", 0, r#""verdict": "valid_extract""#),
        ("export . --format csv", 2, "accept a part with --partial"),
        ("export . --format csv --partial", 0, "VALID EXTRACT"),
        ("report . --out x", 2, "give the whole ledger"),
        ("report . --out x --partial", 2, "give the whole ledger"),
        ("state . --partial", 2, "it takes the whole ledger"),
        ("state .", 2, "it takes the whole ledger"),
        ("explain web .", 2, "it takes the whole ledger"),
        ("extract . --subject web --out x", 2, "it takes the whole ledger"),
        ("extract . --subject web --out proofs", 2, "exists already"),
    ] {
        let (found, text) = ask(&folder, &ledger, words);
        assert!(
            found == code && text.contains(told) && !text.contains("VALID: 1"),
            "{words}: {text}"
        );
        assert!(!text.contains(r#""verdict": "valid""#), "{words}: {text}");
    }
}

#[test]
fn a_subjects_extract_answers_only_for_that_subject() {
    let mut ledger = Ledger::with_fleet();
    ledger.with_db().executed();
    let (folder, web) = (of_subject(&ledger, "web").folder(), sensor("web"));
    for question in [
        "export . --format csv --type policy.signed",
        "export . --format csv --type sensor.*",
        "export . --format csv --from 2025-12",
        "export . --format csv --subject db",
        "export . --format csv --subject web,ledger:self",
        "history db .",
        "history ledger:self .",
    ] {
        let (code, text) = ask(&folder, &ledger, &format!("{question} --partial"));
        assert!(code == 2 && text.contains(&format!("covers only {web}")), "{question}: {text}");
        assert!(!text.contains("leaf_hash") && !text.contains("Exported"), "{question}: {text}");
    }
    for (filter, rows) in [
        ("--subject web --type command.executed --from 2025-12", "1 row,"),
        ("--subject web --type sensor.revoked", "0 rows,"),
        ("--subject command:c", "4 rows,"),
    ] {
        let (code, text) =
            ask(&folder, &ledger, &format!("export . --format csv --partial {filter}"));
        assert!(code == 0 && text.contains(&format!("Exported {rows}")), "{filter}: {text}");
    }

    // A command's extract names its sensor, and has none of that sensor's other entries.
    let folder = of_subject(&ledger, "command:c").folder();
    for question in [format!("export . --format csv --subject {web}"), format!("history {web} .")] {
        let (code, text) = ask(&folder, &ledger, &format!("{question} --partial"));
        assert!(code == 2 && text.contains("covers only command:c"), "{question}: {text}");
    }
}

#[test]
fn a_receipt_is_exported_only_without_a_filter() {
    let (ledger, folder) = (Ledger::with_fleet(), tempfile::tempdir().unwrap());
    fs::write(folder.path().join("r.json"), json!(receipt(&ledger, 9)).to_string()).unwrap();
    let export = "export r.json --format csv --partial";
    let (code, text) = ask(&folder, &ledger, export);
    assert!(code == 0 && text.contains("Exported 1 row,"), "{text}");
    for filter in ["--type policy.signed", "--subject web", "--from 2026-01"] {
        let (code, text) = ask(&folder, &ledger, &format!("{export} {filter}"));
        assert!(code == 2 && text.contains("covers only entry 9"), "{filter}: {text}");
    }
}

#[test]
fn a_receipt_verifies_alone_in_each_of_its_forms() {
    let mut ledger = Ledger::with_fleet();
    let (old, folder) = (ledger.clone(), tempfile::tempdir().unwrap());
    for (ledger, signature) in
        [(&old, "[OK]   signatures"), (ledger.rotate_key("next"), "[SKIP] signatures")]
    {
        let receipt = receipt(ledger, 9);
        fs::write(folder.path().join("r.json"), json!(receipt).to_string()).unwrap();
        fs::write(folder.path().join("9.entry"), receipt.entry).unwrap();
        fs::write(folder.path().join("9.tlog-proof"), receipt.proof).unwrap();
        for words in ["r.json", "9.entry", "9.tlog-proof"] {
            let (code, text) = ask(&folder, ledger, words);
            assert!(code == 2 && !text.contains("VALID"), "{text}");
            let json = ask(&folder, ledger, &format!("{words} --partial --output json")).1;
            assert!(json.contains(r#""verdict": "valid_receipt""#), "{json}");
            let (code, text) = ask(&folder, ledger, &format!("{words} --partial"));
            assert!(
                code == 0 && text.contains("VALID RECEIPT") && text.contains(signature),
                "{text}"
            );
        }
        let history = ask(&folder, ledger, "history web r.json --partial").1;
        assert!(history.contains("Asked to enroll as web"), "{history}");
    }
    let (code, text) = ask(&folder, &old, "r.json");
    assert!(code == 1 && text.contains("if the ledger has changed its key"), "{text}");
}

#[test]
fn an_extract_follows_the_recovery_key_from_a_rotated_ledger_key() {
    let mut ledger = Ledger::with_fleet();
    ledger.rotate_key("second").hand_over("recovery", "next");
    let mut extract = of_subject(ledger.recover_ledger_with("third", "next", json!({})), "web");
    for name in ["ledger", "second", "third"] {
        extract.options.key = ledger_key(name).vkey().clone();
        assert_partial(&extract.verify());
    }

    // Someone who stole the first key writes their own first entry, and copies the second key's
    // genuine statement.
    let mut forged = crate::recovered::rewritten();
    forged.recover_ledger_with("own", "thief", json!({}));
    let mut extract = assembled(&forged, &json!({"subject": "operator:admin"}), &[1], &[0, 2, 3]);
    assert_eq!(extract.verify().failure.unwrap().rule.unwrap(), "statement-fits-entry");
    extract.options.key = ledger_key("second").vkey().clone();
    assert_eq!(extract.verify().verdict, Verdict::Invalid);
}
