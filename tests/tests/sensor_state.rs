//! The sensor's folder, and the files that people hand to it.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use serde_json::Value;
use sigledger_api::EnrollmentToken;
use sigledger_core::Digest;
use sigledger_tests::{Console, Process, Sensor, command, files_under};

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
        (good.replace("\"version\": 2", "\"version\": 3"), "state version 3"),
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
    let mut state: Value = sensor.file("state.json").parse().unwrap();
    for field in ["proxy", "proxy_ca", "auth", "cas", "record", "key_type", "commands"] {
        state.as_object_mut().unwrap().remove(field).unwrap();
    }
    state["version"] = 1.into();
    fs::write(sensor.dir().join("state.json"), state.to_string()).unwrap();
    console.decide(&sensor.id(), "renew", None);
    sensor.run().wait_for_text("renewed in entry");
    assert!(sensor.file("state.json").contains("\"version\": 2"));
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
