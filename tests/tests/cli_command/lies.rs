//! The CLI against a console whose answers differ from what the ledger holds.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use serde_json::{Value, json};
use sigledger_api::ClientError;
use sigledger_core::approval::{ExecutedClaim, Manifest};
use sigledger_core::{Digest, SecretKey, Statement, Vkey, json::canonical};
use sigledger_tests::{Output, Process};

use crate::cli_command::grants::{only_grant, published};
use crate::cli_command::{Desk, words};

#[test]
fn a_lie_about_the_script_the_manifest_or_the_command_is_refused_before_signing() {
    let desk = Desk::new();
    let [job, other] = [(); 2].map(|()| desk.request("--script job.sh"));
    let other = desk.approver(&format!("review {} --json", other.link)).succeeds().json();
    let harmless = json!(Digest::of(b"true\n"));
    for (changes, cause) in [
        (vec![("/script", json!("true\n"))], "the script that the console sent"),
        (
            vec![
                ("/script", json!("true\n")),
                ("/command/manifest/program/script", harmless.clone()),
            ],
            "the manifest's digest is",
        ),
        (vec![("/command/manifest/program/user", json!("guest"))], "the manifest's digest is"),
        (vec![("/command/manifest_digest", harmless)], "the manifest's digest is"),
        (vec![("", other)], "the link is for command"),
    ] {
        let lie = in_view(|view| {
            changes.iter().for_each(|(at, value)| *view.pointer_mut(at).unwrap() = value.clone());
        });
        let (said, posts) =
            through(&desk, &format!("approve {} --yes --key approver.key", job.link), lie);
        assert_eq!((said.fails_with(cause).stdout.as_str(), posts), ("", 0));
    }
}

#[test]
fn a_link_opens_one_manifest_so_nothing_is_swapped_between_review_and_approval() {
    let desk = Desk::new();
    let job = desk.request("--script job.sh");
    let lie = in_view(|view| {
        view["script"] = json!("true\n");
        view["command"]["manifest"]["program"]["script"] = json!(Digest::of(b"true\n"));
        let shown: Manifest = serde_json::from_value(view["command"]["manifest"].clone()).unwrap();
        view["command"]["manifest_digest"] = json!(shown.digest(view["origin"].as_str().unwrap()));
    });
    let (said, posts) =
        through(&desk, &format!("approve {} --yes --key approver.key", job.link), lie);
    said.fails_with("the link is for the manifest");
    assert_eq!(posts, 0);
}

#[test]
fn a_command_that_could_run_for_over_7_days_is_not_signed() {
    let desk = Desk::new();
    let job = desk.request("--script job.sh");
    let mut view = desk.approver(&format!("review {} --json", job.link)).succeeds().json();
    view["command"]["manifest"]["expires_at"] = json!("2999-01-01T00:00:00.000Z");
    let late: Manifest = serde_json::from_value(view["command"]["manifest"].clone()).unwrap();
    let digest = late.digest(view["origin"].as_str().unwrap());
    let honest = std::mem::replace(&mut view["command"]["manifest_digest"], json!(digest));
    let link = job.link.replace(&honest.as_str().unwrap()["sha256:".len()..], &digest.hex());
    let lie = |_: &str, answer: &mut Answer| {
        *answer = Answer { status: 200, body: view.to_string().into(), lost: false };
    };
    let (said, posts) = through(&desk, &format!("approve {link} --yes --key approver.key"), lie);
    said.fails_with("over 7 days away");
    assert_eq!(posts, 0);
}

#[test]
fn a_rejection_counts_as_logged_only_with_a_receipt_that_holds_it() {
    let desk = Desk::new();
    let reject = |flags: &str| {
        format!("reject {} --yes --key approver.key{flags}", desk.request("--script job.sh").link)
    };
    let own = desk.console.vkey().to_string();
    let earlier = desk.approver(&reject(&format!(" --json --vkey {own}"))).succeeds().json();
    for (field, value) in
        [("", earlier.clone()), ("/proof", earlier["proof"].clone()), ("/entry", json!("junk"))]
    {
        let lie = in_json("/api/v1/approvals", |receipt| {
            *receipt.pointer_mut(field).unwrap() = value.clone()
        });
        through(&desk, &reject(""), lie).0.fails_with("has not shown that it logged it");
    }
    let other =
        Vkey::new(desk.console.vkey().name(), SecretKey::from_seed(&[1; 32]).public()).unwrap();
    desk.approver(&reject(&format!(" --vkey {other}"))).fails_with("checkpoint is not trusted");
    let stranger = Vkey::new("another", SecretKey::from_seed(&[1; 32]).public()).unwrap();
    desk.approver(&reject(&format!(" --print --vkey {stranger}"))).fails_with("is of another");
    desk.approver(&reject(&format!(" --print --vkey {own}"))).succeeds();
}

#[test]
fn an_execution_that_the_sensor_did_not_sign_is_neither_released_nor_retrieved() {
    let mut desk = Desk::new();
    let job = desk.executed(b"true output", b"");
    let release = format!("release {} --yes --key approver.key", job.link);
    for (signs_again, cause) in [(false, "does not hold"), (true, "the sensor's key is")] {
        let lie = in_view(|view| forge(&mut view["executed"]["entry"], signs_again));
        let (said, posts) = through(&desk, &release, lie);
        said.fails_with(cause);
        assert_eq!(posts, 0);
    }
    desk.sign("release", &job).succeeds();
    desk.host.deliver();
    let lie = in_json("/api/v1/entries?", |page| forge(&mut page["items"][0]["entry"], true));
    let (said, _) = through(&desk, &format!("output {}", job.id), lie);
    assert_eq!(said.fails_with("the sensor's key is").stdout, "");
}

#[test]
fn tampered_output_is_refused_and_none_of_it_is_written() {
    let mut desk = Desk::new();
    let job = desk.executed(b"all is well", b"it is not");
    desk.sign("release", &job).succeeds();
    desk.host.deliver();
    for (name, ending) in [("stdout", &b"well"[..]), ("stderr", b"not")] {
        for options in ["", " --out saved"] {
            let lie = |_: &str, answer: &mut Answer| {
                if answer.body.ends_with(ending) {
                    answer.body.pop();
                }
            };
            let (said, _) = through(&desk, &format!("output {}{options}", job.id), lie);
            assert_eq!(said.fails_with(&format!("{name} was altered")).stdout, "");
        }
    }
    assert!(!desk.path("saved").exists());
}

#[test]
fn a_grant_whose_terms_do_not_match_its_id_is_not_joined() {
    let (mut desk, job) = published();
    desk.new_approver("second");
    desk.sign("grant", &job).succeeds();
    let join = format!("grant {} --yes --key second.key --join {}", job.link, only_grant(&desk).0);
    let lie = in_view(|view| view["preapprovals"][0]["terms"]["runs"] = json!(1_000_000));
    let (said, posts) = through(&desk, &join, lie);
    said.fails_with("do not trust this console");
    assert_eq!(posts, 0);
}

#[test]
fn an_expired_link_says_so_and_does_not_stop_a_revocation() {
    let (desk, job) = published();
    desk.sign("grant", &job).succeeds();
    let expired = |path: &str, answer: &mut Answer| {
        if path.starts_with("/approve/") {
            let problem = json!({ "type": "about:blank", "title": "Forbidden", "status": 403,
                "code": "link_expired", "detail": "The link expired." });
            *answer = Answer { status: 403, body: problem.to_string().into(), lost: false };
        }
    };
    let revoke = format!(
        "revoke-grant {} --yes --key approver.key --link {}",
        only_grant(&desk).0,
        job.link
    );
    through(&desk, &format!("review {}", job.link), expired).0.fails_with("link_expired");
    through(&desk, &revoke, expired).0.fails_with("give --sensor and --origin");
    let named = format!("{revoke} --sensor {} --vkey data/ledger.vkey", desk.host.sensor.id());
    through(&desk, &named, expired).0.succeeds();
    assert_eq!(only_grant(&desk).1, "revoked");
}

#[test]
fn a_lost_reply_is_retried_and_makes_one_entry() {
    let desk = Desk::new();
    let job = desk.request("--script job.sh");
    let first = AtomicBool::new(true);
    let lose = |path: &str, answer: &mut Answer| {
        answer.lost = path == "/api/v1/approvals" && first.swap(false, SeqCst);
    };
    let (said, posts) =
        through(&desk, &format!("approve {} --yes --key approver.key", job.link), lose);
    said.succeeds();
    assert_eq!((posts, desk.console.entries("command.approved").len()), (2, 1));
}

struct Answer {
    status: u16,
    body: Vec<u8>,
    lost: bool,
}

fn in_view(change: impl Fn(&mut Value)) -> impl Fn(&str, &mut Answer) {
    in_json("/approve/", change)
}

fn in_json(start: &str, change: impl Fn(&mut Value)) -> impl Fn(&str, &mut Answer) {
    move |path, answer| {
        if path.starts_with(start) {
            let mut value = serde_json::from_slice(&answer.body).unwrap();
            change(&mut value);
            answer.body = value.to_string().into();
        }
    }
}

/// Changes the exit code in a `command.executed` entry. With `signs_again`, it also signs the entry
/// with another key.
fn forge(line: &mut Value, signs_again: bool) {
    let mut entry: Value = line.as_str().unwrap().parse().unwrap();
    let statement = &mut entry["body"]["data"]["statements"][0];
    statement["claim"]["exit_code"] = json!(0);
    if signs_again {
        let (claim, origin) = Statement::<ExecutedClaim>::read_fields(&statement["claim"]).unwrap();
        *statement = json!(Statement::sign(claim, &origin, &SecretKey::from_seed(&[7; 32])));
    }
    *line = canonical(&entry).into();
}

/// Runs a command against a mock that alters the real console's answers. Returns the output and the
/// number of POST requests.
fn through(desk: &Desk, line: &str, alter: impl Fn(&str, &mut Answer)) -> (Output, usize) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let mut cli = desk.console.command(&words(&line.replace(desk.console.url(), &url)));
    let mut process = Process::start(cli.env("SIGLEDGER_URL", &url));
    let mut posts = 0;
    sigledger_tests::wait_until("the command to end", || {
        if let Ok((stream, _)) = listener.accept() {
            posts += usize::from(relay(desk, &stream, &alter, line.starts_with("output")));
        }
        !process.is_running()
    });
    (process.wait(), posts)
}

/// Answers one request, and returns whether it was a POST. Only an operator's command may send the
/// API key.
fn relay(
    desk: &Desk,
    mut stream: &TcpStream,
    alter: impl Fn(&str, &mut Answer),
    operator: bool,
) -> bool {
    stream.set_nonblocking(false).unwrap();
    let mut reader = BufReader::new(stream);
    let lines = reader.by_ref().lines().map(Result::unwrap);
    let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    assert_eq!(head.concat().contains(desk.console.api_key()), operator);
    let length = head.iter().find_map(|line| line.strip_prefix("content-length: "));
    let mut body = vec![0; length.map_or(0, |length| length.parse().unwrap())];
    reader.read_exact(&mut body).unwrap();

    let (api, path) = (desk.console.api(), head[0].split(' ').nth(1).unwrap());
    let real = match serde_json::from_slice::<Value>(&body) {
        Ok(posted) => api.post::<Value>(path, &posted).map(|answer| answer.to_string().into()),
        Err(_) => api.download(path).map(|mut answer| {
            let mut bytes = Vec::new();
            answer.read_to_end(&mut bytes).unwrap();
            bytes
        }),
    };
    let (status, body) = match real {
        Err(ClientError::Refused(problem)) => (problem.status, json!(problem).to_string().into()),
        real => (200, real.unwrap()),
    };
    let mut answer = Answer { status, body, lost: false };
    alter(path, &mut answer);
    if let Answer { status, body, lost: false } = answer {
        let length = body.len();
        write!(
            stream,
            "HTTP/1.1 {status} -\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n"
        )
        .unwrap();
        stream.write_all(&body).unwrap();
    }
    head[0].starts_with("POST")
}
