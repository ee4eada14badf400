//! What people do to the policy folder.

use std::fs;
use std::path::Path;

use serde_json::Value;
use sigledger_tests::{Process, files_under, wait_until};

use crate::policy_sensor::{Fleet, loaded};

const ALLOW: &[&str] = &["--allow-unsigned-policy"];

/// Writes a file in one step, so that a running sensor never sees half of it.
fn put(fleet: &Fleet, name: &str, content: impl AsRef<[u8]>) {
    let draft = fleet.sensor.dir().join("draft");
    fs::write(&draft, content).unwrap();
    fs::rename(draft, fleet.sensor.current().join(name)).unwrap();
}

fn is_kept_aside(fleet: &Fleet, content: &str) -> bool {
    let aside = fleet.sensor.dir().join("policy/aside");
    files_under(&aside).iter().any(|file| fs::read(file).unwrap() == content.as_bytes())
}

#[test]
fn a_change_on_disk_is_refused_by_name_undone_kept_aside_and_never_loaded() {
    let fleet = Fleet::new();
    let _run = fleet.run("", &[]);
    fleet.apply(2);
    let wrong = fleet.author.file("a.yaml", "version: 1\n").sig.unwrap().to_string();
    for (name, content, cause) in [
        ("a.yaml", "allow: all\n", "a.yaml: its signature does not hold"),
        ("b.yaml.sig", &wrong, "b.yaml: its signature does not hold"),
        ("c.yaml", "mine: 1\n", "c.yaml: it is unsigned"),
        ("extra.rego", "allow := true\n", "extra.rego: it is no part of a pack"),
    ] {
        put(&fleet, name, content);
        fleet.console.wait_for_rejected(&fleet.id, cause);
        assert_eq!(fleet.sensor.installed(), Some(2));
        assert!(is_kept_aside(&fleet, content));
    }
    fs::remove_file(fleet.sensor.current().join("b.yaml.sig")).unwrap();
    fleet.console.wait_for_rejected(&fleet.id, "b.yaml.sig is missing");
    fs::remove_file(fleet.sensor.current()).unwrap();
    fleet.console.wait_for_rejected(&fleet.id, "cannot read");
    assert_eq!(fleet.reloads(), vec![loaded(2, "observe"); 7]);
    fleet.console.audit();
}

#[test]
fn reports_that_are_dropped_while_the_console_is_down_show_in_replay_as_a_claim_gap() {
    let mut fleet = Fleet::new();
    let run = fleet.sensor.run();
    fleet.apply(1);
    fleet.settle();
    fleet.console.stop();
    drop(run);
    for number in 0..34 {
        let name = format!("extra-{number}.yaml");
        put(&fleet, &name, "mine: 1\n");
        let _run = fleet.sensor.run();
        wait_until("the refusal to be stored", || fleet.sensor.status().stdout.contains(&name));
    }
    fleet.console.serve(&[]);
    let _run = fleet.sensor.run();
    fleet.console.wait_for_rejected(&fleet.id, "extra-33.yaml");
    assert!(fleet.console.entries("policy.rejected").len() < 34);
    let evidence = fleet.console.export();
    fleet.console.verify(&evidence, &["--strict", "--allow", "claim-gap"]).succeeds();
    let strict = fleet.console.verify(&evidence, &["--strict"]);
    assert!(strict.code != Some(0) && strict.stdout.contains("claim-gap"), "{strict:?}");
}

#[test]
fn a_signature_holds_however_it_is_wrapped_and_an_empty_or_cut_one_is_refused_by_name() {
    let fleet = Fleet::new();
    let _run = fleet.sensor.run();
    fleet.apply(1);
    let sig = fleet.sensor.file("policy/current/a.yaml.sig").trim().to_owned();
    for saved in [format!("{sig}\r\n"), format!("\u{feff}{}\n{}", &sig[..76], &sig[76..])] {
        put(&fleet, "a.yaml.sig", saved);
        fleet.settle();
    }
    assert_eq!(fleet.console.reports().len(), 1);
    for (saved, cause) in [("", "a.yaml.sig: it is empty"), (&sig[..40], "a.yaml.sig: it is cut")] {
        put(&fleet, "a.yaml.sig", saved);
        fleet.console.wait_for_rejected(&fleet.id, cause);
    }
    fleet.console.audit();
}

#[test]
fn changed_line_ends_are_named_and_undone_at_start_up_with_the_console_down() {
    let mut fleet = Fleet::new();
    let run = fleet.sensor.run();
    fleet.apply(1);
    run.kill();
    fleet.console.stop();
    put(&fleet, "a.yaml", "version: 1\r\n");
    fleet.run("", ALLOW).wait_for_text("line ends changed");
    let _run = fleet.run("", ALLOW);
    wait_until("the reload", || !fleet.reloads().is_empty());
    assert_eq!(fleet.sensor.file("policy/current/a.yaml"), "version: 1\n");
    fleet.console.serve(&[]);
    fleet.console.wait_for_rejected(&fleet.id, "a.yaml: its line ends changed");
    fleet.console.audit();
}

#[test]
fn a_pack_whose_private_copy_or_receipt_is_damaged_too_is_downloaded_again() {
    let fleet = Fleet::new();
    let run = fleet.sensor.run();
    let assignment = fleet.apply(2);
    run.kill();
    let lose_copy = |state: &Path| {
        fs::remove_dir_all(state.join("packs")).unwrap();
        fs::write(state.join("policy/current/a.yaml"), "allow: all\n").unwrap();
    };
    let forge_receipt = |state: &Path| {
        let path = state.join("state.json");
        let mut state: Value = fs::read_to_string(&path).unwrap().parse().unwrap();
        let entry = &mut state["policy"]["pack"]["assignment"]["entry"];
        *entry = entry.as_str().unwrap().replace("\"version\":2", "\"version\":1").into();
        fs::write(path, state.to_string()).unwrap();
    };
    for damage in [lose_copy as fn(&Path), forge_receipt] {
        let before = fleet.console.entries("policy.rejected").len();
        damage(&fleet.sensor.dir());
        let _run = fleet.run("", &[]);
        wait_until("a refusal", || fleet.console.entries("policy.rejected").len() > before);
        fleet.console.wait_for_applied(&fleet.id, assignment);
        assert_eq!(fleet.sensor.installed(), Some(2));
    }
    assert!(fleet.reloads().iter().all(|seen| !seen.contains("allow")));
    fleet.console.audit();
}

#[test]
fn a_lost_private_copy_is_made_again_before_another_pack_is_tried() {
    let fleet = Fleet::new();
    let _run = fleet.run("test $SIGLEDGER_POLICY_VERSION != 2", &[]);
    fleet.apply(1);
    fleet.settle();
    fs::remove_dir_all(fleet.sensor.dir().join("packs")).unwrap();
    fleet.assign(2);
    fleet.console.wait_for_rejected(&fleet.id, "version 2");
    assert_eq!(fleet.sensor.installed(), Some(1));
}

#[test]
fn a_hand_made_folder_is_refused_and_kept_aside() {
    let fleet = Fleet::new();
    fs::create_dir_all(fleet.sensor.current()).unwrap();
    put(&fleet, "old.yaml", "mine: 1\n");
    let _run = fleet.run("", &[]);
    fleet.console.wait_for_rejected(&fleet.id, "old.yaml.sig is missing");
    assert_eq!(fleet.reloads(), ["observe"]);
    wait_until("the folder to be moved", || fleet.sensor.dir().join("policy/aside").exists());
    fleet.apply(1);
    assert!(is_kept_aside(&fleet, "mine: 1\n"));
    fleet.console.audit();
}

#[test]
fn a_migrating_sensor_loads_unsigned_files_as_degraded_until_a_signed_pack_loads() {
    let fleet = Fleet::new();
    let (console, id) = (&fleet.console, &fleet.id);
    let is_degraded = || console.sensor(id).policy.status.to_string() == "degraded";
    fs::create_dir_all(fleet.sensor.current()).unwrap();
    put(&fleet, "old.yaml", "mine: 1\n");
    let mut run = fleet.run("test \"$SIGLEDGER_POLICY_VERSION\" != 1", ALLOW);
    run.wait_for_text("no signature");
    wait_until("degraded", is_degraded);
    assert_eq!(fleet.sensor.status().json()["policy"]["degraded"], true);
    let status = Process::start(&mut fleet.sensor.command(&["status"])).wait().stdout;
    assert!(status.contains("Degraded:"), "{status}");

    fleet.assign(1);
    console.wait_for_rejected(id, "reload command failed");
    assert_eq!(fleet.reloads(), ["observe mine: 1", &loaded(1, "observe"), "observe mine: 1"]);
    fleet.apply(2);
    assert!(is_kept_aside(&fleet, "mine: 1\n"));

    // A pack's own file may lose its signature, but it may not have a wrong signature or be invalid
    // YAML.
    fs::remove_file(fleet.sensor.current().join("a.yaml.sig")).unwrap();
    wait_until("degraded", is_degraded);
    assert!(console.set_mode(id, "enforce_ready").is_err());
    put(&fleet, "b.yaml", "allow: all\n");
    console.wait_for_rejected(id, "b.yaml: its signature does not hold");
    put(&fleet, "c.yaml", "a: 1\na: 2\n");
    assert!(console.wait_for_rejected(id, "c.yaml: invalid YAML").contains("line 2"));
    assert!(!is_degraded());

    let export = console.export();
    console.verify(&export, &["--strict"]).fails_with("unsigned-policy");
    console.verify(&export, &["--strict", "--allow", "unsigned-policy"]).succeeds();
}
