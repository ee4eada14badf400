//! The verdict, the queries, the exports and the report say who signed each action.

use std::fs;
use std::process::Command;
use std::sync::LazyLock;

use serde_json::{Value, json};
use sigledger_core::signing::SshKey;
use sigledger_verify::{Kind, Verdict};

use crate::builder::signing::key_of;
use crate::builder::{ADMIN, Ledger, OPERATOR, id, secret, sensor, token};
use crate::command::{run, run_json};
use crate::controls::{assessed, page, test};
use crate::evidence::{assert_failure, assert_valid};
use crate::exports::{export, folder};
use crate::extracts::of_subject;
use crate::queries::{answer, ask, column, refusal};

/// A ledger with grants from before signing was on, then two tokens that two people signed
/// together, a release that the recovery key signed, and a proposal that still waits.
static SIGNED: LazyLock<Ledger> = LazyLock::new(|| {
    let mut ledger = Ledger::with_fleet();
    ledger.token(OPERATOR, "early", json!({"needs_approval": false}));
    ledger.wait(3600).signing_on().endorse("operator", &["admin"]);
    ledger.signed_action(&["admin"], |l| l.operator(ADMIN, "bob", "admin"));
    let role = json!({"role": "admin"});
    ledger.signed_action(&["bob", "admin"], |l| l.add_key("bob", &key_of("bob"), role));
    ledger.signed_action(&["admin"], |l| l.set_quorum("tokens", 2, true));
    let both = ledger.claim(|l| l.token(OPERATOR, "a", json!({})).token(OPERATOR, "b", json!({})));
    ledger.propose_in_parts(&both, 1).sign(&both, "operator").sign(&both, "bob").perform(&both);
    let release = ledger.quarantine().claim(|l| l.lift());
    ledger.propose(&release).sign_with(&release, None, "recovery").perform(&release);
    let waiting = ledger.claim(|l| l.token(OPERATOR, "c", json!({})));
    ledger.propose(&waiting).sign(&waiting, "operator");
    ledger
});

/// The index of the last entry of this type.
fn last(kind: &str) -> u64 {
    let found = SIGNED.bodies().rfind(|body| body["type"] == kind);
    found.unwrap()["index"].as_u64().unwrap()
}

fn fingerprint(key: &str) -> String {
    SshKey::from(secret(key).public()).fingerprint()
}

#[test]
fn the_verdict_lists_the_first_keys_and_counts_what_rests_on_the_consoles_word() {
    let (folder, enabled) = (folder(&SIGNED), last("signing.enabled"));
    let (code, report) = run_json(&folder, &[".", "--key", "vkey"]);
    let signing = &report["signing"];
    assert_eq!((code, &signing["enabled"]), (0, &json!(enabled)));
    assert_eq!(column(&signing["first_keys"], "fingerprint"), [fingerprint(&key_of("admin"))]);
    assert_eq!(column(&signing["first_keys"], "operator"), ["admin"]);
    // Four accounts, a CA in two steps, two tokens and an approval came before signing was on.
    assert_eq!((&signing["signed_grants"], &signing["unsigned_grants"]), (&json!(9), &json!(9)));
    // This is the quarantine. The entries that make proposals are not counted.
    assert_eq!(signing["unsigned_entries"], 1);
    assert_eq!(
        (&signing["recovery_key"]["is_first"], &signing["unfinished"]),
        (&json!(true), &json!(null))
    );

    let (_, text) = run(&folder, &[".", "--key", "vkey"]);
    let owner = signing["first_keys"][0]["operator_name"].as_str().unwrap();
    for part in [
        &format!("on since entry {enabled}"),
        &format!("{} {owner} (operator:admin)", fingerprint(&key_of("admin"))),
        "9 signed; 9 on the console's word",
        &format!("{}, still the first", fingerprint("recovery")),
    ] {
        assert!(text.contains(part), "{text}");
    }

    let story = Ledger::story().bundle().verify().to_string();
    assert!(story.contains("handed over in entry") && story.contains("on a provider's word"));
    let off = Ledger::with_fleet().bundle().verify().to_string();
    assert!(off.contains("signing      off") && !off.contains("first keys"), "{off}");
}

#[test]
fn evidence_that_ends_among_a_proposals_steps_says_so() {
    let cut = SIGNED.prefix(last("token.created"));
    let report = cut.bundle().verify();
    assert_valid(&report);
    let text = report.to_string();
    assert!(text.contains("lacks 1 signed step of proposal:"), "{text}");
    assert!(text.ends_with("; they end in the middle of a signed action\n"), "{text}");
    let actions = answer(&cut, "signatures .")["actions"].take();
    assert_eq!(column(&actions, "status").last(), Some(&"running"));
}

#[test]
fn a_quick_replay_still_checks_operators_signatures() {
    let mut ledger = SIGNED.clone();
    let is_other = |body: &Value| body["actor"] == OPERATOR && body["type"] == "proposal.signed";
    let other = ledger.bodies().find(is_other).unwrap();
    let mut evidence = ledger.amend(|body| body["data"] = other["data"].clone()).bundle();
    evidence.options.quick = true;
    assert_failure(&evidence.verify(), Kind::BrokenRule, "proposal-signature", ledger.size() - 1);
}

#[test]
fn signed_from_fails_on_an_unsigned_grant_and_while_signing_is_off() {
    let demand = |ledger: &Ledger, from| {
        let mut evidence = ledger.bundle();
        evidence.options.signed_from = Some(from);
        evidence.verify()
    };
    let early = SIGNED.bodies().position(|body| body["subject"] == token("early")).unwrap() as u64;
    assert_valid(&demand(&SIGNED, early + 1));
    assert_failure(&demand(&SIGNED, early), Kind::Unsigned, "grant-is-signed", early);
    assert_failure(&demand(&SIGNED, SIGNED.size()), Kind::Usage, None, None);
    let off = SIGNED.prefix(early + 2);
    assert_failure(&demand(&off, early + 1), Kind::Unsigned, "grant-is-signed", None);
    let (code, text) = run(&folder(&SIGNED), &[".", "--key", "vkey", "--signed-from", "0"]);
    assert!(code == 1 && text.contains("INVALID: unsigned at entry 2"), "{text}");
}

#[test]
fn an_extract_has_the_entry_that_turned_signing_on_and_claims_no_signer() {
    let mut extract = of_subject(&SIGNED, &token("a"));
    assert!(str::from_utf8(&extract.files["entries.jsonl"]).unwrap().contains("signing.enabled"));
    let report = extract.verify();
    assert!(report.verdict == Verdict::ValidExtract && report.signing.is_none(), "{report}");
    let folder = extract.folder();
    let (code, text) = ask(&folder, &SIGNED, &format!("history {} . --partial", token("a")));
    assert!(code == 0 && text.contains("signatures not checked"), "{text}");
    assert!(text.contains("That any operator signed an entry") && !text.contains("signed by"));
    assert_eq!(ask(&folder, &SIGNED, "signatures . --partial").0, 2);
    extract.options.signed_from = Some(0);
    assert_failure(&extract.verify(), Kind::Usage, None, None);

    let release = SIGNED.bodies().nth(last("sensor.released") as usize - 1).unwrap();
    let report = of_subject(&SIGNED, release["subject"].as_str().unwrap()).verify();
    assert_eq!(report.rechecked.statements, 0);
    assert!(report.warnings.iter().any(|warning| warning.name == "recovery-key-signed"));
}

#[test]
fn history_and_explain_say_who_signed_each_entry() {
    let rows = answer(&SIGNED, "history web .")["entries"].take();
    let of = |kind: &str| rows.as_array().unwrap().iter().find(|row| row["type"] == kind).unwrap();
    let kinds = ["enrollment.approved", "sensor.enrolled", "sensor.quarantined", "sensor.released"];
    let found = kinds.map(|kind| &of(kind)["assurance"]);
    assert_eq!(json!(found), json!(["unsigned_grant", null, "unsigned", "signed"]));
    assert_eq!(of("sensor.released")["signers"][0]["fingerprint"], fingerprint("recovery"));

    let folder = SIGNED.bundle().folder();
    let (_, text) = ask(&folder, &SIGNED, &format!("explain {} .", sensor("web")));
    for part in [", granted on the console's word\n", ", signed by the recovery key\n"] {
        assert!(text.contains(part), "{text}");
    }
}

#[test]
fn every_export_format_names_the_signers_after_its_earlier_fields() {
    let (folder, only) = (folder(&SIGNED), ["--subject", &token("b"), "--without-personal"]);
    let line = |format| export(&folder, format, &only).1.lines().last().unwrap().to_owned();
    let record: Value = line("jsonl").parse().unwrap();
    assert_eq!(column(&record["signers"], "operator"), ["operator", "bob"]);
    let keys = [key_of("operator"), key_of("bob")].map(|key| fingerprint(&key)).join(" ");
    let id = format!("proposal:{}", record["proposal"].as_str().unwrap());

    let signing = line("ocsf").parse::<Value>().unwrap()["unmapped"]["signing"].take();
    assert_eq!(
        (&signing["assurance"], &signing["signers"]),
        (&json!("signed"), &record["signers"])
    );
    let csv = format!(r#""example.com/test","signed","operator and bob","{keys}","{id}""#);
    assert!(line("csv").ends_with(&csv), "{}", line("csv"));
    let cef = format!(
        "flexString1=signed flexString2Label=signed_by flexString2=operator and bob \
         sigledgerSigningKeys={keys} sigledgerProposal={id} externalId="
    );
    assert!(line("cef").contains(&cef), "{}", line("cef"));
    let syslog = format!(
        r#"}}" assurance="signed" signed_by="operator and bob" signing_keys="{keys}" proposal="{id}"] "#
    );
    assert!(line("syslog").contains(&syslog), "{}", line("syslog"));
}

#[test]
fn the_report_lists_keys_quorums_and_the_actions_of_two_people_and_of_the_recovery_key() {
    let report = assessed(&SIGNED.bundle(), Some("2026-01-01 00:30"), None);
    let section = &report["signatures"];
    assert_eq!(column(&section["keys"], "operator"), ["admin", "operator", "bob"]);
    assert_eq!(
        section["quorums"][0],
        json!({"kind": "tokens", "signers": 2, "requester_counts": true})
    );
    assert_eq!((&section["signed_grants"], &section["unsigned_grants"]), (&json!(9), &json!(0)));
    let steps = [last("token.created") - 1, last("token.created")];
    // The two keys that one admin endorsed, and that signed for themselves, are not among them.
    assert_eq!(
        (&section["by_several"]["count"], &section["unsigned_entries"]),
        (&json!(1), &json!(1))
    );
    assert_eq!(section["by_several"]["listed"][0]["steps"], json!(steps));
    assert_eq!(
        column(&section["by_recovery_key"]["listed"], "title"),
        ["release web from quarantine"]
    );
    assert_eq!(test(&report, "grants-signed")["result"], "pass");
    assert_eq!(test(&report, "recovery-key-unused")["result"], "partial");

    let before = assessed(&SIGNED.bundle(), None, Some("2026-01-01 00:30"));
    let section = &before["signatures"];
    assert_eq!((&section["enabled"], &section["by_several"]["count"]), (&json!(null), &json!(0)));
    assert_eq!(section["unsigned_grants"], 9);

    let (_, html) = page(&SIGNED.bundle(), &[]);
    for part in
        ["(first key)", "2 signatures for new tokens", "asked to release web from quarantine"]
    {
        assert!(html.contains(part), "{part}");
    }
}

#[test]
fn the_report_lists_each_change_of_quorum_in_the_period_and_counts_no_pipeline_as_a_person() {
    let mut ledger = Ledger::with_fleet();
    ledger.two_admins().signed_action(&["operator", "admin"], |l| {
        l.add_key("operator", &key_of("operator"), json!({"only": ["tokens"]}))
    });
    ledger.require("tokens", 1, false).wait(3600);
    ledger.signed_action(&["operator", "admin"], |l| l.token(OPERATOR, "a", json!({})));
    ledger.signed_action(&["admin", "bob"], |l| l.set_quorum("tokens", 1, true));

    let section = assessed(&ledger.bundle(), Some("2026-01-01 00:30"), None)["signatures"].take();
    assert_eq!(section["by_several"]["count"], 1);
    let [change] = &section["quorum_changes"].as_array().unwrap()[..] else { panic!("{section}") };
    assert_eq!((&change["kind"], &change["is_lowered"]), (&json!("tokens"), &json!(true)));
    assert_eq!(change["from"], json!({"signers": 1, "requester_counts": false}));
    assert_eq!(column(&change["signers"], "operator"), ["admin", "bob"]);
    let (_, html) = page(&ledger.bundle(), &[]);
    for part in
        ["Set from 1 signature to 1 signature besides", "<b>Lowered</b> from 1 signature besides"]
    {
        assert!(html.contains(part), "{part}");
    }
}

#[test]
fn ssh_keygen_accepts_the_files_that_are_written_for_an_action() {
    let listed = answer(&SIGNED, "signatures .")["actions"].take();
    assert_eq!(column(&listed, "status"), ["done"; 7]);
    let (folder, waiting) = (SIGNED.bundle().folder(), SIGNED.bodies().last().unwrap());
    let out = tempfile::tempdir().unwrap();
    for (name, which, signatures) in [
        ("extended", format!("--entry {}", last("token.created")), 2),
        ("recovered", format!("--entry {}", last("sensor.released") - 1), 1),
        ("waiting", format!("--proposal {}", waiting["subject"].as_str().unwrap()), 1),
    ] {
        let out = out.path().join(name);
        let words = format!("signatures . {which} --out {}", out.display());
        let (code, text) = ask(&folder, &SIGNED, &words);
        let commands = Vec::from_iter(text.lines().filter(|line| line.starts_with("  ssh-keygen")));
        assert_eq!((code, commands.len()), (0, signatures), "{text}");
        let check = |line: &&str| {
            let output = Command::new("sh").args(["-c", line]).current_dir(&out).output().unwrap();
            assert_ne!(output.status.code(), Some(127), "this test needs ssh-keygen");
            output.status.success()
        };
        assert!(commands.iter().all(check), "{text}");
        let claim = fs::read_to_string(out.join("claim.json")).unwrap();
        fs::write(out.join("claim.json"), claim + " ").unwrap();
        assert!(!commands.iter().any(check));
        assert!(ask(&folder, &SIGNED, &words).1.contains("it exists already"));
    }
    for (words, cause) in [
        ("--entry 3", "No operator signed entry 3"),
        ("--entry 999", "There is no entry 999"),
        ("--proposal 00", "has no proposal 00"),
        ("--out unused", "--entry"),
    ] {
        assert!(refusal(&SIGNED, &format!("signatures . {words}")).contains(cause), "{words}");
    }
}

#[test]
fn the_state_has_signing_keys_quorums_and_waiting_proposals() {
    let state = answer(&SIGNED, "state .");
    assert_eq!(state["signing_since_entry"], last("signing.enabled"));
    assert_eq!(column(&state["signing_keys"], "status"), ["active"; 3]);
    assert_eq!(state["quorums"][0]["signers"], 2);
    assert_eq!(state["waiting_proposals"][0]["signed_by"], json!([id(&key_of("operator"))]));

    let needs_approval = |at: u64| {
        let words = format!("explain {} . --at entry:{at}", token("early"));
        answer(&SIGNED, &words)["facts"]["needs_approval"].take()
    };
    let enabled = last("signing.enabled");
    assert_eq!([enabled - 1, enabled].map(needs_approval), [false, true]);
    let by_fingerprint = answer(&SIGNED, &format!("explain {} .", fingerprint(&key_of("bob"))));
    assert_eq!(by_fingerprint["facts"]["name"], key_of("bob"));
}
