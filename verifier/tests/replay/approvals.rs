//! Command histories, checked by the real program: those that the rules allow, and those that a
//! dishonest console cannot make valid even with its own keys.

use serde_json::{Value, json};
use sigledger_core::Digest;

use crate::builder::{ADMIN, DAY, Ledger, OPERATOR, STDOUT};
use crate::chain::{marks, trace};
use crate::command::{run, run_json};
use crate::evidence::assert_valid;
use crate::judge::both_sides;
use crate::server::{API_KEY, Server, console};
use crate::trust::{folder, refused};

#[test]
fn a_changed_script_exits_1() {
    refused("blob-matches-digest", "a request with another script's blob");
    refused("statement-signature", "a script changed in the signed manifest");
    refused("decision-names-manifest", "a script changed under its approval");
    let [_, changed] = both_sides("blob-address", "a script changed in the evidence");
    let (code, text) = trace(&changed, "c", &[]);
    assert!(code == 1 && text.contains("INVALID: tampering"), "{text}");
    assert_eq!(marks(&text), ["[FAIL] manifest: blob-address"]);
}

#[test]
fn a_replayed_approval_exits_1() {
    refused("statement-fits-entry", "another command's approval");
    refused("approver-counts-once", "the same approval twice");
    refused("command-is-waiting", "one approval dispatched twice");
}

#[test]
fn another_sensors_approval_exits_1() {
    refused("statement-fits-entry", "an approval for another sensor");
    refused("approver-is-pinned", "an approval by another sensor's approver");
    refused("preapproval-covers-command", "another sensor's grant");
}

#[test]
fn one_key_counted_twice_exits_1() {
    refused("approver-counts-once", "one key's second approval for a quorum");
    refused("dispatch-needs-approval", "one approval named twice for a quorum");
}

#[test]
fn a_spent_grant_exits_1() {
    refused("preapproval-has-runs", "a spent grant");
    refused("approver-counts-once", "a spent grant signed again");
}

#[test]
fn a_revoked_grant_exits_1() {
    refused("preapproval-is-live", "a grant that its approver revoked");
    refused("preapproval-is-live", "a grant that its host revoked");
    refused("dispatch-needs-approval", "a grant whose key was unpinned");
}

#[test]
fn the_consoles_own_key_as_an_approver_exits_1() {
    refused("event-data", "the console's key pinned with no statement");
    refused("statement-signer", "the console's key pinned on its own statement");
    refused("approver-is-pinned", "an approval by the ledger key");
    refused("approver-is-pinned", "an approval by the code-signing key");
}

#[test]
fn a_delivery_of_unreleased_output_exits_1() {
    refused("delivery-needs-release", "unreleased output");
    refused("delivery-needs-release", "a grant for commands only");
}

#[test]
fn an_operators_approval_with_no_opt_in_exits_1() {
    refused("operator-needs-opt-in", "an operator's approval with no opt-in");
    refused("operator-needs-opt-in", "an operator's approval where nobody is pinned");
}

#[test]
fn a_pattern_covers_the_whole_value() {
    refused("preapproval-covers-command", "a value that matches only at its start");
    refused("preapproval-covers-command", "a value with a newline at its end");
    refused("preapproval-terms", "a pattern that breaks out of its anchors");
}

#[test]
fn a_clock_correction_revives_no_approval_or_grant() {
    refused("command-not-expired", "an approval that a clock correction would revive");
    refused("preapproval-is-live", "a grant that a clock correction would revive");
    let mut ledger = Ledger::with_fleet();
    ledger.requested().approve("c", "sec").wait(DAY).record(ADMIN, "source:a").turn_back(DAY);
    assert_eq!(summary(&ledger)["commands"]["expired"], 1);
}

#[test]
fn any_two_of_three_approve_and_release() {
    let mut ledger = Ledger::with_fleet();
    ledger.requested().pin_approver("web", "ops").pin_approver("web", "net").quorum(2, false);
    ledger.approve("c", "net").approve("c", "sec").dispatch("c", "approvers").execute("c");
    ledger.release("c", "ops").release("c", "net").deliver("c", "approvers");
    let signed =
        ["manifest", "approval", "approval", "execution", "release of output", "release of output"];
    assert_eq!(proven(&ledger, "c"), signed);
}

#[test]
fn a_grant_for_commands_waits_for_a_release_and_one_for_output_does_not() {
    let mut ledger = Ledger::with_fleet();
    ledger.ready().pin_approver("web", "ops").grant("sec", json!({})).use_grant("c").execute("c");
    let first = ledger.release("c", "sec").deliver("c", "approvers").last_grant();
    let terms = json!({"level": "output", "runs": 1});
    let second =
        ledger.quorum(2, false).grant("sec", terms.clone()).grant("ops", terms).last_grant();
    ledger.use_grant("d").execute("d").deliver("d", &second).revoke_grant("ops");
    let [first, second] =
        [first, second].map(|grant| grant.replace("preapproval:", "pre-approval "));
    assert_eq!(proven(&ledger, "c"), [&first, "manifest", "execution", "release of output"]);
    assert_eq!(proven(&ledger, "d"), [&second, &second, "manifest", "execution"]);
}

#[test]
fn a_command_outlives_the_code_signing_key_that_signed_it() {
    let mut ledger = Ledger::with_fleet();
    ledger.requested().code_key("next", Some("code")).command("d").restate("next", json!({}));
    for command in ["c", "d"] {
        ledger.approve(command, "sec").dispatch(command, "approvers").execute(command);
        assert_eq!(proven(&ledger, command), ["manifest", "approval", "execution"]);
    }
}

#[test]
fn an_unknown_outcome_is_valid_and_shown() {
    let mut ledger = Ledger::with_fleet();
    let unknown = json!({"outcome": "unknown", "exit_code": null, "output": null});
    let (code, text) = trace(ledger.executed().restate("web", unknown), "c", &["--strict"]);
    assert!(
        code == 0 && text.contains("outcome unknown") && text.contains("output       none"),
        "{text}"
    );
}

#[test]
fn an_old_command_verifies_after_its_approver_and_its_sensor_are_gone() {
    let mut ledger = Ledger::with_fleet();
    let chain = |ledger: &Ledger| {
        let (code, mut report) =
            run_json(&folder(ledger), &[".", "--key", "vkey", "--strict", "--command", "c"]);
        (code, report["command"].take())
    };
    let before = chain(ledger.delivered());
    assert_eq!((before.0, &before.1["stage"]), (0, &json!("delivered")));
    ledger.unpin_approver("web", "sec").pin_approver("web", "ops").code_key("next", Some("code"));
    ledger.renew("web", 6, "new").activate("web", "new").act(OPERATOR, "sensor.revoked", "web");
    assert_eq!(chain(ledger.wait(400 * DAY).record(ADMIN, "source:a")), before);
}

#[test]
fn a_report_is_logged_though_its_approval_ended_after_the_dispatch() {
    let mut ledger = Ledger::with_fleet();
    ledger.dispatched().unpin_approver("web", "sec").wait(DAY).execute("c");
    assert_eq!(proven(&ledger, "c"), ["manifest", "approval", "execution"]);
}

#[test]
fn output_at_the_cap_is_checked_from_a_folder_a_zip_and_a_server() {
    let mut ledger = Ledger::with_fleet();
    let zeros = vec![0; (64 << 20) + 32];
    let (blob, stderr) = (ledger.blob(&zeros), ledger.blob(STDOUT));
    let output = json!({"output": {"stdout": Digest::of(&zeros), "stderr": Digest::of(STDOUT)}});
    ledger
        .executed()
        .restate("web", output.clone())
        .release("c", "sec")
        .restate("sec", output.clone());
    ledger.deliver("c", "approvers").amend(|body| {
        let data = &mut body["data"];
        (data["output"], data["stdout"]) = (output["output"].clone(), json!(blob));
        data["stderr"] = json!(stderr);
    });
    // The verifier never asks a console for output, so this server acts as a mirror, which needs no
    // API key.
    let (mut bundle, mut files) = (ledger.bundle(), console(ledger.tiles()));
    let server = Server::start(false, move |path, _| files(path, Some(API_KEY)));
    let live = sigledger_verify::Source::url(&server.url, None, None);
    let live = sigledger_verify::verify(&live, &bundle.options);
    for report in [bundle.verify(), bundle.verify_zip(&bundle.zip()), live] {
        assert_valid(&report);
        assert_eq!(report.blobs.withheld, 0);
    }
    *bundle.file(&format!("blobs/{}", blob.hex())).last_mut().unwrap() = 1;
    assert_eq!(bundle.verify().failure.unwrap().rule.unwrap(), "blob-address");
}

#[test]
fn the_state_has_approvers_and_commands_only_if_the_ledger_has() {
    let mut ledger = Ledger::with_fleet();
    assert_eq!(summary(ledger.clone().code_key("code", None)), Value::Null);
    ledger.delivered().command("d").reject("d", "sec").with_db().pin_approver("db", "sec");
    let (_, text) = run(&folder(ledger.quorum(1, true)), &[".", "--key", "vkey"]);
    let rows = "  approvers    1 key on 2 sensors; 1 operator-only\n  commands     1 delivered, 1 rejected\n";
    assert!(text.contains(rows), "{text}");
}

/// Returns the `[OK]` lines of a command's chain. The ledger must be valid under `--strict`.
#[track_caller]
fn proven(ledger: &Ledger, command: &str) -> Vec<String> {
    let (code, text) = trace(ledger, command, &["--strict"]);
    assert_eq!(code, 0, "{text}");
    marks(&text).iter().filter_map(|line| Some(line.strip_prefix("[OK] ")?.to_owned())).collect()
}

#[track_caller]
fn summary(ledger: &Ledger) -> Value {
    let (code, mut report) = run_json(&folder(ledger), &[".", "--key", "vkey"]);
    assert_eq!(code, 0, "{report}");
    report["state"]["approval"].take()
}
