//! Enrolls the tour's fleet, and gives some of its sensors problems.

use anyhow::{Result, ensure};
use serde_json::{Value, json};
use sigledger_api::Page;
use sigledger_api::fleet::SensorView;
use sigledger_host as host;

use super::context::{ON_CALL, Tour, field, post};
use crate::demo::process::{Process, wait_for};
use crate::demo::signing;
use crate::demo::stage::SENSOR;

const DAY: u64 = 24 * 60 * 60;
/// The shortest life that a certificate may have, in seconds.
const SHORTEST_LIFE: u64 = 5;

/// The groups of sensors. Each has a label, a token name, a size, and the life of its certificates
/// in days.
const GROUPS: [(&str, &str, usize, u64); 5] = [
    ("web", "rack-7", 10, 30),
    ("api", "rack-2", 8, 21),
    ("db", "storage-hall", 6, 60),
    ("build", "build-farm", 6, 7),
    ("edge", "branch-offices", 5, 45),
];

pub(super) fn enroll(tour: &mut Tour<'_>) -> Result<()> {
    // All the sensors connect from one address, so the limit for an address is raised.
    set(tour, "--requests-per-address", "1000")?;
    for (label, name, size, days) in GROUPS {
        // The demo's own steps have already enrolled web-1.
        let first = if label == "web" { 2 } else { 1 };
        let names: Vec<_> =
            (first..first + size).map(|number| format!("{label}-{number}")).collect();
        let owner = if label == "db" { " --owner database-team" } else { "" };
        let terms = format!("--name {name} --uses {size} --label {label}{owner}");
        admit(tour, &names, &terms, days * DAY)?;
        for name in names {
            let run = ["run", "--heartbeat", "5s", "--state-dir", &format!("fleet/{name}")];
            tour.sensors.push(tour.stage.spawn(SENSOR, &run)?);
        }
    }
    // This sensor is never started, so its certificate expires.
    admit(tour, &["kiosk-1".into()], "--name lobby", SHORTEST_LIFE)?;
    set(tour, "--certificate-life", "30d")
}

pub(super) fn add_problems(tour: &mut Tour<'_>) -> Result<()> {
    for (sensor, decision, reason) in [
        ("db-2", "renew", "its disk was replaced"),
        ("api-3", "renew", "routine"),
        ("edge-4", "quarantine", "it calls an unknown address"),
        ("build-6", "revoke", "the machine was sold"),
    ] {
        post(&tour.on_call, &format!("sensors/{sensor}/{decision}"), json!({ "reason": reason }))?;
    }
    let terms = "--name rack-9 --uses 10 --ttl 7d --label web";
    // The last request comes from a second machine, under a name that is already taken.
    let names = ["web-12", "web-13", "laptop", "web-3"].map(String::from);
    let asking = ask(tour, &names, terms, "queue")?;
    tour.sensors.extend(asking);
    post(&tour.on_call, "sensors/laptop/deny", json!({ "reason": "not a server" })).map(drop)
}

/// Leaves a release from quarantine waiting for its second signature, and returns the proposal's id.
pub(super) fn propose_release(tour: &mut Tour<'_>) -> Result<String> {
    let release = ["sensor", "release", "edge-4", "--reason", "the address is our new proxy"];
    tour.stage.quietly(|stage| signing::propose(stage, &[&release[..], &ON_CALL].concat()))
}

fn set(tour: &Tour<'_>, option: &str, value: &str) -> Result<()> {
    tour.stage.ask::<Value>(&["settings", "set", option, value]).map(drop)
}

/// Enrolls sensors with these names, with certificates that last `seconds`.
fn admit(tour: &Tour<'_>, names: &[String], terms: &str, seconds: u64) -> Result<()> {
    set(tour, "--certificate-life", &format!("{seconds}s"))?;
    let asking = ask(tour, names, terms, "fleet")?;
    tour.as_on_call(&["sensor", "approve", "--all"])?;
    asking.into_iter().try_for_each(|mut sensor| sensor.exits_with(0))
}

/// Creates a token, and returns once each of these sensors has used it to request enrollment.
fn ask(tour: &Tour<'_>, names: &[String], terms: &str, folder: &str) -> Result<Vec<Process>> {
    let token =
        tour.as_on_call(&Vec::from_iter(["token", "create"].into_iter().chain(terms.split(' '))))?;
    let file = format!("{}.token", field(&token, "id")?);
    host::write_durably(&tour.stage.path(&file), field(&token, "token")?.as_bytes(), 0o600)?;
    let start = |name: &String| {
        let state = format!("{folder}/{name}");
        tour.stage.spawn(
            SENSOR,
            &["enroll", "--token-file", &file, "--name", name, "--state-dir", &state],
        )
    };
    let mut asking = names.iter().map(start).collect::<Result<Vec<_>>>()?;
    wait_for("the sensors' requests", || {
        asking.iter_mut().try_for_each(Process::check_running)?;
        let waiting: Page<SensorView> =
            tour.admin.get("/api/v1/sensors", &[("status", "pending")])?;
        ensure!(waiting.items.len() <= names.len(), "a stranger has asked to enroll");
        Ok((waiting.items.len() == names.len()).then_some(()))
    })?;
    Ok(asking)
}
