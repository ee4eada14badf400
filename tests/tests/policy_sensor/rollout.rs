//! Assignments, labels and enforcement.

use std::fs;

use serde_json::Value;
use sigledger_api::fleet::NewToken;
use sigledger_tests::{Process, Sensor, problem};

use crate::policy_sensor::{Fleet, loaded};

#[test]
fn a_sensor_follows_its_assignments_forward_and_back_and_reports_each_once() {
    let fleet = Fleet::new();
    let run = fleet.run("", &[]);
    let assignments = [1, 2, 1].map(|version| fleet.apply(version));
    assert_eq!(fleet.reloads(), [1, 2, 1].map(|version| loaded(version, "observe")));
    run.kill();

    let _run = fleet.sensor.run();
    fleet.settle();
    assert_eq!(fleet.console.reports(), assignments.map(|index| format!("applied {index}")));
    let status = Process::start(&mut fleet.sensor.command(&["status"])).wait().succeeds().stdout;
    assert!(status.contains("version 1 of base") && status.contains("observe"), "{status}");
    let count = |folder| fs::read_dir(fleet.sensor.dir().join(folder)).unwrap().count();
    assert_eq!((count("policy"), count("packs")), (2, 1));
    fleet.console.audit();
}

#[test]
fn a_label_reaches_a_later_sensor_and_new_labels_can_bring_back_an_older_assignment() {
    let Fleet { console, sensor: bystander, .. } = Fleet::new();
    let (db, web) = (console.assign(1, "label:db"), console.assign(2, "label:web"));
    let labels = Some(["web".parse().unwrap()].into());
    let terms = NewToken { labels, needs_approval: Some(false), ..NewToken::default() };
    let sensor = Sensor::default();
    sensor.enroll(console.create_token(&terms).token, &[]).wait().succeeds();
    let (id, _runs) = (sensor.id(), [sensor.run(), bystander.run()]);
    console.wait_for_applied(&id, web);
    for (label, assignment, version) in [("db", db, 1), ("web", web, 2)] {
        console.label(&id, &[label]);
        console.wait_for_applied(&id, assignment);
        assert_eq!(sensor.installed(), Some(version));
    }

    for labels in [&["web", "db"][..], &[]] {
        console.label(&id, labels);
        console.wait_for_heartbeats(&id);
    }
    assert_eq!((sensor.installed(), bystander.installed()), (Some(2), None));
    assert_eq!(console.reports().len(), 3);
    console.audit();
}

#[test]
fn enforcement_climbs_one_step_at_a_time_and_only_for_a_healthy_sensor() {
    let fleet = Fleet::new();
    let (console, id) = (&fleet.console, &fleet.id);
    let broken_rule = |mode| problem(console.set_mode(id, mode)).rule.unwrap();
    let _run = fleet.run("test $SIGLEDGER_POLICY_VERSION = 1", &[]);
    assert_eq!(broken_rule("enforce_ready"), "enforcement-needs-healthy-trust");
    let assignment = fleet.apply(1);
    assert_eq!(broken_rule("enforced"), "enforcement-one-step");
    for mode in ["enforce_ready", "enforced"] {
        console.set_mode(id, mode).unwrap();
        console.wait_for_applied(id, assignment);
    }
    let climbed = ["observe", "enforce_ready", "enforced"].map(|mode| loaded(1, mode));
    assert_eq!(fleet.reloads(), climbed);

    // Lowering the mode works even while the assigned pack is refused.
    fleet.assign(2);
    console.wait_for_rejected(id, "reload command failed");
    console.set_mode(id, "observe").unwrap();
    sigledger_tests::wait_until("observe", || {
        let policy = console.sensor(id).policy;
        policy.applied_mode == policy.mode && policy.status.to_string() == "rejected"
    });
    assert_eq!(fleet.reloads().last(), Some(&loaded(1, "observe")));
    assert_eq!(broken_rule("enforce_ready"), "enforcement-needs-healthy-trust");
    console.audit();
}

#[test]
fn a_sensor_whose_state_has_no_policy_keys_gets_them_by_renewing() {
    let fleet = Fleet::new();
    let mut state: Value = fleet.sensor.file("state.json").parse().unwrap();
    state.as_object_mut().unwrap().remove("policy").unwrap();
    fs::write(fleet.sensor.dir().join("state.json"), state.to_string()).unwrap();
    let _run = fleet.sensor.run();
    fleet.apply(1);
    assert_eq!(fleet.console.entries("sensor.renewed").len(), 1);
    fleet.console.audit();
}
