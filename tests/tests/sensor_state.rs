//! The sensor's state folder and its migration, enrolling again, and the files that people hand to
//! the sensor.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use serde_json::{Value, json};
use sigledger_api::EnrollmentToken;
use sigledger_api::fleet::NewToken;
use sigledger_core::{Digest, Id};
use sigledger_tests::{Approver, Console, Process, Sensor, command, files_under, wait_until};

pub(crate) fn read_state(sensor: &Sensor) -> Value {
    sensor.file("state.json").parse().unwrap()
}

/// Creates a token that re-enrolls the sensor `id` once an operator approves.
pub(crate) fn bound_token(console: &Console, id: &Id) -> String {
    console.create_token(&NewToken { sensor: Some(id.to_string()), ..NewToken::default() }).token
}

/// Rewrites the folder in state version 2, in which each identity has its own copy of what the host
/// knows. The identity in use gets `state`, and the one in `previous/` gets `copy`.
pub(crate) fn write_version_2(sensor: &Sensor, state: &Value, copy: &Value) {
    let [waiting] = &files_under(&sensor.dir().join("previous"))[..] else {
        panic!("expected one identity that is set aside");
    };
    let file: Value = fs::read_to_string(waiting).unwrap().parse().unwrap();
    assert_eq!(file.as_object().unwrap().len(), 2, "it should hold a version and an identity");
    fs::write(waiting, version_2(copy, &file["identity"]).to_string()).unwrap();
    let state = version_2(state, &state["identity"]);
    fs::write(sensor.dir().join("state.json"), state.to_string()).unwrap();
}

fn version_2(state: &Value, identity: &Value) -> Value {
    let mut old = state.clone();
    for (name, value) in identity.as_object().unwrap() {
        old[if name == "key" { "identity" } else { name }] = value.clone();
    }
    old["commands"]["desk"] = old["commands"].as_object_mut().unwrap().remove("first_key").unwrap();
    old["version"] = 2.into();
    old
}

#[test]
fn every_file_is_private_and_no_file_or_log_holds_the_token() {
    let (console, sensor) = (Console::start(), Sensor::default());
    let token = console.approved_token(1);
    let enroll = sensor.enroll(&token, &[]).wait().succeeds();
    console.decide(&sensor.id(), "renew", None);
    let mut run = sensor.run();
    run.wait_for_text("renewed in entry");
    sensor.wait_until_current(&console);
    let mut written = [enroll.stdout, enroll.stderr, run.kill().stderr, console.logs()].concat();
    assert!(!written.contains("PRIVATE KEY"));

    let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    assert_eq!(mode(&sensor.dir()), 0o700);
    let files = files_under(&sensor.dir());
    assert!(files.contains(&sensor.dir().join("client.pem")));
    for file in files {
        assert_eq!(mode(&file), 0o600, "{file:?}");
        written += &fs::read_to_string(file).unwrap();
    }
    let key = token.parse::<EnrollmentToken>().unwrap().key;
    let (pem, hex) = (key.to_pem().unwrap(), Digest(*key.seed()).hex());
    for secret in [&token[5..45], pem.lines().nth(1).unwrap(), &hex] {
        assert!(!written.contains(secret));
    }
}

#[test]
fn enrolling_again_spends_no_token_even_while_the_sensor_runs() {
    let console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let (spare, id, size) = (console.approved_token(1), sensor.id(), console.size());
    let again = || sensor.enroll(&spare, &[]).wait().succeeds().stdout;
    assert!(again().contains(&format!("Already enrolled as {id}")));
    let mut run = sensor.run();
    run.wait_for_text("reports to");
    assert!(again().contains(&format!("Already enrolled as {id}")));
    assert_eq!(console.size(), size);
}

#[test]
fn two_processes_never_share_a_folder() {
    let (console, sensor) = (Console::start(), Sensor::default());
    let token = console.token();
    let enroll = sensor.request(&token, &[]);
    sensor.enroll(&token, &[]).wait().fails_with("another sigledger-sensor is using");
    console.decide(&sensor.id(), "approve", None);
    enroll.wait().succeeds();
    let mut run = sensor.run();
    run.wait_for_text("reports to");
    sensor.run().wait().fails_with("another sigledger-sensor is using");
    assert!(run.is_running());
}

#[test]
fn a_waiting_request_is_not_lost_to_another_token_or_name() {
    let (console, sensor) = (Console::start(), Sensor::default());
    let token = console.token();
    sensor.request(&token, &["--name", "web-1"]).kill();
    let first = sensor.id();
    sensor.run().wait().fails_with("has not finished enrolling");
    sensor.enroll(&token, &["--name", "web-2"]).wait().fails_with("was made as web-1");
    sensor.request(&console.token(), &[]).kill();
    assert_ne!(sensor.id(), first);

    console.decide(&first, "approve", None);
    sensor.enroll(&token, &[]).wait().succeeds();
    assert_eq!(sensor.id(), first);
}

#[test]
fn a_newer_or_damaged_state_is_refused_by_name_and_left_alone() {
    let console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let good = sensor.file("state.json");
    for (bad, cause) in [
        (good.replace("\"version\": 3", "\"version\": 4"), "state version 4"),
        (good[..good.len() / 2].to_owned(), "state.json: it is damaged"),
    ] {
        fs::write(sensor.dir().join("state.json"), &bad).unwrap();
        sensor.status().fails_with(cause);
        sensor.run().wait().fails_with(cause);
        sensor.enroll(console.approved_token(1), &[]).wait().fails_with(cause);
        assert_eq!(sensor.file("state.json"), bad);
    }
}

#[test]
fn a_state_of_the_first_version_goes_on() {
    let console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let state = read_state(&sensor);
    let mut state = version_2(&state, &state["identity"]);
    for field in ["proxy", "proxy_ca", "auth", "cas", "record", "key_type", "commands"] {
        state.as_object_mut().unwrap().remove(field).unwrap();
    }
    state["version"] = 1.into();
    fs::write(sensor.dir().join("state.json"), state.to_string()).unwrap();
    console.decide(&sensor.id(), "renew", None);
    sensor.run().wait_for_text("renewed in entry");
    assert!(sensor.file("state.json").contains("\"version\": 3"));
}

#[test]
fn a_state_of_version_2_keeps_the_newer_of_its_two_copies() {
    for waiting_is_ahead in [true, false] {
        let mut console = Console::start();
        let (sensor, approver) = (Sensor::enrolled(&console), Approver::new(console.vkey().name()));
        let (id, token) = (sensor.id(), bound_token(&console, &sensor.id()));
        sensor.pin(&approver);
        sensor.request(&token, &[]).kill();
        let request = console.entries("enrollment.requested").pop().unwrap().body().subject.id();
        let (run, key) = (sensor.run(), sensor.status().json()["fingerprint"].clone());
        wait_until("the pin", || read_state(&sensor)["commands"]["outbox"]["decisions"] == 1);
        let older = read_state(&sensor);
        console.rotate_key("0");
        sensor.wait_until_current(&console);
        run.kill();
        let (newer, seen) = (read_state(&sensor), json!(console.checkpoint().head()));
        match waiting_is_ahead {
            true => write_version_2(&sensor, &older, &newer),
            false => write_version_2(&sensor, &newer, &older),
        }

        // `status` only reads. `enroll` rewrites the waiting identity's file, and is then killed.
        let has_the_newer = || {
            let status = sensor.status().json();
            assert_eq!((&status["vkey"], &status["checkpoint"]), (&json!(console.vkey()), &seen));
            assert_eq!(status["fingerprint"], key);
        };
        has_the_newer();
        assert_eq!(read_state(&sensor)["version"], 2);
        sensor.request(&token, &[]).kill();
        has_the_newer();
        assert_eq!(read_state(&sensor)["version"], 3);

        console.decide(&request, "approve", None);
        sensor.enroll(&token, &[]).wait().succeeds();
        let _run = sensor.run();
        console.run_command(&id, &approver, "echo migrated");
        console.audit();
    }
}

#[test]
fn a_request_to_one_ledger_is_resumed_with_its_approvers_after_a_request_to_another() {
    let (first, second, sensor) = (Console::start(), Console::start(), Sensor::default());
    let approvers = || sensor.status().json()["approval"]["approvers"].as_array().unwrap().len();
    sensor.request(&first.token(), &[]).kill();
    sensor.pin(&Approver::new(first.vkey().name()));
    let token = first.token();
    sensor.request(&token, &[]).kill();
    let id = sensor.id();
    sensor.request(&second.token(), &[]).kill();
    assert_eq!(approvers(), 0);

    first.decide(&id, "approve", None);
    sensor.enroll(&token, &[]).wait().succeeds();
    assert_eq!((sensor.id(), approvers()), (id, 1));
}

#[test]
fn a_waiting_host_keeps_its_checkpoint_through_a_request_to_another_ledger() {
    let (first, second) = (Console::start(), Console::start());
    let sensor = Sensor::enrolled(&first);
    let run = sensor.run();
    first.decide(&sensor.id(), "revoke", Some("rebuilt"));
    run.wait();
    let token = first.token();
    sensor.request(&token, &[]).kill();
    let seen = read_state(&sensor)["checkpoint"].clone();
    assert!(seen.is_string());

    sensor.request(&second.token(), &[]).kill();
    assert_ne!(read_state(&sensor)["checkpoint"], seen);
    sensor.request(&token, &[]).kill();
    assert_eq!(read_state(&sensor)["checkpoint"], seen);
}

#[test]
fn enrolling_into_a_revoked_record_exits_3_only_on_the_host_that_can_get_the_receipt() {
    let console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let token = bound_token(&console, &sensor.id());
    console.decide(&sensor.id(), "revoke", Some("stolen"));
    for _ in 0..2 {
        assert_eq!(sensor.enroll(&token, &[]).wait().fails_with("stolen").code, Some(3));
        sensor.wait_for_status("revoked");
    }
    assert_eq!(Sensor::default().enroll(&token, &[]).wait().fails_with("stolen").code, Some(1));
}

#[test]
fn a_rotation_between_a_heartbeat_and_the_next_call_is_not_taken_for_another_ledger() {
    let mut console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let (id, gate) = (sensor.id(), console.scratch().join("gate"));
    console.publish(&console.pin_author(None), 1);
    let run = sensor.run();
    console.wait_for_applied(&id, console.assign(1, &format!("sensor:{id}")));
    run.kill();

    // The sensor sends one heartbeat during the reload at start-up, and asks for policy after it.
    console.record("news");
    fs::write(&gate, "").unwrap();
    let reload = format!("while test -e {gate:?}; do sleep 0.05; done");
    let mut run = sensor.run_slowly(&["--no-live", "--reload-command", &reload]);
    sensor.wait_until_current(&console);
    console.rotate_key("0");
    fs::remove_file(&gate).unwrap();
    run.wait_for_text("has rotated its key");
    sensor.wait_until_current(&console);
    assert!(!run.stderr().contains("other_ledger"), "{}", run.stderr());
}

#[test]
fn an_empty_folder_is_not_enrolled_and_is_not_made() {
    let sensor = Sensor::default();
    sensor.wait_for_status("not_enrolled");
    sensor.run().wait().fails_with("run `sigledger-sensor enroll` first");
    sensor.enroll("", &[]).wait().fails_with("it is empty");
    sensor.enroll("{\"id\": 1}", &[]).wait().fails_with("\"token\"");
    assert!(!sensor.dir().exists());
}

#[test]
fn a_token_reads_the_same_however_it_was_saved() {
    let console = Console::start();
    let token = console.approved_token(4);
    let json = format!("\u{feff}{{\r\n  \"token\": \"{token}\"\r\n}}\r\n");
    for (name, saved) in ["wrapped", "utf-16", "json"].into_iter().zip([
        format!("\u{feff}\r\n  {}\r\n{}  \r\n\r\n", &token[..76], &token[76..]).into_bytes(),
        json.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        json.into_bytes(),
    ]) {
        Sensor::default().enroll(saved, &["--name", name]).wait().succeeds();
    }
    let (sensor, mut piped) = (Sensor::default(), command("sigledger-sensor"));
    piped.args(["enroll", "--token-file", "-"]).env("SIGLEDGER_STATE_DIR", sensor.dir());
    Process::start_with_input(&mut piped, token.as_bytes()).wait().succeeds();
    sensor.wait_for_status("enrolled");
}

#[test]
fn a_token_given_in_place_of_its_file_is_not_repeated() {
    let mut enroll = Sensor::default().command(&["enroll", "--token-file", "slt1_secret"]);
    let said = Process::start(&mut enroll).wait().fails_with("takes the name of a file").stderr;
    assert!(!said.contains("slt1_secret"));
}
