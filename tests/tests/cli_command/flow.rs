//! A command's way from the request to the released output, with an honest console.

use std::fs::{self, File};

use sigledger_core::Digest;
use sigledger_tests::Process;

use crate::cli_command::{Desk, SCRIPT, assert_shows, words};

#[test]
fn a_script_is_requested_approved_released_and_retrieved() {
    let mut desk = Desk::new();
    let asked = desk.operator(
        "request --sensor web-1 --script job.sh --var UNIT=a=b --reason slow --data-access logs \
         --side-effects nothing --timeout 90s --user daemon --interpreter /bin/bash --ttl 1h",
    );
    let asked = asked.succeeds();
    let (link, listed) = (asked.stdout.trim(), desk.json("list --sensor web-1"));
    let id = listed["items"][0]["id"].as_str().unwrap();
    assert!(link.starts_with(desk.console.url()) && !link.contains('\n'));
    assert!(asked.stderr.contains(id));

    let size = desk.console.size();
    let shown = desk.approver(&format!("review {link}")).succeeds().stdout;
    let digest = Digest::of(SCRIPT.as_bytes()).to_string();
    assert_shows(&shown, &["1 | echo \"caf\u{e9} $UNIT\"", "2 | uptime", &digest, "| a=b"]);
    assert_shows(&shown, &["| slow", "| logs", "| nothing", "90s", "daemon", "/bin/bash"]);
    assert_eq!(desk.console.size(), size);

    desk.approver(&format!("release {link} --yes --key approver.key"))
        .fails_with("signed no output");
    let mut approve = desk.keyless("approve - --yes --key approver.key --reason fine");
    let approved = Process::start_with_input(&mut approve, asked.stdout.as_bytes()).wait();
    assert!(approved.succeeds().stdout.starts_with(&shown));
    desk.host.execute(b"out\n", b"err\n", false);
    desk.operator(&format!("output {id}")).fails_with("not released yet");

    let fresh = desk.operator(&format!("link command:{id}")).succeeds().stdout;
    let released =
        desk.approver(&format!("release {fresh} --yes --key approver.key")).succeeds().stdout;
    let signed = desk.json(&format!("show {id}"))["result"]["output"].take();
    let [stdout, stderr] = ["stdout", "stderr"].map(|name| signed[name].as_str().unwrap());
    let advice = format!("sigledger-sensor output {id}");
    assert_shows(&released, &["exit code 3", stdout, stderr, &advice]);
    desk.operator(&format!("output {id}")).fails_with("yet to hand the output over");

    desk.host.deliver();
    let fetched = desk.operator(&format!("output {id}")).succeeds();
    assert_eq!(fetched.stdout, "out\n");
    assert!(fetched.stderr.contains("--stderr") && !asked.stderr.contains("no pinned approver"));
    assert_eq!(desk.operator(&format!("output {id} --stderr")).succeeds().stdout, "err\n");
    assert_eq!(desk.json(&format!("output {id}"))["stdout"], "out\n");
    assert_shows(&desk.operator("list").succeeds().stdout, &[id, "delivered", "exit code 3"]);
    let log = desk.console.cli(&["log", "list"]).succeeds().stdout;
    assert_shows(&log, &["approved by approvers", "exited, code 3", "released by approvers"]);
    desk.console.audit();
}

#[test]
fn output_is_exact_in_a_pipe_and_in_files_and_a_cut_is_reported() {
    const BYTES: &[u8] = b"\xff\0\x1b[2J\r\nno line end";
    let mut desk = Desk::new();
    let job = desk.request("--script job.sh");
    desk.sign("approve", &job).succeeds();
    desk.host.execute(BYTES, b"", true);
    desk.sign("release", &job).succeeds();
    desk.host.deliver();

    let piped = desk.console.command(&words(&format!("output {}", job.id))).output().unwrap();
    assert_eq!(piped.stdout, BYTES);
    assert!(String::from_utf8(piped.stderr).unwrap().contains("truncated"));
    let save = format!("output {} --out saved", job.id);
    desk.operator(&save).succeeds();
    assert_eq!(fs::read(desk.path("saved/stdout")).unwrap(), BYTES);
    assert_eq!(fs::read(desk.path("saved/stderr")).unwrap(), b"");
    desk.operator(&save).fails_with("exists");
}

#[test]
fn a_rejection_a_withdrawal_and_a_withholding_are_final() {
    let mut desk = Desk::new();
    let [rejected, withdrawn] = [(); 2].map(|()| desk.request("--script job.sh"));
    desk.approver(&format!("reject {} --yes --key approver.key --reason risky", rejected.link))
        .succeeds();
    desk.operator(&format!("cancel {} --reason typo", withdrawn.id)).succeeds();
    for (job, reason) in [(&rejected, "| risky"), (&withdrawn, "| typo")] {
        let shown = desk.operator(&format!("show {}", job.id)).succeeds().stdout;
        assert_shows(&shown, &["rejected", reason]);
        desk.sign("approve", job).fails_with("it was rejected");
    }
    let held = desk.executed(b"secret", b"");
    desk.sign("withhold", &held).succeeds();
    desk.sign("release", &held).fails_with("its output was withheld");
    desk.operator(&format!("output {}", held.id)).fails_with("will not leave the sensor");
    desk.console.audit();
}

#[test]
fn an_operator_decides_only_where_the_host_has_opted_in() {
    let mut desk = Desk::new();
    let job = desk.request("--script job.sh");
    let decide = |desk: &Desk, verb| desk.operator(&format!("{verb} --as-operator {}", job.id));
    decide(&desk, "approve").fails_with("host has opted in");
    desk.host.set_quorum(2, true);
    let sensor = desk.console.cli(&["sensor", "show", "web-1"]).succeeds().stdout;
    assert_shows(&sensor, &["2 of 1", "Operator-only", "quorum 2, OPERATOR-ONLY"]);
    decide(&desk, "approve").succeeds();
    desk.host.execute(b"", b"", false);
    decide(&desk, "release").succeeds();
    assert_eq!(desk.status(&job), "released");
}

#[test]
fn a_key_that_is_not_pinned_or_is_missing_signs_nothing() {
    let desk = Desk::new();
    let job = desk.request("--script job.sh");
    desk.approver("keygen --out other.key").succeeds();
    desk.approver(&format!("approve {} --key other.key", job.link))
        .fails_with("is not pinned on sensor web-1");
    desk.approver(&format!("approve {}", job.link)).fails_with("give --key");
    assert_eq!(desk.status(&job), "awaiting_approval");
}

#[test]
fn nothing_is_signed_that_could_not_be_shown() {
    let desk = Desk::new();
    let job = desk.request("--script job.sh");
    let mut approve = desk.keyless(&format!("approve {} --yes --key approver.key", job.link));
    let (_, closed) = std::io::pipe().unwrap();
    let ended = approve.stdin(File::open("/dev/null").unwrap()).stdout(closed).output().unwrap();
    assert_eq!(ended.status.code(), Some(1));
    assert_eq!(desk.status(&job), "awaiting_approval");
}

#[test]
fn the_code_signing_key_rotates() {
    let desk = Desk::new();
    desk.request("--script job.sh");
    desk.operator("key rotate").succeeds();
    assert_shows(&desk.operator("key list").succeeds().stdout, &["retired", "active"]);
    desk.sign("approve", &desk.request("--script job.sh")).succeeds();
    desk.console.audit();
}
