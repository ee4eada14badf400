//! A sensor's history, extract and filtered export have the commands that were sent to it.

use serde_json::{Value, json};
use sigledger_core::Receipt;
use sigledger_verify::{Kind, Verdict, Wanted};

use crate::builder::{Ledger, OPERATOR, id, sensor};
use crate::evidence::{Evidence, assert_failure};
use crate::extracts::{about, assembled, assert_partial, cut_from, of_subject, receipt};
use crate::queries::ask;

/// Returns a ledger in which `web` ran the command `c` and had `d` rejected, across a rotation of
/// the ledger key. The sensor `db` has the command `other`.
fn ledger() -> Ledger {
    let mut ledger = Ledger::with_fleet();
    ledger.with_db().executed().rotate_key("next").release("c", "sec").deliver("c", "approvers");
    ledger.command("other").restate("code", json!({"sensor": id("db")}));
    ledger.command("d").reject("d", "sec");
    ledger
}

fn commands(ledger: &Ledger) -> Vec<u64> {
    [about(ledger, "command:c"), about(ledger, "command:d")].concat()
}

/// Records the extract of `web`, as the console does.
fn recorded() -> Ledger {
    let mut ledger = ledger();
    let entries = json!(commands(&ledger).len());
    ledger.sensor_extract("web").amend(|body| body["data"]["entries"] = entries);
    ledger
}

/// Returns the console's extract with these entries as its commands, and with files that match
/// them.
fn from_console(ledger: &Ledger, commands: &[u64]) -> Evidence {
    let (of, run) = (json!({"subject": sensor("web")}), about(ledger, &sensor("web")));
    let rotation = about(ledger, "ledger:self")[1];
    let mut extract = assembled(ledger, &of, &run, &[0, rotation, ledger.size() - 1]);
    let mut lines = String::new();
    for Receipt { index, entry, proof } in commands.iter().map(|index| receipt(ledger, *index)) {
        extract.set(&format!("proofs/{index}.tlog-proof"), proof);
        lines += &format!("{entry}\n");
    }
    extract.set("commands.json", json!({"entries": commands.len()}).to_string());
    extract.set("commands.jsonl", lines);
    extract
}

/// Returns the indexes in the history of `web`, and whether the verifier calls that history
/// complete.
fn history(evidence: &Evidence, ledger: &Ledger) -> (Vec<u64>, bool) {
    let (code, text) = ask(&evidence.folder(), ledger, "history web . --partial --output json");
    assert_eq!(code, 0, "{text}");
    let history: Value = text.parse().unwrap();
    let rows = history["entries"].as_array().unwrap().iter();
    (rows.map(|row| row["index"].as_u64().unwrap()).collect(), history["complete"] == true)
}

fn whole_history(ledger: &Ledger) -> Vec<u64> {
    let mut indexes = [about(ledger, &sensor("web")), commands(ledger)].concat();
    indexes.sort_unstable();
    indexes
}

#[test]
fn a_history_and_a_filtered_export_have_the_sensors_commands_and_no_others() {
    let ledger = ledger();
    assert_eq!(history(&ledger.bundle(), &ledger), (whole_history(&ledger), true));
    for evidence in [ledger.bundle(), of_subject(&ledger, "web")] {
        let folder = evidence.folder();
        let words = "export . --partial --format jsonl --subject web --out out";
        let (code, text) = ask(&folder, &ledger, words);
        assert_eq!(code, 0, "{text}");
        let rows = std::fs::read_to_string(folder.path().join("out")).unwrap();
        let index = |line: &str| line.parse::<Value>().unwrap()["index"].as_u64().unwrap();
        assert_eq!(rows.lines().map(index).collect::<Vec<_>>(), whole_history(&ledger));
    }
}

#[test]
fn the_consoles_extract_proves_that_it_has_every_command() {
    let ledger = recorded();
    assert_eq!(ledger.bundle().verify().verdict, Verdict::Valid);
    let extract = from_console(&ledger, &commands(&ledger));
    let report = extract.verify();
    assert_partial(&report);
    assert!(report.to_string().contains("the sensor had 2 commands"), "{report}");
    assert_eq!(history(&extract, &ledger), (whole_history(&ledger), true));
}

#[test]
fn dropping_a_command_or_any_entry_of_one_shows_even_when_the_files_are_made_to_agree() {
    let ledger = recorded();
    let (all, other) = (commands(&ledger), about(&ledger, "command:other"));
    let mut forgeries = vec![Vec::new(), about(&ledger, "command:c"), about(&ledger, "command:d")];
    forgeries.extend((0..all.len()).map(|lost| [&all[..lost], &all[lost + 1..]].concat()));
    // These lists have the right length only because each includes an entry that does not belong.
    let without_last = &all[..all.len() - 1];
    for filler in [other[0], about(&ledger, &sensor("db"))[0], all[0]] {
        let mut filled = [without_last, &[filler]].concat();
        filled.sort_unstable();
        forgeries.push(filled);
    }
    for forged in forgeries {
        let failure = from_console(&ledger, &forged).verify().failure.unwrap();
        let found = (failure.kind, failure.rule.as_deref());
        assert_eq!(found, (Kind::Tampering, Some("extract-scope")), "{forged:?}");
    }
    for lost in [&["commands.json"][..], &["commands.jsonl"], &["commands.json", "commands.jsonl"]]
    {
        let mut extract = from_console(&ledger, &all);
        extract.files.retain(|name, _| !lost.contains(&&**name));
        assert_failure(&extract.verify(), Kind::Tampering, "extract-scope", None);
    }
}

#[test]
fn an_extract_that_is_stripped_of_its_count_no_longer_passes_for_the_consoles() {
    let (ledger, web) = (recorded(), sensor("web"));
    let (of, mut run) = (json!({"subject": web}), about(&ledger, &web));
    let keys = [0, about(&ledger, "ledger:self")[1]];
    let report = assembled(&ledger, &of, &run, &keys).verify();
    assert_failure(&report, Kind::Tampering, "extract-scope", ledger.size() - 1);
    // With the record of the export removed too, anyone could have cut this extract, so it proves
    // no more than theirs would.
    run.pop();
    let stripped = assembled(&ledger, &of, &run, &keys);
    assert!(!stripped.verify().extract.unwrap().scope.recorded);
    assert_eq!(history(&stripped, &ledger), (run, false));
}

#[test]
fn a_false_count_needs_a_false_signed_entry_which_a_full_replay_exposes() {
    let mut lying = recorded();
    let kept = about(&lying, "command:d");
    lying.amend(|body| body["data"]["entries"] = json!(kept.len()));
    assert_partial(&from_console(&lying, &kept).verify());
    let report = lying.bundle().verify();
    assert_failure(&report, Kind::BrokenRule, "export-counts-commands", lying.size() - 1);
}

#[test]
fn an_extract_that_is_cut_from_a_bundle_has_the_commands_and_claims_only_what_it_proves() {
    let ledger = ledger();
    let extract = of_subject(&ledger, "web");
    assert_eq!(history(&extract, &ledger), (whole_history(&ledger), false));
    assert!(extract.verify().to_string().contains("no more than the 2 commands here"));
    // A verifier that knows nothing of commands would take one in this file for tampering.
    assert!(!String::from_utf8_lossy(&extract.files["entries.jsonl"]).contains("command:"));
    let lines: Vec<_> = str::from_utf8(&extract.files["commands.jsonl"]).unwrap().lines().collect();
    for lost in 0..lines.len() {
        let rest = [&lines[..lost], &lines[lost + 1..]].concat().join("\n");
        assert_eq!(extract.clone().set("commands.jsonl", rest).verify().verdict, Verdict::Invalid);
    }
    for name in ["commands.json", "commands.jsonl"] {
        assert_eq!(extract.clone().set(name, "damaged\n").verify().verdict, Verdict::Invalid);
    }
}

#[test]
fn an_extract_that_was_made_without_commands_is_valid_and_says_that_it_lacks_them() {
    let (mut ledger, web) = (Ledger::with_fleet(), sensor("web"));
    let run = about(ledger.executed().extract(&web), &web);
    let extract = assembled(&ledger, &json!({"subject": web}), &run, &[0]);
    let report = extract.verify();
    assert_partial(&report);
    assert!(report.to_string().contains("this extract leaves them all out"), "{report}");
    assert_eq!(history(&extract, &ledger), (run, false));
    let (code, text) =
        ask(&extract.folder(), &ledger, "export . --partial --format csv --subject web");
    assert!(code == 2 && text.contains("leaves out its commands"), "{text}");
}

#[test]
fn a_periods_extract_is_not_filtered_by_a_sensor_if_it_cannot_tell_whose_a_command_is() {
    let mut ledger = Ledger::with_fleet();
    ledger.requested().approve("c", "sec").quorum(1, false);
    let since = ledger.wait(60).dispatch("c", "approvers").now;
    let folder = cut_from(&ledger.bundle(), &Wanted::Since(since), false).folder();
    let web = sensor("web");
    for words in [format!("export . --format csv --subject {web}"), format!("history {web} .")] {
        let (code, text) = ask(&folder, &ledger, &format!("{words} --partial"));
        assert!(code == 2 && text.contains("does not show which sensor"), "{words}: {text}");
    }
}

#[test]
fn a_history_from_a_periods_extract_has_the_commands_before_the_sensors_first_own_entry() {
    let (mut ledger, web) = (Ledger::with_fleet(), sensor("web"));
    ledger.requested().approve("c", "sec").record(OPERATOR, "source:ci");
    let (since, first) = (ledger.wait(60).now, ledger.size());
    ledger.command("d").reject("d", "sec");
    for has_own_entry in [false, true] {
        if has_own_entry {
            ledger.revoke("web");
        }
        let folder = cut_from(&ledger.bundle(), &Wanted::Since(since), false).folder();
        let (code, text) =
            ask(&folder, &ledger, &format!("history {web} . --partial --output json"));
        assert_eq!(code, 0, "{text}");
        let history: Value = text.parse().unwrap();
        let rows = history["entries"].as_array().unwrap().iter();
        let indexes: Vec<_> = rows.map(|row| row["index"].as_u64().unwrap()).collect();
        assert_eq!(indexes, Vec::from_iter(first..ledger.size()));
    }
}
