//! The demo's steps about policy, from an author's key to a file on the sensor's disk.

use std::fs;

use anyhow::{Context, Result, ensure};
use sigledger_core::policy::Mode;
use sigledger_core::status::SensorPolicyStatus;

use super::checks::{LABEL, NAME, check_logged, sensor};
use super::folder::{VKEY, in_parent};
use super::process::wait_for;
use super::stage::{CONSOLE, Stage, relay, tell};

const FILE: &str = "shell.yaml";
const RULES: &str = "\
- rule: Shell in a container
  condition: container and proc.name = bash
  priority: WARNING
";

pub(super) fn key(stage: &mut Stage) -> Result<()> {
    stage.run_line("policy keygen --out policy.key")?;
    stage.run_line("policy key pin policy.pub --name security-team")?;
    check_logged(stage, "policy_key.pinned")?;
    tell("The console never sees the private key, so no login to it can make a policy.")
}

pub(super) fn publication(stage: &mut Stage) -> Result<()> {
    fs::create_dir(stage.path("rules"))?;
    fs::write(stage.path("rules").join(FILE), RULES)?;
    tell(format!("$ cat rules/{FILE}"))?;
    relay(RULES)?;
    let vkey = in_parent(VKEY);
    stage.run_line(&format!(
        "policy sign rules --key policy.key --name baseline --version 1 --vkey {vkey} --yes"
    ))?;
    stage.run_line("policy publish rules")?;
    check_logged(stage, "policy.signed").map(drop)
}

pub(super) fn assignment(stage: &mut Stage) -> Result<()> {
    stage.run_line(&format!("policy assign baseline --label {LABEL}"))?;
    check_logged(stage, "policy.assigned")?;
    applied(stage, Mode::Observe)?;
    let installed = format!("sensor/policy/current/{FILE}");
    let found = fs::read_to_string(stage.path(&installed)).context("no policy is installed")?;
    ensure!(found == RULES, "the sensor installed another policy");
    tell(format!("The sensor checked the signature and the receipts, and wrote {installed}."))
}

pub(super) fn enforcement(stage: &mut Stage) -> Result<()> {
    stage.run(CONSOLE, &["policy", "enforce", "enforced", "--sensor", NAME], 1)?;
    ensure!(sensor(stage)?.policy.mode == Mode::Observe, "the sensor skipped a step");
    stage.run_line(&format!("policy enforce enforce_ready --sensor {NAME}"))?;
    check_logged(stage, "enforcement.changed")?;
    applied(stage, Mode::EnforceReady)?;
    stage.run_line("sensor list")
}

/// Waits until the sensor has reported that it runs its pack in this mode.
fn applied(stage: &mut Stage, mode: Mode) -> Result<()> {
    wait_for("the sensor to apply its policy", || {
        stage.sensor.as_mut().context("no sensor is running")?.check_running()?;
        let policy = sensor(stage)?.policy;
        ensure!(policy.rejected.is_none(), "the sensor rejected its policy: {:?}", policy.rejected);
        Ok((policy.status == SensorPolicyStatus::Applied && policy.applied_mode == mode)
            .then_some(()))
    })?;
    check_logged(stage, "policy.applied").map(drop)
}
