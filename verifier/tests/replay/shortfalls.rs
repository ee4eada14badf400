//! Evidence that breaks no rule, but has missing content or lost history.

use std::fs;

use serde_json::{Value, json};
use sigledger_core::content::Content;
use sigledger_core::tree::Hash;
use sigledger_core::{BlobRef, Entry, LedgerKey};
use sigledger_verify::{Kind, Verdict, Wanted};
use tempfile::TempDir;

use crate::builder::{DAY, Ledger, OPERATOR, ORIGIN, SCRIPT, STDOUT, secret};
use crate::evidence::{assert_failure, assert_valid};
use crate::extracts::{assert_partial, cut_from, of_subject};
use crate::queries::ask;

/// Every command that reads evidence.
const QUESTIONS: [&str; 8] = [
    ".",
    ". --quick",
    "history web .",
    "state .",
    "explain web .",
    "export . --format csv",
    "report . --out report",
    "extract . --subject web --out extract",
];

/// Asks one of [`QUESTIONS`] a second time. No command replaces a file inside the evidence, so the
/// report of the first time is removed.
fn ask_again(folder: &TempDir, ledger: &Ledger, words: &str) -> (i32, String) {
    if words.starts_with("report") {
        fs::remove_file(folder.path().join("report")).unwrap();
    }
    ask(folder, ledger, words)
}

fn without(ledger: &Ledger, blob: &[u8]) -> Ledger {
    let mut ledger = ledger.clone();
    ledger.blobs.remove(&BlobRef::of(blob)).unwrap();
    ledger
}

fn first_index(ledger: &Ledger, kind: &str) -> u64 {
    ledger.bodies().position(|body| body["type"] == kind).unwrap() as u64
}

/// Adds a recovery that abandons a longer history.
fn lose_history(ledger: &mut Ledger) -> &mut Ledger {
    let next =
        LedgerKey::new(&format!("{ORIGIN}/recovered-0123456789abcdef"), secret("new")).unwrap();
    let lost = json!({"origin": ORIGIN, "size": ledger.size() + 5, "root": Hash([7; 32])});
    ledger.recover_ledger_to(next, "recovery", json!({"abandoned": lost}))
}

/// Runs `report`, and returns its exit status and the report.
fn report(ledger: &Ledger, flags: &str) -> (i32, Value) {
    let folder = ledger.bundle().folder();
    let (code, said) = ask(&folder, ledger, &format!("report . --out r --output json{flags}"));
    assert!(folder.path().join("r").exists(), "{said}");
    (code, fs::read_to_string(folder.path().join("r")).unwrap().parse().unwrap())
}

fn failed(report: &Value) -> Vec<&str> {
    let controls = report["controls"].as_array().unwrap().iter();
    let failed = controls.filter(|control| control["result"] == "fail");
    failed.map(|control| control["id"].as_str().unwrap()).collect()
}

fn test<'a>(report: &'a Value, name: &str) -> &'a Value {
    report["tests"].as_array().unwrap().iter().find(|test| test["name"] == name).unwrap()
}

#[test]
fn only_personal_data_output_and_what_was_erased_may_be_absent() {
    let story = Ledger::story();
    let story = story.prefix(first_index(&story, "script.erased"));
    let mut required = 0;
    for (index, line) in (0..).zip(&story.lines) {
        let entry = Entry::read(line.as_bytes(), None).unwrap();
        for blob in entry.event().blobs() {
            let kind = entry.event().name();
            assert_ne!(entry.event().content(), Content::Other, "{kind}");
            let mut ledger = story.clone();
            ledger.blobs.remove(&blob);
            let report = ledger.bundle().verify();
            let optional =
                ["operator.", "approver.named", "enrollment.requested", "output.delivered"];
            if optional.iter().any(|start| kind.starts_with(start)) {
                assert_valid(&report);
            } else {
                let failure = report.failure.unwrap();
                assert!(failure.kind == Kind::ContentMissing && failure.index <= Some(index));
                required += 1;
            }
        }
    }
    assert!(required > 10, "{required}");
}

#[test]
fn a_missing_script_is_undecided_for_every_command_and_source_until_it_is_allowed() {
    let ledger = without(Ledger::with_fleet().delivered(), SCRIPT);
    let index = first_index(&ledger, "template.published");
    let bundle = ledger.bundle();
    for report in [bundle.verify(), bundle.verify_zip(&bundle.zip()), ledger.tiles().verify()] {
        assert_failure(&report, Kind::ContentMissing, "content-missing", index);
        assert_eq!(report.verdict, Verdict::Undecided);
    }
    let folder = bundle.folder();
    for words in QUESTIONS.into_iter().chain([". --strict", ". --partial", ". --command c"]) {
        let (code, text) = ask(&folder, &ledger, words);
        assert!(code == 2 && text.contains("UNDECIDED: content missing"), "{words}: {text}");
        let (code, text) = ask_again(&folder, &ledger, &format!("{words} --allow content-missing"));
        assert!(code == 0 && text.contains("MISSING, and no entry records"), "{words}: {text}");
    }
}

#[test]
fn missing_content_hides_no_other_failure() {
    let mut ledger = without(Ledger::with_fleet().delivered(), SCRIPT);
    let longer = ledger.clone().grown_to(40);
    assert_failure(&ledger.bundle().since(&longer).verify(), Kind::Rollback, "since-size", None);
    ledger.record(OPERATOR, "source:ci").amend(|body| body["v"] = json!(2));
    assert_failure(&ledger.bundle().verify(), Kind::NewerVersion, None, ledger.size() - 1);
}

#[test]
fn an_erasure_explains_a_script_only_for_the_entries_before_it() {
    let mut ledger = without(Ledger::with_fleet().delivered().erase_script("command:c"), SCRIPT);
    let (published, erasure) = (first_index(&ledger, "template.published"), ledger.size() - 1);
    let report = without(&ledger, STDOUT).bundle().verify();
    assert_valid(&report);
    for words in [
        format!(
            "2 scripts, the first named in entry {published}: an admin erased it in entry {erasure}"
        ),
        format!("1 output stream, named in entry {}: evidence has the output", erasure - 1),
    ] {
        assert!(report.to_string().contains(&words), "{report}");
    }
    let group = json!({
        "content": "script", "cause": "erased", "count": 2, "index": published,
        "blob": BlobRef::of(SCRIPT), "erased_in": erasure,
    });
    assert_eq!(json!(report)["left_out"][0], group);

    let before = ledger.prefix(erasure).bundle().verify();
    assert_failure(&before, Kind::ContentMissing, "content-missing", published);
    let again = without(ledger.template(2), SCRIPT).bundle().verify();
    assert_failure(&again, Kind::ContentMissing, "content-missing", erasure + 1);
}

#[test]
fn an_extract_must_have_its_scripts_or_the_entries_that_erased_them() {
    let mut ledger = Ledger::with_fleet();
    let mut extract = of_subject(ledger.delivered(), "command:c");
    extract.files.remove(&format!("blobs/{}", BlobRef::of(SCRIPT).hex())).unwrap();
    let requested = first_index(&ledger, "command.requested");
    assert_failure(&extract.verify(), Kind::ContentMissing, "content-missing", requested);

    let first_day = Wanted::Period(Ledger::empty().now, Ledger::empty().after(DAY));
    ledger.wait(2 * DAY).record(OPERATOR, "source:ci").erase_script("template:greet");
    let bundle = without(&ledger, SCRIPT).bundle();
    let subject = |name: &str| Wanted::Subject(name.into());
    for wanted in [subject("command:c"), subject("template:greet"), first_day] {
        let report = cut_from(&bundle, &wanted, false).verify();
        assert_partial(&report);
        assert!(report.to_string().contains("an admin erased it"), "{report}");
    }
    let unrelated = cut_from(&bundle, &subject("source:ci"), false);
    assert!(!str::from_utf8(&unrelated.files["entries.jsonl"]).unwrap().contains("script.erased"));
}

#[test]
fn a_missing_script_fails_the_controls_even_when_allowed_and_an_erased_one_is_an_exception() {
    let mut ledger = without(Ledger::with_fleet().delivered(), SCRIPT);
    for (flags, exit) in [("", 2), (" --allow content-missing", 0)] {
        let (code, report) = report(&ledger, flags);
        assert_eq!((code, failed(&report)), (exit, vec!["A.8.15", "AU-9", "AU-10", "10.3"]));
    }
    let (code, report) = report(ledger.erase_script("command:c"), "");
    assert_eq!((code, failed(&report).len()), (0, 0));
    assert_eq!(test(&report, "content-present")["result"], "partial");
}

#[test]
fn lost_history_is_undecided_for_every_command_until_it_is_allowed_by_name() {
    let mut ledger = Ledger::with_fleet();
    let index = ledger.size();
    let bundle = lose_history(&mut ledger).bundle();
    assert_failure(&bundle.verify(), Kind::HistoryLost, "history-abandoned", index);
    let folder = bundle.folder();
    for words in QUESTIONS.into_iter().chain([". --allow ledger-recovered"]) {
        let (code, text) = ask(&folder, &ledger, words);
        assert!(code == 2 && text.contains("UNDECIDED: history lost"), "{words}: {text}");
        let (code, text) =
            ask_again(&folder, &ledger, &format!("{words} --allow history-abandoned"));
        assert!(code == 0 && text.contains("[WARN] history-abandoned"), "{words}: {text}");
    }
    let page = fs::read_to_string(folder.path().join("report")).unwrap();
    assert!(page.contains("The evidence is incomplete") && !page.contains("The evidence holds"));
}

#[test]
fn lost_history_fails_the_controls_of_each_period_that_the_lost_entries_may_be_from() {
    // The last entry that was kept is of 3 January, and the recovery of 6 January.
    let mut ledger = Ledger::staffed();
    ledger.wait(2 * DAY).record(OPERATOR, "source:ci").wait(3 * DAY);
    lose_history(&mut ledger).wait(3 * DAY).record(OPERATOR, "source:ci");
    let all = vec!["A.8.15", "CC7.2", "AU-9", "AU-10", "10.3", "(2)(l)"];
    for (period, expected) in [
        ("", &all),
        (" --to 2026-01-02", &vec![]),
        (" --to 2026-01-03", &all),
        (" --from 2026-01-04 --to 2026-01-05", &all),
        (" --from 2026-01-06", &all),
        (" --from 2026-01-07", &vec![]),
    ] {
        for (flag, exit) in [("", 2), (" --allow history-abandoned", 0)] {
            let (code, report) = report(&ledger, &format!("{period}{flag}"));
            assert_eq!((code, &failed(&report)), (exit, expected), "{period}{flag}");
        }
    }
}

#[test]
fn a_recovery_and_an_endorsement_by_the_recovery_key_are_exceptions() {
    let mut ledger = Ledger::with_fleet();
    ledger.pin("author", "offline", None).pin("second", "offline", Some("author"));
    assert_eq!(test(&report(&ledger, "").1, "recovery-key-unused")["result"], "pass");

    let index = ledger.size();
    ledger.pin("third", "offline", Some("recovery")).recover_ledger("new");
    let (code, report) = report(&ledger, "");
    let findings = test(&report, "recovery-key-unused")["findings"].as_array().unwrap().iter();
    let found: Vec<_> = findings.map(|found| json!([found["result"], found["index"]])).collect();
    assert_eq!((code, json!(found)), (0, json!([["partial", index], ["partial", index + 1]])));
    let folder = ledger.bundle().folder();
    ask(&folder, &ledger, "report . --out r");
    let page = fs::read_to_string(folder.path().join("r")).unwrap();
    let exceptions = page.split("<h2>").find(|part| part.starts_with("Exceptions")).unwrap();
    for words in ["endorsed the policy key", "The recovery key replaced the ledger key"] {
        assert!(exceptions.contains(words), "{exceptions}");
    }
}
