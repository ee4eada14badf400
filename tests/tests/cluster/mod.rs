//! Several real consoles on real PostgreSQL, over TLS and with a console's role.

mod channels;
mod distrust;
mod failover;
mod fleet;
mod guard;
mod jobs;
mod migrate;
mod setup;
mod sign_in;
mod signing;
mod standby;
mod witness;

use std::thread;

use serde_json::Value;
use sigledger_tests::{Console, Postgres, ScriptedSensor, wait_until};

const URL: &str = "SIGLEDGER_DATABASE_URL";

/// Returns the URL of a database on whichever of these servers takes writes. The URL holds no
/// password.
fn url(servers: &[&Postgres], role: &str, database: &str) -> String {
    let hosts = Vec::from_iter(servers.iter().map(|server| format!("localhost:{}", server.port())));
    let ca = servers[0].dir().join("ca.pem");
    format!("postgres://{role}@{}/{database}?sslrootcert={}", hosts.join(","), ca.display())
}

/// Creates a ledger in a new database, and returns `N` consoles for it that are not started yet.
fn init<const N: usize>(servers: &[&Postgres]) -> [Console; N] {
    let database = servers[0].database();
    let owner = url(servers, "owner", &database);
    // Each test sets up the replication that it needs, so `init` is told to accept any.
    let flags = ["--database-url", &owner, "--database-role", "console", "--allow-async-standby"];
    let mut first = Console::init_with(&flags);
    first.set(URL, Some(&url(servers, "console", &database)));
    first.set("PGPASSWORD", Some(Postgres::PASSWORD));
    let peers = Vec::from_iter((1..N).map(|_| first.peer()));
    let mut all = [first].into_iter().chain(peers);
    std::array::from_fn(|_| all.next().unwrap())
}

pub(crate) fn serving<const N: usize>(servers: &[&Postgres], flags: &[&str]) -> [Console; N] {
    let mut consoles = init(servers);
    consoles.iter_mut().for_each(|console| console.serve(flags));
    consoles
}

fn sensor_url(console: &Console) -> String {
    format!("https://{}", console.sensor_address())
}

/// Makes a scripted sensor talk to this console from now on.
fn turn(sensor: &mut ScriptedSensor, console: &Console) {
    sensor.token.urls = vec![sensor_url(console)];
}

#[track_caller]
fn wait_for_readiness(console: &Console, code: &str) {
    wait_until(code, || console.health("/readyz").1 == code);
}

fn alerts(console: &Console) -> String {
    console.api().get::<Value>("/api/v1/alerts", &()).unwrap()["items"].to_string()
}

/// Runs `work` on every item at the same moment, each on its own thread.
fn race<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    let start = std::sync::Barrier::new(items.len());
    let run = |item| {
        start.wait();
        work(item)
    };
    thread::scope(|scope| {
        let racers = Vec::from_iter(items.iter().map(|item| scope.spawn(|| run(item))));
        racers.into_iter().map(|racer| racer.join().unwrap()).collect()
    })
}
