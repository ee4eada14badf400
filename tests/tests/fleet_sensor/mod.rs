//! The real sensor through clones, clocks, outages, CA rotation and proxies, with a real console.

mod clocks;
mod clones;
mod crashes;
mod enrolling;
mod identity;
mod kept_connection;
mod live;
mod proxy;
mod recovery;
mod rotation;

use std::process::Command;

use serde_json::{Value, json};
use sigledger_api::Page;
use sigledger_api::alert::Alert;
use sigledger_api::fleet::{CaView, NewToken};
use sigledger_core::Id;
use sigledger_core::fleet::{SensorRenewed, Trust};
use sigledger_tests::{Console, Output, Process, Sensor, wait_until};

/// The exit status of a sensor whose identity has ended.
const ENDED: Option<i32> = Some(3);

#[track_caller]
fn post(console: &Console, path: &str, body: Value) -> Value {
    console.api().append(&format!("/api/v1/{path}"), &body, None).unwrap()
}

/// Approves a request that conflicts with an enrolled sensor.
#[track_caller]
fn resolve(console: &Console, request: &Id, how: &str) {
    post(console, &format!("sensors/{request}/approve"), json!({ "on_conflict": how }));
}

fn reenrollment_token(console: &Console, id: &Id) -> String {
    let (sensor, needs_approval) = (Some(id.to_string()), Some(false));
    console.create_token(&NewToken { sensor, needs_approval, ..NewToken::default() }).token
}

/// Waits until a running sensor has asked for a new identity, and returns the id of its request.
#[track_caller]
fn request_of(sensor: &Sensor, run: &mut Process) -> Id {
    run.wait_for_text("Waiting for an operator");
    sensor.wait_for_status("waiting")["request"].as_str().unwrap().parse().unwrap()
}

/// Asks a running sensor to renew, and waits until it uses the new certificate.
#[track_caller]
fn renew(console: &Console, id: &Id) {
    let old = console.sensor(id).certificate;
    console.decide(id, "renew", None);
    wait_until("the renewal", || console.sensor(id).certificate != old);
}

#[track_caller]
fn wait_until_trusted(console: &Console, sensor: &Sensor) {
    wait_until("the sensor to be trusted", || {
        let (status, view) = (sensor.status().json(), console.sensor(&sensor.id()));
        (view.trust, &status["status"]) == (Some(Trust::Trusted), &json!("enrolled"))
            && status["certificate"] == json!(view.certificate)
    });
}

/// Counts the renewals that the ledger marks as recoveries.
fn recoveries(console: &Console) -> usize {
    let entries = console.entries("sensor.renewed");
    entries.iter().filter(|entry| entry.event().get::<SensorRenewed>().unwrap().recovery).count()
}

/// Counts the alerts with this code, past and present.
fn alerts(console: &Console, code: &str) -> usize {
    let page: Page<Alert> = console.api().get("/api/v1/alerts", &[("all", true)]).unwrap();
    page.items.iter().filter(|alert| alert.finding.code == code).count()
}

/// Returns the id of the one CA with this status.
#[track_caller]
fn ca(console: &Console, status: &str) -> Id {
    let page: Page<CaView> = console.api().get("/api/v1/cas", &()).unwrap();
    page.items.into_iter().find(|ca| ca.status.to_string() == status).unwrap().id
}

fn create_ca(console: &Console) {
    post(console, "cas", json!({}));
}

fn activate_ca(console: &Console) {
    post(console, &format!("cas/{}/activate", ca(console, "created")), json!({}));
}

fn retire_ca(console: &Console) {
    post(console, &format!("cas/{}/retire", ca(console, "replaced")), json!({ "force": true }));
}

/// Sends a heartbeat with the real curl, and returns what it printed.
fn curl_heartbeat(url: &str, flags: &[&str]) -> Output {
    let mut curl = Command::new("curl");
    curl.args([
        "--disable",
        "--silent",
        "--show-error",
        "--noproxy",
        "*",
        "--json",
        r#"{"seen":0}"#,
    ]);
    Process::start(curl.args(flags).arg(format!("{url}/sensor/v1/heartbeat"))).wait()
}
