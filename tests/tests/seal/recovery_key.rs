//! The recovery key stays out of the data folder.

use std::fs;
use std::os::unix::fs::symlink;
use std::process::Stdio;

use serde_json::Value;
use sigledger_core::SecretKey;
use sigledger_tests::{Author, Console, files_under};

use crate::seal::feed;

const ROTATE: &str = "key rotate-recovery --old recovery-key.pem --new";

/// Returns the alert about the recovery key, if it is active.
fn alert(console: &Console) -> Option<Value> {
    let alerts: Value = console.api().get("/api/v1/alerts", &()).unwrap();
    let mut alerts = alerts["items"].as_array().unwrap().iter();
    alerts.find(|alert| alert["code"] == "recovery_key_exposed").cloned()
}

fn another_key() -> String {
    Author::default().0.to_pem().unwrap().to_string()
}

#[test]
fn init_shows_the_key_once_and_writes_it_nowhere_and_the_shown_key_recovers_the_ledger() {
    let console = Console::init();
    let text = feed(&console, "init --dir text", "").succeeds().stdout;
    let lines = text.lines().skip_while(|line| !line.starts_with("-----BEGIN")).take(3);
    let json = feed(&console, "init --dir json --json", "").succeeds().json();
    assert!(json["recovery_key_file"].is_null());
    for (dir, pem) in [
        ("text", lines.collect::<Vec<_>>().join("\n")),
        ("json", json["recovery_key"].as_str().unwrap().to_owned()),
    ] {
        let seed = *SecretKey::from_pem(&pem).unwrap().seed();
        for file in files_under(console.scratch()) {
            let bytes = fs::read(&file).unwrap();
            for secret in [pem.lines().nth(1).unwrap().as_bytes(), &seed] {
                assert!(!bytes.windows(secret.len()).any(|part| part == secret), "{file:?}");
            }
        }
        feed(&console, &format!("reset --dir {dir} --recovery-key-file - --force"), &pem)
            .succeeds();
    }
}

#[test]
fn a_key_that_goes_to_a_file_is_not_shown() {
    let console = Console::init();
    for flags in ["--dir text", "--dir json --json"] {
        let said = feed(&console, &format!("init {flags} --recovery-key-file saved.pem"), "");
        let said = said.succeeds().stdout;
        assert!(said.contains("saved.pem") && !said.contains("PRIVATE KEY"), "{said}");
    }
    feed(&console, "reset --dir json --recovery-key-file saved.pem --force", "").succeeds();
}

#[test]
fn init_refuses_a_file_in_the_data_folder_and_an_output_that_would_lose_the_key() {
    let console = Console::init();
    symlink("other", console.scratch().join("link")).unwrap();
    for file in ["other/key.pem", "other/store/key.pem", "data/../other/key.pem", "link/key.pem"] {
        feed(&console, &format!("init --dir other --recovery-key-file {file}"), "")
            .fails_with("is in the data folder");
        assert!(!console.scratch().join(file).exists());
    }
    let mut init = console.command(&["init", "--dir", "other"]);
    let discarded = init.stdout(Stdio::null()).output().unwrap();
    assert!(String::from_utf8_lossy(&discarded.stderr).contains("goes to /dev/null"));
    feed(&console, "init --dir other", "").succeeds();
}

#[test]
fn a_recovery_key_in_the_data_folder_is_a_critical_alert_under_any_name_until_it_is_gone() {
    let console = Console::start();
    let pem = fs::read_to_string(console.scratch().join("recovery-key.pem")).unwrap();
    fs::write(console.dir().join("unrelated.pem"), another_key()).unwrap();
    fs::create_dir(console.dir().join("keys")).unwrap();
    assert_eq!(alert(&console), None);
    for (name, content) in [
        ("recovery-key.pem", pem.clone()),
        ("keys/saved", pem.replace('\n', "\r\n")),
        ("init.txt", format!("Save it:\n\n{pem}\nBack up seal.key.\n")),
        ("init.json", serde_json::json!({ "recovery_key": pem, "vkey": "" }).to_string()),
    ] {
        let file = console.dir().join(name);
        fs::write(&file, content).unwrap();
        let raised = alert(&console).unwrap();
        assert_eq!(raised["severity"], "critical");
        assert!(raised["detail"].as_str().unwrap().contains(name), "{raised}");
        fs::remove_file(file).unwrap();
        assert_eq!(alert(&console), None);
    }
    assert!(!console.logs().contains(pem.lines().nth(1).unwrap()));
}

#[test]
fn a_rotation_needs_consent_and_a_new_key_outside_the_data_folder_and_the_old_key_still_alerts() {
    let console = Console::start();
    for file in ["next.pem", "data/next.pem"] {
        fs::write(console.scratch().join(file), another_key()).unwrap();
    }
    let size = console.size();
    feed(&console, &format!("{ROTATE} data/next.pem --yes"), "").fails_with("in the data folder");
    feed(&console, &format!("{ROTATE} next.pem"), "y\n").fails_with("give --yes");
    assert_eq!(console.size(), size);

    feed(&console, &format!("{ROTATE} next.pem --yes"), "").succeeds();
    for key in ["recovery-key.pem", "next.pem"] {
        fs::copy(console.scratch().join(key), console.dir().join("next.pem")).unwrap();
        assert!(alert(&console).is_some(), "{key}");
    }
}
