//! A disk that fills, vanishes or flips a bit.

use std::fs;
use std::process::Command;
use std::time::Duration;

use rustix::process::{Resource, Rlimit, prlimit};
use serde_json::json;
use sigledger_core::Receipt;
use sigledger_store::{Batch, RocksStore, Store, Table};
use sigledger_tests::{
    Console, Process, Sensor, command, files_under, problem, wait_for, wait_until,
};

use crate::durability::{alerts, assert_holds, back_up, mirror, restore};

#[track_caller]
fn assert_failing(console: &Console) {
    for route in ["/healthz", "/readyz"] {
        assert_eq!(console.health(route), (503, "store_failed".into()), "{route}");
    }
}

/// Makes a ledger that is longer than one tile, so that a start does not read its first entries.
pub(crate) fn long_ledger() -> Console {
    let console = Console::start();
    (0..270).for_each(|_| drop(console.record("early")));
    console
}

/// Flips a bit in a stored entry, or flips it back.
pub(crate) fn flip_entry(console: &Console, index: u64) {
    let (store, key) =
        (RocksStore::open(&console.dir().join("store")).unwrap(), index.to_be_bytes());
    let mut line = store.get(Table::Entries, &key).unwrap().unwrap();
    line[45] ^= 1;
    let mut batch = Batch::extending(store.head().unwrap());
    batch.put(Table::Entries, key, line);
    store.commit(&batch).unwrap();
}

/// Returns the processor time that the console has used, in hundredths of a second.
fn processor_time(console: &Console) -> u64 {
    let stat =
        fs::read_to_string(format!("/proc/{}/stat", console.pid().as_raw_nonzero())).unwrap();
    let fields = stat.rsplit_once(") ").unwrap().1.split(' ');
    fields.skip(11).take(2).map(|ticks| ticks.parse::<u64>().unwrap()).sum()
}

#[test]
fn a_console_that_cannot_write_stays_idle() {
    let console = Console::start();
    std::thread::scope(|scope| {
        for _ in 0..10 {
            scope.spawn(|| (0..200).for_each(|_| drop(console.record("filler"))));
        }
    });
    let limit = Rlimit { current: Some(256 << 10), maximum: None };
    prlimit(Some(console.pid()), Resource::Fsize, limit).unwrap();
    let event = json!({ "source": "tests", "name": "refused", "data": {} });
    problem(console.api().post::<Receipt>("/api/v1/events", &event));

    // Replaying these entries once a second takes about a fifth of a core.
    let before = processor_time(&console);
    std::thread::sleep(Duration::from_secs(4));
    let used = processor_time(&console) - before;
    assert!(used < 20, "it used {used} hundredths of a second");
    assert_failing(&console);
}

#[test]
fn a_stopped_console_on_a_full_disk_is_checked_and_backed_up_to_another() {
    let mut console = Console::start();
    let last = console.record("only in the write-ahead log");
    console.kill();
    // The small disk exists only within the namespace.
    let script = r#"set -e
        mkdir disk; mount -t tmpfs -o size=16m tmpfs disk; cp -Rp data data.guard disk
        rm disk/data/backup.key; cat /dev/zero > disk/filler || true
        ! "$0" admin-key --dir disk/data
        "$0" check --dir disk/data
        "$0" backup --dir disk/data --out backup.zip"#;
    let mut shell = Command::new("unshare");
    shell
        .args(["--map-root-user", "--mount", "sh", "-c", script])
        .arg(command("sigledger").get_program());
    let output = Process::start(shell.current_dir(console.scratch())).wait().succeeds();
    assert!(
        output.stderr.contains("cannot open disk/data") && output.stderr.contains("No space left")
    );

    crate::durability::lose_store(&console);
    restore(&console, &["backup.zip"]).succeeds();
    console.serve(&[]);
    assert_holds(&console, &last);
}

#[test]
fn when_the_kernel_refuses_a_write_nothing_is_acknowledged_and_reads_go_on() {
    let mut console = Console::start();
    let limit = Rlimit { current: Some(512 << 10), maximum: None };
    prlimit(Some(console.pid()), Resource::Fsize, limit).unwrap();
    let event = json!({ "source": "tests", "name": "large", "data": "x".repeat(30_000) });
    let post = || console.api().post::<Receipt>("/api/v1/events", &event);
    let receipts: Vec<_> = (0..100).map_while(|_| post().ok()).collect();
    assert!((5..20).contains(&receipts.len()), "{} were taken", receipts.len());

    assert_eq!(problem(post()).code, "store_failed");
    assert_failing(&console);
    assert!(console.logs().contains("File too large"), "{}", console.logs());
    assert_eq!(console.entries("event.recorded").len(), receipts.len());
    assert_eq!(back_up(&console, "full.zip"), console.size());

    console.restart();
    assert_eq!(console.health("/readyz"), (200, "ready".into()));
    assert_holds(&console, receipts.last().unwrap());
}

#[test]
fn with_its_folder_deleted_a_console_acknowledges_nothing_and_a_restore_loses_nothing() {
    let mut console = Console::start();
    back_up(&console, "backup.zip");
    let (last, key) = (console.record("last"), fs::read(console.dir().join("seal.key")).unwrap());
    mirror(&console);
    wait_until("the folder to go", || fs::remove_dir_all(console.dir()).is_ok());
    assert_failing(&console);
    let event = json!({ "source": "tests", "name": "void", "data": {} });
    assert_eq!(
        problem(console.api().post::<Receipt>("/api/v1/events", &event)).code,
        "store_failed"
    );
    problem(console.api().post::<Receipt>("/api/v1/events", &event));
    assert_eq!(console.size(), last.index + 1);
    restore(&console, &["backup.zip"]).fails_with("stop that one first");
    console.stop();

    restore(&console, &["backup.zip"]).fails_with("put the key file back");
    fs::write(console.dir().join("seal.key"), key).unwrap();
    restore(&console, &["backup.zip", "--from", "monitor/mirror"]).succeeds();
    console.serve(&[]);
    assert_holds(&console, &last);
}

#[test]
fn the_scrub_names_an_old_entry_that_has_changed_and_a_restore_mends_it() {
    let mut console = long_ledger();
    back_up(&console, "backup.zip");
    let (sensor, last) = (Sensor::enrolled(&console), console.record("after the backup"));
    console.stop();
    flip_entry(&console, 100);
    console.cli(&["check", "--dir", "data"]).fails_with("entry 100:");
    console.serve(&["--scrub-interval", "1s"]);
    wait_until("the alert", || alerts(&console).contains("scrub_failed"));
    assert!(alerts(&console).contains("entry 100:"));
    console.cli(&["check", "--dir", "data"]).fails_with("sigledger restore");
    console.cli(&["backup", "--dir", "data", "--out", "backup.zip"]).fails_with("does not verify");
    console.stop();

    restore(&console, &["backup.zip"]).succeeds();
    console.serve(&[]);
    wait_until("the alert's end", || !alerts(&console).contains("scrub_failed"));
    let _run = sensor.run();
    sensor.wait_until_current(&console);
    assert_holds(&console, &last);
}

#[test]
fn a_bit_that_flips_in_a_file_is_found_though_the_console_has_read_that_block_before() {
    let mut console = long_ledger();
    console.restart();
    assert_eq!(
        console.cli(&["check", "--dir", "data", "--json"]).succeeds().json()["size"],
        console.size()
    );
    let tables = files_under(&console.dir().join("store")).into_iter();
    let tables = tables.filter(|file| file.extension().is_some_and(|ending| ending == "sst"));
    let largest = tables.max_by_key(|file| file.metadata().unwrap().len()).unwrap();
    let mut bytes = fs::read(&largest).unwrap();
    bytes[1000] ^= 1;
    std::os::unix::fs::FileExt::write_all_at(
        &fs::File::options().write(true).open(&largest).unwrap(),
        &bytes[1000..1001],
        1000,
    )
    .unwrap();
    let name = largest.file_name().unwrap().to_str().unwrap();
    console.cli(&["check", "--dir", "data"]).fails_with("checksum mismatch").fails_with(name);
    assert!(alerts(&console).contains("scrub_failed"));
}

#[test]
fn the_scrub_keeps_to_its_rate_and_does_not_hold_up_a_stop() {
    let mut console = long_ledger();
    console.stop();
    let passes = |console: &Console| console.logs().matches("the scrub found").count();
    let before = passes(&console);
    console.serve(&["--scrub-interval", "1ms", "--scrub-rate", "1"]);
    // A check scrubs at full speed, so it takes the time of one whole pass.
    console.cli(&["check", "--dir", "data"]).succeeds();
    console.cli(&["check", "--dir", "data"]).succeeds();
    console.stop();
    assert_eq!(passes(&console), before + 2);
}

/// Runs the console under strace. Returns the writes and the calls of `sync` that had returned
/// before the reply to `request` was written.
pub(crate) fn calls_before_reply(
    console: &mut Console,
    sync: &str,
    request: impl FnOnce(&Console),
) -> String {
    let (trace, mut strace) = (console.scratch().join("trace"), Command::new("strace"));
    // strace logs each call when it returns. It also delays each sync, so that a reply that did not
    // wait would overtake it.
    strace.args(["-D", "-f", "-y", "-z", "-s", "4000", "--seccomp-bpf"]);
    strace.args(["-e", &format!("trace=write,writev,sendto,{sync}")]);
    strace.args(["-e", &format!("inject={sync}:delay_enter=200000"), "-o"]).arg(&trace);
    strace.arg(command("sigledger").get_program());
    console.serve_with(strace, &[]);
    request(console);
    wait_for("the reply in the trace", || {
        let calls = String::from_utf8_lossy(&fs::read(&trace).unwrap()).into_owned();
        calls.split_once("201 Created").map(|(before, _)| before.to_owned())
    })
}

#[test]
fn an_entry_is_synced_before_the_reply() {
    let record = |console: &Console| drop(console.record("marked-for-the-trace"));
    let trace = calls_before_reply(&mut Console::init(), "fdatasync", record);
    let mut calls = trace.lines();
    let write = calls.find(|call| call.contains(".log>") && call.contains("marked-for-the-trace"));
    let log = write.unwrap().split_once('(').unwrap().1.split_once(',').unwrap().0;
    assert!(calls.any(|call| call.contains(&format!("fdatasync({log}"))), "{trace}");
}

#[test]
fn a_flipped_bit_in_the_write_ahead_log_is_named_and_a_restore_keeps_all_before_it() {
    let mut console = Console::start();
    back_up(&console, "backup.zip");
    let kept = console.record("before the damage");
    (0..2).for_each(|_| drop(console.record("flip here")));
    console.kill();
    let mut logs = files_under(&console.dir().join("store")).into_iter();
    let log = logs.rfind(|file| file.extension().is_some_and(|ending| ending == "log")).unwrap();
    let mut bytes = fs::read(&log).unwrap();
    let at = bytes.windows(9).position(|window| window == b"flip here").unwrap();
    bytes[at] ^= 1;
    fs::write(log, bytes).unwrap();

    console.cli(&["check", "--dir", "data"]).fails_with("the write-ahead log");
    assert_eq!(restore(&console, &["backup.zip", "--json"]).json()["size"], kept.index + 1);
}
