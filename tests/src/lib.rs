//! The harness for whole-product tests. It runs real consoles, sensors and verifiers as processes, on
//! loopback ports that the system picks. Each process ends when its handle is dropped.
//!
//! The harness runs the binaries that are in the target folder, so build them first, as `make test` does.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "it is all test code")]

mod acknowledged;
mod approval;
mod caddy;
mod certificates;
mod connection;
mod console;
mod fake_clock;
mod fleet;
mod hostile;
mod memory;
mod policy;
mod postgres;
mod process;
mod relay;
mod samba;
mod scripted;
mod sensor;
mod sign_in;
mod signing;
mod slapd;
mod witness;

use std::fs;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use sigledger_api::{ClientError, Problem};

pub use acknowledged::Acknowledged;
pub use approval::Approver;
pub use caddy::Caddy;
pub use connection::Connection;
pub use console::Console;
pub use fake_clock::{FakeClock, speed_up_time};
pub use hostile::{HostileConsole, HostileState, UncheckedLedger};
pub use memory::peak_mib;
pub use policy::Author;
pub use postgres::Postgres;
pub use process::{Output, Process, command};
pub use relay::Relay;
pub use samba::Samba;
pub use scripted::{ScriptedSensor, csr, key_digest};
pub use sensor::Sensor;
pub use signing::Signer;
pub use slapd::Slapd;
pub use witness::Witness;

/// How long any wait may take. It is generous, because tests share the processor.
const DEADLINE: Duration = Duration::from_secs(60);
/// The shortest and the longest pause between two polls.
const SHORTEST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

/// Polls until `probe` returns a value, and fails the test at the deadline.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        let probed = Instant::now();
        if let Some(value) = probe() {
            return value;
        }
        assert!(started.elapsed() < DEADLINE, "waited {DEADLINE:?} for {what}");
        // Many probes start a program, so a costly probe pauses longer and leaves the processor to others.
        thread::sleep((probed.elapsed() * 3).clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
    }
}

/// Polls until `holds` returns true, and fails the test at the deadline.
#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

/// Calls `work` with each number below `count`, from several threads. A console commits the writes
/// that arrive together with one sync, so this fills a ledger much faster than a plain loop.
pub fn in_parallel(count: u32, work: impl Fn(u32) + Sync) {
    const THREADS: u32 = 16;
    thread::scope(|scope| {
        for first in 0..THREADS {
            let work = &work;
            scope.spawn(move || (first..count).step_by(THREADS as usize).for_each(work));
        }
    });
}

/// Asserts that the console refused a call, and returns its problem document.
#[track_caller]
pub fn problem<T>(outcome: Result<T, ClientError>) -> Problem {
    match outcome {
        Err(ClientError::Refused(problem)) => problem,
        Err(other) => panic!("expected a problem document, got: {other}"),
        Ok(_) => panic!("expected a problem document, but the call succeeded"),
    }
}

/// Fills in a route template of the OpenAPI document. Returns the path, and the smallest body with
/// which the route gets as far as checking its caller.
pub fn minimal_request(template: &str) -> (String, &'static str) {
    let parts = template.split('/').map(|part| if part.starts_with('{') { "0" } else { part });
    // The events route needs to know the source before it can check the API key.
    let event = r#"{"source":"ci","name":"n","data":1}"#;
    (parts.collect::<Vec<_>>().join("/"), if template.ends_with("/events") { event } else { "" })
}

/// Reserves a loopback address that the system picks, until the tests end, so that a server can
/// stop and start again on it. The reserving socket does not listen, so a server that sets
/// `SO_REUSEADDR` can still bind the address. Nearly all servers set it.
pub fn reserve_address() -> std::net::SocketAddr {
    use rustix::net::{
        AddressFamily, SocketFlags, SocketType, bind, getsockname, socket_with, sockopt,
    };

    let socket =
        socket_with(AddressFamily::INET, SocketType::STREAM, SocketFlags::CLOEXEC, None).unwrap();
    sockopt::set_socket_reuseaddr(&socket, true).unwrap();
    bind(&socket, &std::net::SocketAddr::from(([127, 0, 0, 1], 0))).unwrap();
    let address = getsockname(&socket).unwrap().try_into().unwrap();
    std::mem::forget(socket);
    address
}

/// Returns every regular file under a folder, sorted by path.
pub fn files_under(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> = paths
        .flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] })
        .collect();
    // A running console's folder also holds a socket, which cannot be read as a file.
    files.retain(|path| !path.metadata().is_ok_and(|file| !file.is_file()));
    files.sort();
    files
}

/// Replaces the folder `to` with a copy of the folder `from`, keeping the file modes.
pub fn copy_folder(from: &Path, to: &Path) {
    if to.exists() {
        fs::remove_dir_all(to).unwrap();
    }
    Process::start(std::process::Command::new("cp").arg("-Rp").arg(from).arg(to)).wait().succeeds();
}
