//! Measures a fleet of ten thousand simulated sensors on real mTLS connections, and one real
//! sensor.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::{Resource, getrlimit};
use serde_json::{Value, json};
use sigledger_api::sensor::{
    Challenge, ENROLL, Enrollment, HEARTBEAT, Heartbeat, NONCE, Pulse, Run,
};
use sigledger_core::{Checkpoint, Id};
use sigledger_tests::{Console, Postgres, Process, ScriptedSensor, Sensor};
use tokio::runtime::{Builder, Runtime};
use tokio::task::{JoinHandle, JoinSet};

use crate::measure::{busy, megabytes, millis, quantile, show, show_target};
use crate::wire::Wire;

const SENSORS: usize = 10_000;
const AT_ONCE: usize = 64;
const BEAT: Duration = Duration::from_secs(15);
const IDLE: Duration = Duration::from_secs(30);
const REVOCATIONS: usize = 300;

/// A sensor's id, and the task that ends when the sensor's live channel is closed.
type Running = (Id, JoinHandle<(String, Instant)>);

pub(crate) fn one_sensor() {
    let console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let running = Process::start(&mut sensor.command(&["run"]));
    thread::sleep(IDLE + Duration::from_secs(2));
    assert!(console.sensor(&sensor.id()).connected);
    let resident = megabytes(running.pid(), "VmRSS");
    show_target("one idle sensor, resident", resident, "MB", "15", resident < 15.0);
}

pub(crate) fn on_rocksdb() {
    measure(Console::init(), None);
}

pub(crate) fn on_postgres() {
    let server = Postgres::start();
    let console = crate::append::console_on(&server);
    let mut other = console.peer();
    other.serve(&[]);
    measure(console, Some(&other));
}

/// Measures the fleet. If `other` is given, sensors are revoked through that second console, to
/// which none of them is connected.
fn measure(mut console: Console, other: Option<&Console>) {
    console.serve(&[]);
    let _: Value = console
        .api()
        .post("/api/v1/settings", &json!({ "requests_per_address": 1_000_000 }))
        .unwrap();
    let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
    let (address, token) =
        (console.sensor_address().to_owned(), console.approved_token(SENSORS as u32));
    let watched =
        [Some(("the console", &console)), other.map(|other| ("a console with no sensors", other))];
    let empty =
        watched.map(|watched| watched.map(|(_, console)| megabytes(console.pid(), "VmRSS")));

    let (mut sensors, size) = (Vec::new(), console.size());
    let took = millis(|| {
        sensors = in_turns(&runtime, 0..SENSORS, |n| enroll(address.clone(), token.clone(), n))
    }) / 1e3;
    show_target("10,000 enrolled in", took, "s", "60", took < 60.0);
    show("entries for each", (console.size() - size) as f64 / SENSORS as f64, "");

    // A real sensor also keeps a connection open for its heartbeats. Where that would exceed the
    // limit on open files, a simulated sensor connects anew for each heartbeat.
    let files = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    let keeping =
        usize::try_from(files).unwrap_or(usize::MAX).saturating_sub(SENSORS + 600).min(SENSORS);
    show("sensors that keep their connection for heartbeats", keeping as f64, "");
    let run = |(n, sensor)| connect(address.clone(), sensor, n, n < keeping);
    let mut running = in_turns(&runtime, sensors.into_iter().enumerate(), run);
    thread::sleep(BEAT);
    let before = watched.map(|watched| watched.map(|(_, console)| busy(console.pid())));
    thread::sleep(IDLE);
    for (((name, console), before), empty) in
        watched.into_iter().flatten().zip(before.into_iter().flatten()).zip(empty)
    {
        let cores = (busy(console.pid()) - before).as_secs_f64() / IDLE.as_secs_f64();
        show_target(&format!("{name}, idle"), cores, "core", "0.5", cores < 0.5);
        let grown = megabytes(console.pid(), "VmRSS") - empty.unwrap();
        show(&format!("{name}, memory for each sensor"), grown * 1e3 / SENSORS as f64, "kB");
    }
    let fleet: Value = other.unwrap_or(&console).api().get("/api/v1/fleet", &()).unwrap();
    assert_eq!(fleet["liveness"]["online"], SENSORS, "{fleet}");

    let revoke = |(id, channel): Running| {
        let asked = Instant::now();
        other.unwrap_or(&console).decide(&id, "revoke", None);
        let (reason, closed) = runtime.block_on(channel).unwrap();
        assert_eq!(reason, "sensor_revoked");
        (closed - asked).as_secs_f64() * 1e3
    };
    let p99 = quantile(running.drain(..REVOCATIONS).map(revoke), 0.99);
    show_target("from asking to revoke to a closed connection, p99", p99, "ms", "100", p99 < 100.0);
    drop(runtime);
    console.stop();
    show("a start with these sensors", millis(|| console.serve(&[])), "ms");
}

/// Runs `work` on each item, a few items at a time.
fn in_turns<T, F: Future<Output: Send> + Send + 'static>(
    runtime: &Runtime,
    items: impl Iterator<Item = T>,
    work: impl Fn(T) -> F,
) -> Vec<F::Output> {
    let (_within, mut workers) = (runtime.enter(), JoinSet::new());
    let waiting = Arc::new(Mutex::new(VecDeque::from_iter(items.map(work))));
    for waiting in std::iter::repeat_n(waiting, AT_ONCE) {
        workers.spawn(async move {
            let (mut done, next) = (Vec::new(), || waiting.lock().unwrap().pop_front());
            while let Some(next) = next() {
                done.push(next.await);
            }
            done
        });
    }
    runtime.block_on(workers.join_all()).into_iter().flatten().collect()
}

async fn enroll(address: String, token: String, number: usize) -> ScriptedSensor {
    let mut sensor = ScriptedSensor::new(&token, &format!("web-{number}"));
    let mut wire = Wire::connect(&address, &Arc::new(sensor.tls())).await;
    let Challenge { nonce, .. } = wire.post(NONCE, &json!({})).await;
    let enrolled: Enrollment = wire.post(ENROLL, &sensor.enroll_request_with(nonce)).await;
    sensor.certificate = Some(enrolled.grant.unwrap().certificate);
    sensor
}

/// Opens the live channel, and sends heartbeats for as long as the channel is open.
async fn connect(address: String, sensor: ScriptedSensor, number: usize, keeps: bool) -> Running {
    let (id, tls) = (sensor.id(), Arc::new(sensor.tls()));
    let mut live = Wire::connect(&address, &tls).await;
    live.upgrade().await;
    let run = id.clone();
    let beats = async move {
        let first = tokio::time::Instant::now() + BEAT * number as u32 / SENSORS as u32;
        let (mut ticks, mut kept, mut seen) = (tokio::time::interval_at(first, BEAT), None, 0);
        for beat in 1.. {
            ticks.tick().await;
            let mut wire = match kept.take() {
                Some(wire) => wire,
                None => Wire::connect(&address, &tls).await,
            };
            let (run, clock) = (Some(Run { id: run.clone(), beat }), Some(sigledger_host::now()));
            let pulse: Pulse =
                wire.post(HEARTBEAT, &Heartbeat { seen, run, clock, ..Heartbeat::default() }).await;
            seen = Checkpoint::parse(&pulse.checkpoint).unwrap().claimed_head().size;
            kept = keeps.then_some(wire);
        }
    };
    let beats = tokio::spawn(beats);
    let held = async move {
        let closed = (live.hold().await, Instant::now());
        beats.abort();
        closed
    };
    (id, tokio::spawn(held))
}
