//! A pack's `commands:` section.

use std::fs;

use serde_json::json;
use sigledger_api::policy::claim_of;
use sigledger_core::{Id, Statement};
use sigledger_tests::{Author, wait_until};

use crate::command_sensor::site::Site;

/// Assigns a policy version that allows `/bin/sh` for up to a minute.
fn assign(site: &Site, author: &Author, version: u64) -> u64 {
    let rules = "commands:\n  interpreters: [/bin/sh]\n  max_timeout_seconds: 60\n";
    assign_rules(site, author, version, rules)
}

fn assign_rules(site: &Site, author: &Author, version: u64, rules: &str) -> u64 {
    let files = [author.file("commands.yaml", rules)];
    let claim = claim_of("base".parse().unwrap(), version, &files).unwrap();
    let statement = Statement::sign(claim, site.console.vkey().name(), &author.0);
    site.post("policies/base/versions", &json!({ "files": files, "statement": statement }))
        .unwrap();
    site.console.assign(version, &format!("sensor:{}", site.id))
}

fn set_mode(site: &Site, mode: &str) {
    site.console.set_mode(&site.id, mode).unwrap();
    wait_until(mode, || site.console.sensor(&site.id).policy.applied_mode.to_string() == mode);
}

fn with_timeout(site: &Site, seconds: u64) -> Id {
    let mut script = site.script("true");
    script["timeout_seconds"] = json!(seconds);
    site.approved(json!({ "script": script }))
}

#[test]
fn a_violation_is_refused_in_every_mode_and_after_the_mode_is_lowered() {
    let site = Site::new();
    site.console.wait_for_applied(&site.id, assign(&site, &site.console.pin_author(None), 1));
    let cause = "commands.yaml: it does not allow a timeout of 61 s";
    for next in ["enforce_ready", "enforced", "observe"] {
        site.is_refused(&with_timeout(&site, 61), cause);
        set_mode(&site, next);
    }
    site.is_refused(&with_timeout(&site, 61), cause);
    assert_eq!(site.result(&with_timeout(&site, 60)).against_policy, None);

    fs::write(site.sensor.current().join("commands.yaml"), "{}").unwrap();
    site.is_refused(&with_timeout(&site, 61), cause);
    assert_eq!(site.runs(), 1);
    site.console.audit();
}

/// Sets up a sensor that cannot load version 2 of a policy.
fn failing_on_version_2() -> Site {
    let mut site = Site::new();
    site.process.take().unwrap().kill();
    let reload = r#"[ "$SIGLEDGER_POLICY_VERSION" != 2 ]"#;
    site.process = Some(site.sensor.run_with(&["--reload-command", reload]));
    site
}

#[test]
fn a_pack_with_no_section_that_fails_to_load_stops_commands_only_when_it_is_enforced() {
    let site = failing_on_version_2();
    let author = site.console.pin_author(None);
    site.console.wait_for_applied(&site.id, assign_rules(&site, &author, 1, "a: 1\n"));
    set_mode(&site, "enforce_ready");
    set_mode(&site, "enforced");
    assign_rules(&site, &author, 2, "a: 2\n");
    site.is_refused(&with_timeout(&site, 60), "failed to load");
    set_mode(&site, "observe");
    site.result(&with_timeout(&site, 60));
    assert_eq!(site.runs(), 1);
}

#[test]
fn an_observing_sensor_runs_nothing_while_a_pack_with_a_section_failed_to_load_or_is_withdrawn() {
    let site = failing_on_version_2();
    let author = site.console.pin_author(None);
    site.console.wait_for_applied(&site.id, assign(&site, &author, 1));

    assign(&site, &author, 2);
    site.is_refused(&with_timeout(&site, 60), "failed to load");
    assign(&site, &author, 3);
    site.result(&with_timeout(&site, 60));
    site.console.unpin_author(&author, true);
    site.is_refused(&with_timeout(&site, 60), "withdrawn");
    assert_eq!(site.runs(), 1);
}
