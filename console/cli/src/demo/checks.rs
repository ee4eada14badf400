//! Reads back from the console what the demo's steps have done.

use anyhow::{Context, Result, ensure};
use sigledger_api::Page;
use sigledger_api::fleet::SensorView;
use sigledger_api::log::Found;
use sigledger_core::fleet::Certificate;
use sigledger_core::{Entry, Receipt, Vkey};
use sigledger_host as host;

use super::folder::{VKEY, in_parent};
use super::stage::{Stage, tell};

/// The name of the demo's sensor.
pub(super) const NAME: &str = "web-1";

/// The label of the demo's sensor.
pub(super) const LABEL: &str = "web";

/// Finds the newest entry of type `kind`, verifies its receipt, and prints that it did.
pub(super) fn check_logged(stage: &Stage, kind: &str) -> Result<Entry> {
    let found: Page<Found> = stage.ask(&["log", "list", "--type", kind])?;
    let index = found.items.last().with_context(|| format!("the ledger has no {kind}"))?.index;
    let receipt: Receipt = stage.ask(&["log", "show", &index.to_string()])?;
    let entry = receipt.verify(&vkey(stage)?)?.entry;
    ensure!(entry.body().kind == kind, "entry {index} is not {kind}");
    tell(format!("Entry {index} is {kind}, and its receipt holds."))?;
    Ok(entry)
}

pub(super) fn sensor(stage: &Stage) -> Result<SensorView> {
    stage.ask(&["sensor", "show", NAME])
}

pub(super) fn certificate(stage: &Stage) -> Result<Certificate> {
    sensor(stage)?.certificate.context("the sensor has no certificate")
}

/// Reads the ledger's public key from the demo's folder.
pub(super) fn vkey(stage: &Stage) -> Result<Vkey> {
    Ok(host::read_text(&stage.path(&in_parent(VKEY)))?.trim().parse()?)
}
