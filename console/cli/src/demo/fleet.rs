//! The demo's steps about quarantine and the rotation of the CA.

use anyhow::{Context, Result, ensure};
use sigledger_api::fleet::SensorView;
use sigledger_core::fleet::Trust;

use super::checks::{NAME, certificate, check_logged, sensor};
use super::process::wait_for;
use super::signing;
use super::stage::{Stage, relay, tell};

pub(super) fn quarantine(stage: &mut Stage) -> Result<()> {
    stage.run_line(&format!("sensor quarantine {NAME} --reason suspicious"))?;
    check_logged(stage, "sensor.quarantined")?;
    let run = stage.sensor.as_mut().context("no sensor is running")?;
    let complaint = wait_for("the sensor to be refused", || {
        run.check_running()?;
        Ok(run.printed()?.lines().rfind(|line| line.contains("quarantined")).map(str::to_owned))
    })?;
    tell("The sensor is shut out at once, and keeps asking:")?;
    relay(&complaint)?;
    stage.run_line("alert list")?;

    let release = signing::propose(stage, &["sensor", "release", NAME])?;
    ensure!(sensor(stage)?.trust == Some(Trust::Quarantined), "one signature released the sensor");
    stage.run_line("proposal list")?;
    signing::countersign(stage, &release)?;
    let released = Some(check_logged(stage, "sensor.released")?.body().at);
    until(stage, "the sensor to be let in again", |sensor| sensor.last_seen > released)?;
    tell("Its heartbeats are admitted again.")
}

pub(super) fn rotation(stage: &mut Stage) -> Result<()> {
    let (before, old) = (sensor(stage)?, certificate(stage)?.issuer);
    stage.run_line("ca create")?;
    let new = check_logged(stage, "ca.created")?.body().subject.id();
    stage.run_line(&format!("ca activate {new}"))?;
    let after = until(stage, "the sensor to move to the new CA", |sensor| {
        sensor.certificate.as_ref().is_some_and(|certificate| certificate.issuer == new)
    })?;
    stage.run_line(&format!("ca retire {old}"))?;
    check_logged(stage, "ca.retired")?;
    ensure!(after.fingerprint == before.fingerprint, "the sensor has another identity key");
    ensure!(sensor(stage)?.trust == Some(Trust::Trusted), "the sensor is not trusted");
    tell("It has a certificate from the new CA, and needed no token and no approval.")?;
    stage.run_line("sensor summary")
}

fn until(stage: &Stage, what: &str, holds: impl Fn(&SensorView) -> bool) -> Result<SensorView> {
    wait_for(what, || Ok(Some(sensor(stage)?).filter(&holds)))
}
