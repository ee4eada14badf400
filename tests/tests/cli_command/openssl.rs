//! Signing with the real OpenSSL.

use std::fs;
use std::process::Command;

use sigledger_core::PublicKey;
use sigledger_tests::{Output, Process};

use crate::cli_command::grants::{only_grant, published};
use crate::cli_command::{Desk, Job, utf16};

const MANUAL: &str = include_str!("../../../docs/guides/approver/approve.md");

#[test]
fn a_command_is_approved_and_released_with_a_key_that_only_openssl_reads() {
    let mut desk = with_openssl_key(Desk::new());
    let job = desk.request("--script job.sh");
    let pasted = prepared(&desk, "approve", &job, " --reason caf\u{e9}");
    assert_eq!(desk.status(&job), "awaiting_approval");
    let wrapped = format!("\"{}\n{}\"", &pasted[..64], &pasted[64..]);
    submit(&desk, "approve", &job, &wrapped).succeeds();

    desk.host.execute(b"out", b"", false);
    desk.write("sig", utf16(&format!("{}\r\n", prepared(&desk, "release", &job, ""))));
    let first = submit(&desk, "release", &job, "sig --json").succeeds().json();
    shell(&desk, &job, "openssl pkeyutl -sign -rawin -inkey \"$KEY\" -in message -out sig");
    let again = submit(&desk, "release", &job, "sig --json").succeeds().json();
    assert_eq!(first["index"], again["index"]);
    assert_eq!(desk.status(&job), "released");
    desk.console.audit();
}

#[test]
fn a_message_for_another_decision_or_a_wrong_signature_is_not_sent() {
    let desk = with_openssl_key(Desk::new());
    let [job, other] = [(); 2].map(|()| desk.request("--script job.sh"));
    let stale = prepared(&desk, "reject", &job, "");
    let pasted = prepared(&desk, "approve", &job, "");
    let size = desk.console.size();
    submit(&desk, "reject", &job, &pasted).fails_with("`decision` differs");
    submit(&desk, "approve", &other, &pasted).fails_with("`command` differs");
    submit(&desk, "approve", &job, &stale).fails_with("the signature does not hold");
    submit(&desk, "approve", &job, &pasted[..60]).fails_with("88 characters");
    assert_eq!(desk.console.size(), size);

    let key = fs::read(desk.path("own.key")).unwrap();
    let slip = format!("approve {} --public-key own.pub --prepare own.key", job.link);
    desk.approver(&slip).fails_with("not an earlier message");
    assert_eq!(fs::read(desk.path("own.key")).unwrap(), key);
}

#[test]
fn a_grant_is_signed_with_openssl_on_the_terms_that_were_prepared() {
    let (desk, job) = published();
    let desk = with_openssl_key(desk);
    let pasted = prepared(&desk, "grant", &job, " --runs 3");
    submit(&desk, "grant", &job, &pasted).fails_with("`terms` differs");
    submit(&desk, "grant", &job, &format!("{pasted} --runs 3")).succeeds();
    assert_eq!(only_grant(&desk).1, "active");
}

#[test]
fn the_manuals_recipe_approves_and_releases_with_no_sigledger() {
    let section = MANUAL.split("\n## ").find(|part| part.starts_with("With no sigledger")).unwrap();
    let blocks = section.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let [fetch, approve, release, send] = blocks.collect::<Vec<_>>()[..] else {
        panic!("{section}")
    };
    let mut desk = with_openssl_key(Desk::new());
    let job = desk.request("--script job.sh --var UNIT=\"caf\u{e9}\"\t\\");
    shell(&desk, &job, &[fetch, approve, send].concat());
    desk.host.execute(b"out", b"", false);
    shell(&desk, &job, &[fetch, release, send].concat());
    assert_eq!(desk.status(&job), "released");
    desk.console.audit();
}

fn with_openssl_key(mut desk: Desk) -> Desk {
    let make = "openssl genpkey -algorithm ed25519 -out own.key; openssl pkey -in own.key -pubout";
    let public = shell(&desk, &Job { id: String::new(), link: String::new() }, make);
    desk.host.pin(PublicKey::from_pem(&public).unwrap());
    desk.write("own.pub", public);
    desk
}

/// Prepares the file `message`, runs the OpenSSL command that the CLI prints, and returns the
/// signature.
fn prepared(desk: &Desk, verb: &str, job: &Job, options: &str) -> String {
    let line = format!("{verb} {} --public-key own.pub --prepare message{options}", job.link);
    let said = desk.approver(&line).succeeds().stdout;
    shell(desk, job, said.lines().find(|line| line.starts_with("  openssl pkeyutl")).unwrap())
}

fn submit(desk: &Desk, verb: &str, job: &Job, signature: &str) -> Output {
    let link = &job.link;
    desk.approver(&format!(
        "{verb} {link} --public-key own.pub --message message --signature {signature}"
    ))
}

#[track_caller]
fn shell(desk: &Desk, job: &Job, script: &str) -> String {
    let mut shell = Command::new("sh");
    shell.args(["-ec", script]).current_dir(desk.path(""));
    shell.envs([("KEY", "own.key"), ("LINK", &job.link), ("no_proxy", "*")]);
    Process::start(&mut shell).wait().succeeds().stdout
}
