//! The API, the command line and the approver's page say who decided what, and what can still happen.

use reqwest::blocking::Client;
use serde_json::{Value, json};
use sigledger_api::command::{Approval, CommandView};
use sigledger_core::approval::{Decision, Outcome};
use sigledger_tests::{Approver, ScriptedSensor};

use crate::cli_command::{Desk, Job, assert_shows};

#[test]
fn each_signer_is_listed_under_what_they_signed() {
    let mut desk = Desk::new();
    let held = desk.executed(b"out", b"");
    desk.new_approver("second");
    desk.host.set_quorum(2, false);
    let waiting = desk.request("--script job.sh");
    for (job, verbs, fields, labels, words) in [
        (
            waiting,
            ["approve", "reject"],
            ["approvals", "rejection"],
            ["Approval", "Rejection"],
            ["approved", "rejected"],
        ),
        (
            held,
            ["release", "withhold"],
            ["releases", "withholding"],
            ["Release", "Withheld by"],
            ["released", "withheld"],
        ),
    ] {
        desk.sign(verbs[0], &job).succeeds();
        desk.approver(&format!("{} {} --yes --key second.key", verbs[1], job.link)).succeeds();
        let view = api(&desk, &job);
        assert_eq!(view[fields[0]].as_array().unwrap().len(), 1);
        let signers =
            [&view[fields[0]][0], &view[fields[1]]].map(|by| by["approver"].as_str().unwrap());
        assert_ne!(signers[0], signers[1]);
        let (printed, html) =
            (desk.operator(&format!("show {}", job.id)).succeeds().stdout, page(&job));
        for (side, other) in [(0, 1), (1, 0)] {
            let line = printed.lines().find(|line| line.starts_with(labels[side])).unwrap();
            let badge = format!(">{}</span>", words[side]);
            let mut rows = html.lines().filter(|line| line.starts_with("<tr"));
            for shown in [line, rows.find(|row| row.contains(&badge)).unwrap()] {
                assert!(
                    shown.contains(signers[side]) && !shown.contains(signers[other]),
                    "{shown}"
                );
            }
        }
    }
}

#[test]
fn only_an_exit_with_code_0_is_shown_as_a_success() {
    let mut desk = Desk::new();
    for (end, tone, words) in [
        ((Outcome::Exited, Some(0)), "good", "exit code 0"),
        ((Outcome::Exited, Some(3)), "bad", "exit code 3"),
        ((Outcome::Signaled, Some(137)), "bad", "ended by a signal, exit code 137"),
        ((Outcome::TimedOut, Some(0)), "bad", "timed out, exit code 0"),
        ((Outcome::Unknown, None), "warning", "outcome unknown"),
    ] {
        let job = desk.request("--script job.sh");
        desk.sign("approve", &job).succeeds();
        desk.host.end(end, [b"out", b""], false);
        desk.sign("release", &job).succeeds();
        desk.host.deliver();
        let html = page(&job);
        let status = match tone {
            "good" => "delivered",
            "bad" => "failed",
            _ => "result unknown",
        };
        assert_shows(&html, &[&format!("badge {tone}\">{status}<")]);
        assert_eq!(html.matches(&format!("badge {tone}\">{words}<")).count(), 3, "{html}");
    }
}

#[test]
fn a_command_says_whether_its_sensor_can_still_run_it_and_takes_no_signature_in_vain() {
    let mut desk = Desk::new();
    let approver = Approver::new(desk.console.vkey().name());
    desk.host.pin(approver.key.public());
    desk.host.set_quorum(1, true);
    let held = desk.executed(b"out", b"");
    desk.json("template publish job --script job.sh");
    let granted = desk.request("--template job");
    desk.sign("grant", &granted).succeeds();
    let [approved, waiting] = [(); 2].map(|()| desk.request("--script job.sh"));
    let (console, sensor) = (&desk.console, desk.host.sensor.id());
    let state = |view: Value| json!([view["status"], view["blocked"]]);
    let grant =
        || console.api().get::<Value>("/api/v1/preapprovals", &()).unwrap()["items"][0].take();

    console.decide(&sensor, "quarantine", None);
    desk.sign("approve", &approved).succeeds();
    assert_eq!(state(api(&desk, &approved)), json!(["approved", "sensor_quarantined"]));
    assert_shows(&page(&approved), &["on hold", "if the quarantine ends before it expires"]);
    console.decide(&sensor, "release", None);
    assert_eq!(state(api(&desk, &approved)), json!(["approved", null]));
    assert_eq!(state(grant()), json!(["active", null]));

    console.decide(&sensor, "revoke", None);
    let size = console.size();
    assert_eq!(state(grant()), json!(["ended", "sensor_revoked"]));
    assert_eq!(state(api(&desk, &granted)), json!(["cannot_run", "sensor_revoked"]));
    assert!(!page(&granted).contains("Grant a pre-approval"));
    for (job, verb, status, why) in [
        (&waiting, "approve", "cannot_run", "can no longer run, because its sensor was revoked"),
        (&held, "release", "executed", "can no longer be released, because its sensor was revoked"),
    ] {
        assert_eq!(state(api(&desk, job)), json!([status, "sensor_revoked"]));
        let html = page(job);
        assert!(html.contains(why) && !html.contains("--key approver.key"), "{html}");
        desk.sign(verb, job).fails_with(why);
        desk.operator(&format!("{verb} {} --as-operator", job.id)).fails_with(why);

        let view: CommandView = serde_json::from_value(api(&desk, job)).unwrap();
        let signed = match view.result.and_then(|claim| claim.output) {
            Some(output) => {
                Approval::Output(approver.release(Decision::Approve, &view.manifest, output))
            }
            None => Approval::Command(approver.decide(Decision::Approve, &view.manifest)),
        };
        let refusal = console.api().post::<Value>("/api/v1/approvals", &signed).unwrap_err();
        assert_shows(&refusal.to_string(), &[why]);
    }
    assert_shows(
        &desk.operator("list").succeeds().stdout,
        &["cannot_run (its sensor was revoked)"],
    );
    assert_shows(&desk.operator("grants").succeeds().stdout, &["ended (its sensor was revoked)"]);
    assert_eq!(console.size(), size);
    let (evidence, key) = (console.export(), console.vkey().to_string());
    let mut explain = sigledger_tests::command("sigledger-verify");
    explain
        .args(["explain", &format!("command:{}", waiting.id)])
        .arg(evidence)
        .args(["--key", &key]);
    let told = String::from_utf8(explain.arg("--json").output().unwrap().stdout).unwrap();
    assert!(
        told.contains("\"cannot_run\"")
            && told.contains("its sensor was revoked")
            && !told.contains("awaiting"),
        "{told}"
    );
    desk.sign("reject", &waiting).succeeds();

    let old = ScriptedSensor::enrolled(console, "web-1");
    let lost = desk.request("--script job.sh");
    let token = console.cli(&["token", "create", "--no-approval", "--sensor", old.id().as_str()]);
    ScriptedSensor::new(token.succeeds().stdout.trim(), "web-1").certified();
    assert_eq!(state(api(&desk, &lost)), json!(["cannot_run", "sensor_replaced"]));
    desk.sign("approve", &lost).fails_with("can no longer run, because its sensor was replaced");
    console.audit();
}

fn api(desk: &Desk, job: &Job) -> Value {
    desk.console.api().get(&format!("/api/v1/commands/{}", job.id), &()).unwrap()
}

/// Fetches the approver's page as a browser would.
fn page(job: &Job) -> String {
    let client = Client::builder().no_proxy().tls_certs_only([]).build().unwrap();
    let answer = client.get(&job.link).header("accept", "text/html").send().unwrap();
    answer.error_for_status().unwrap().text().unwrap()
}
