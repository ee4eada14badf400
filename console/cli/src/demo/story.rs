//! The steps of the demo. Each step runs what a user would run, and fails unless the ledger shows
//! the effect.

use std::fs;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use sigledger_api::Page;
use sigledger_api::fleet::{CreatedToken, SensorView};
use sigledger_core::fleet::Stage as Status;
use sigledger_host as host;

use super::checks::{LABEL, NAME, certificate, check_logged, sensor, vkey};
use super::folder::{self, EVIDENCE, VKEY, in_parent};
use super::process::wait_for;
use super::stage::{CONSOLE, SENSOR, Stage, VERIFIER, answer, relay, tell};
use super::{command, fleet, license, policy, signing};

pub(super) type Step = fn(&mut Stage) -> Result<()>;

/// The steps in order, each with its title.
pub(super) const STEPS: &[(&str, Step)] = &[
    ("A console starts on a new ledger", start),
    ("The admin turns signing on, with a key that the console never holds", signing::turn_on),
    ("A vendor issues a license, and an admin imports it", license::import),
    ("An operator makes an enrollment token", token),
    ("A sensor sends its request, and waits", request),
    ("The operator approves, and the sensor is enrolled", approval),
    ("The sensor renews its certificate", renewal),
    ("A second admin joins, and a release from quarantine now takes both", signing::second_admin),
    ("One admin quarantines the sensor at once, and two release it", fleet::quarantine),
    ("An admin rotates the CA, and the sensor follows by itself", fleet::rotation),
    ("An author makes a policy key, and an admin pins it", policy::key),
    ("The author signs a pack, and the operator publishes it", policy::publication),
    ("The operator assigns it, and the sensor applies it", policy::assignment),
    ("Enforcement moves up, one step at a time", policy::enforcement),
    ("An approver makes a key, and the sensor's host pins it", command::approver),
    ("The operator requests a script, the approver signs, and it runs", command::execution),
    ("The approver reads the output on the host, and releases it", command::release),
    ("The approver rejects a second script", command::rejection),
    ("A deploy pipeline records an outside event", outside_event),
    ("The operator revokes the sensor, and it is refused", revocation),
    ("The operator exports the evidence", export),
    ("An auditor verifies it, with the console switched off", audit),
    ("Someone alters a copy, and is caught", tampering),
];

/// The number of steps that come before the sensor is revoked.
pub(super) const STEPS_BEFORE_REVOCATION: usize = STEPS.len() - 4;
const REASON: &str = "key stolen";
const EVENT: &str =
    r#"{"source":"deploy","name":"release.deployed","about":"web-1","data":{"version":"2.4.1"}}"#;

fn start(stage: &mut Stage) -> Result<()> {
    let init = ["init", "--dir", "console", "--recovery-key-file", "recovery-key.pem", "--json"];
    let created: Value = answer(stage.start(CONSOLE, &init)?)?;
    fs::copy(stage.path("console").join(VKEY), stage.path(&in_parent(VKEY)))?;
    let listen = ["--listen", "127.0.0.1:0", "--sensor-listen", "127.0.0.1:0"];
    let serve = [&["serve", "--dir", "console", "--json"], &listen[..]].concat();
    let mut console = stage.start(CONSOLE, &serve)?;
    let listening: Value = wait_for("the console to listen", || {
        console.check_running()?;
        Ok(serde_json::from_str(&console.stdout()?).ok())
    })?;
    stage.console = Some(console);

    let field = |of: &Value, name| of[name].as_str().map(str::to_owned).context(name);
    let (url, api_key) = (field(&listening, "url")?, field(&created, "api_key")?);
    host::write_durably(&stage.path("admin.key"), api_key.as_bytes(), 0o600)?;
    tell(format!("Operators use {url}, and sensors {}.", field(&listening, "sensor_url")?))?;
    stage.variables = vec![("SIGLEDGER_URL", url), ("SIGLEDGER_API_KEY", api_key)];
    check_logged(stage, "ledger.created")?;
    tell(format!("The ledger's public key is {}", vkey(stage)?))
}

fn token(stage: &mut Stage) -> Result<()> {
    let create = ["token", "create", "--label", LABEL, "--json"];
    let token: CreatedToken = answer(stage.start(CONSOLE, &create)?)?;
    host::write_durably(&stage.path("token.txt"), token.token.as_bytes(), 0o600)?;
    check_logged(stage, "token.created")?;
    tell("It works once, for 15 minutes. The console got only its public half.")
}

fn request(stage: &mut Stage) -> Result<()> {
    let args = ["enroll", "--token-file", "token.txt", "--name", NAME, "--state-dir", "sensor"];
    let mut enroll = stage.start(SENSOR, &args)?;
    wait_for("the sensor's request", || {
        enroll.check_running()?;
        Ok(stage.ask::<Page<SensorView>>(&["sensor", "list", "--status", "pending"])?.items.pop())
    })?;
    stage.sensor = Some(enroll);
    stage.run(CONSOLE, &["sensor", "queue"], 0)?;
    check_logged(stage, "enrollment.requested").map(drop)
}

fn approval(stage: &mut Stage) -> Result<()> {
    stage.run(CONSOLE, &["sensor", "approve", NAME], 0)?;
    stage.sensor.take().context("no sensor is enrolling")?.exits_with(0)?;
    check_logged(stage, "enrollment.approved")?;
    check_logged(stage, "sensor.enrolled")?;
    let certificate = certificate(stage)?;
    tell(format!("It holds the certificate {}.", certificate.fingerprint))
}

fn renewal(stage: &mut Stage) -> Result<()> {
    let old = certificate(stage)?;
    let mut run = stage.start(SENSOR, &["run", "--heartbeat", "200ms", "--state-dir", "sensor"])?;
    stage.run(CONSOLE, &["sensor", "renew", NAME], 0)?;
    let new = wait_for("the sensor to use a new certificate", || {
        run.check_running()?;
        Ok(Some(certificate(stage)?).filter(|new| *new != old))
    })?;
    stage.sensor = Some(run);
    ensure!(new.key != old.key, "the renewed certificate has the old key");
    check_logged(stage, "sensor.renewed")?;
    check_logged(stage, "sensor.certificate_activated")?;
    tell(format!("Its heartbeats now use a new key, and the certificate {}.", new.fingerprint))
}

fn outside_event(stage: &mut Stage) -> Result<()> {
    fs::write(stage.path("events.jsonl"), format!("{EVENT}\n"))?;
    tell("$ cat events.jsonl")?;
    relay(EVENT)?;
    stage.run(CONSOLE, &["log", "record", "events.jsonl"], 0)?;
    let entry = check_logged(stage, "event.recorded")?;
    ensure!(entry.body().data.0["about"] == NAME, "the ledger holds another event");
    Ok(())
}

fn revocation(stage: &mut Stage) -> Result<()> {
    let mut run = stage.sensor.take().context("no sensor is running")?;
    run.check_running()?;
    stage.run(CONSOLE, &["sensor", "revoke", NAME, "--reason", REASON], 0)?;
    check_logged(stage, "sensor.revoked")?;
    ensure!(sensor(stage)?.status == Status::Revoked, "the console still trusts the sensor");
    let (status, printed) = (run.wait()?, run.printed()?);
    let last = printed.lines().rfind(|line| line.contains("revoked")).filter(|_| !status.success());
    let last =
        last.with_context(|| format!("the sensor was not refused ({status}):\n{printed}"))?;
    tell("It is refused at once, and stops:")?;
    relay(last)
}

fn export(stage: &mut Stage) -> Result<()> {
    stage.run(CONSOLE, &["export", "--with-output", "--out", &in_parent(EVIDENCE)], 0)?;
    check_logged(stage, "export.created")?;
    stage.run(CONSOLE, &["log", "list"], 0).map(drop)
}

fn audit(stage: &mut Stage) -> Result<()> {
    let command = command::first(stage)?;
    stage.console.take().context("no console is running")?.stop()?;
    let whole = [&in_parent(EVIDENCE), "--key", &in_parent(VKEY), "--strict"];
    stage.run(VERIFIER, &whole, 0)?;
    stage.run(VERIFIER, &[&whole[..], &["--command", &command]].concat(), 0).map(drop)
}

fn tampering(stage: &mut Stage) -> Result<()> {
    const EXCUSE: &str = "retired";
    folder::copy(&stage.path(&in_parent(EVIDENCE)), &stage.path("altered"))?;
    let file = stage.path("altered/entries.jsonl");
    let entries = fs::read_to_string(&file)?;
    let index = entries.lines().position(|line| line.contains(REASON)).context("no revocation")?;
    fs::write(&file, entries.replace(REASON, EXCUSE))?;
    tell(format!("In entry {index}, the reason {REASON:?} becomes {EXCUSE:?}."))?;
    let verdict = stage.run(VERIFIER, &["altered", "--key", &in_parent(VKEY)], 1)?;
    ensure!(
        verdict.to_lowercase().contains(&format!("entry {index}")),
        "the verifier did not name entry {index}"
    );
    tell("The verifier exits 1, and names the entry.")
}
