//! A monitor of a valid ledger.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};
use std::{fs, thread};

use serde_json::json;
use sigledger_core::Checkpoint;
use sigledger_tests::{Console, Process, ScriptedSensor, Witness, files_under, wait_until};

use crate::witness::server::Server;
use crate::witness::{
    failure, grow_to, http, look, look_at, monitor, monitored, rotate, serve_under,
    wait_for_cosignature, write,
};

/// Verifies the mirror, and returns its size.
#[track_caller]
fn mirrored(console: &Console) -> u64 {
    let report = console.verify(monitored(console, "mirror"), &["--strict", "--output", "json"]);
    report.succeeds().json()["size"].as_u64().unwrap()
}

fn tiles(console: &Console) -> Vec<String> {
    let folder = monitored(console, "mirror/tile");
    let name =
        |file: &std::path::PathBuf| file.strip_prefix(&folder).unwrap().display().to_string();
    files_under(&folder).iter().map(name).collect()
}

#[test]
fn only_new_tiles_are_read_and_the_mirror_has_the_consoles_bytes() {
    let console = Console::start();
    let proxy = Server::before(&console, |_, answer| answer);
    let mut before = 0;
    for (size, read) in [
        (255, "0/000.p/255 entries/000.p/255"),
        (256, "0/000 1/000.p/1 entries/000"),
        (257, "0/001.p/1 1/000.p/1 entries/001.p/1"),
        (257, ""),
        (515, "0/001 0/002.p/3 1/000.p/2 entries/001 entries/002.p/3"),
    ] {
        if size > before {
            grow_to(&console, size);
        }
        let standing = look_at(&console, &proxy.url, &[]).succeeds().json();
        assert_eq!((&standing["size"], &standing["new"]), (&json!(size), &json!(size - before)));
        let asked = proxy.take();
        let asked = asked.iter().filter_map(|request| request.path.strip_prefix("/log/tile/"));
        assert_eq!(Vec::from_iter(BTreeSet::from_iter(asked)).join(" "), read);
        assert_eq!(mirrored(&console), size);
        before = size;
    }
    let kept = "0/000 0/001 0/002.p/3 1/000.p/1 1/000.p/2 entries/000 entries/001 entries/002.p/3";
    assert_eq!(tiles(&console).join(" "), kept);
    for name in tiles(&console) {
        let served = http().get(format!("{}/log/tile/{name}", proxy.url)).send().unwrap().bytes();
        let held = fs::read(monitored(&console, "mirror/tile").join(&name)).unwrap();
        assert_eq!(held, served.unwrap(), "{name}");
    }
}

#[test]
fn the_mirror_has_certificates_and_nothing_personal() {
    let console = Console::start();
    ScriptedSensor::enrolled(&console, "web-1");
    look(&console, &[]).succeeds();
    let held = |kind| {
        let blobs = console.entries(kind)[0].event().blobs();
        monitored(&console, "mirror/blobs").join(blobs[0].hex()).exists()
    };
    assert!(held("ca.created") && held("sensor.enrolled"));
    assert!(!held("operator.created") && !held("enrollment.requested"));
    mirrored(&console);
}

#[test]
fn a_running_monitor_follows_rotations_and_an_outage_and_stops_cleanly() {
    let mut console = Console::start();
    let mut running =
        Process::start(&mut monitor(&console, console.url(), &["--interval", "20ms"]));
    running.wait_for_text("valid");
    look(&console, &[]).fails_with("another process");
    for overlap in [3600, 0, 0] {
        rotate(&console, overlap);
        console.record("after a rotation");
    }
    console.stop();
    running.wait_for_text("trying again");
    console.serve(&[]);
    let size = console.record("after an outage").index + 1;
    running.wait_for_text(&format!("\"size\":{size}"));
    assert!(!running.terminate().succeeds().stderr.contains("looking again"));
    assert_eq!(mirrored(&console), size);
}

#[test]
fn a_ledger_may_grow_and_rotate_between_any_two_requests() {
    let console = Console::start();
    let api = console.client(console.api_key());
    let proxy = Server::before(&console, move |_, answer| {
        api.post::<serde_json::Value>("/api/v1/ledger-keys", &json!({ "overlap_seconds": 0 }))
            .unwrap();
        answer
    });
    for _ in 0..3 {
        let looked = look_at(&console, &proxy.url, &[]).succeeds();
        assert_eq!(
            (looked.json()["size"].as_u64(), &*looked.stderr),
            (Some(mirrored(&console)), "")
        );
    }
}

#[test]
fn a_key_newer_than_the_mirror_is_reached_and_a_wrong_one_leaves_no_mark() {
    let console = Console::start();
    let with_key = |key: &str| {
        let mut verify = sigledger_tests::command("sigledger-verify");
        verify.args([
            "monitor",
            console.url(),
            "--once",
            "--output",
            "json",
            "--key",
            key,
            "--dir",
        ]);
        verify.arg(monitored(&console, "")).env("SIGLEDGER_API_KEY", console.api_key());
        Process::start(&mut verify).wait()
    };
    let secret = sigledger_core::SecretKey::from_seed(&[5; 32]);
    let wrong = sigledger_core::Vkey::new(console.vkey().name(), secret.public()).unwrap();
    failure(with_key(&wrong.to_string()), "wrong_key");
    look(&console, &[]).succeeds();
    failure(with_key(&wrong.to_string()), "wrong_key");
    let newer = rotate(&console, 0).to_string();
    assert_eq!(with_key(&newer).succeeds().json()["vkey"], newer);
    with_key(&Console::init().vkey().to_string()).fails_with("of another ledger");
    assert!(!monitored(&console, "violation").exists());
}

#[test]
fn a_saved_state_that_cannot_be_used_is_rebuilt_from_the_mirror() {
    let console = Console::start();
    let state = monitored(&console, "state");
    look(&console, &[]).succeeds();
    let older = fs::read_to_string(&state).unwrap();
    let spoils: [&dyn Fn(String) -> String; 4] = [
        &|saved| saved.replacen("layout ", "layout 9", 1),
        &|saved| saved.replace("admin", "viewer"),
        &|_| older.clone(),
        &|_| String::new(),
    ];
    for spoil in spoils {
        fs::write(&state, spoil(fs::read_to_string(&state).unwrap())).unwrap();
        console.record("one more");
        let looked = look(&console, &[]).succeeds();
        assert!(looked.stderr.contains("replaying the mirror") && looked.json()["new"] == 1);
    }
    assert_eq!(look(&console, &[]).succeeds().stderr, "");
}

#[test]
fn a_damaged_mirror_is_neither_built_on_nor_blamed_on_the_ledger() {
    let console = Console::start();
    look(&console, &[]).succeeds();
    let names = tiles(&console).into_iter().map(|name| format!("tile/{name}"));
    for name in names.chain(["checkpoint".into()]) {
        let file = monitored(&console, "mirror").join(name);
        let good = fs::read(&file).unwrap();
        fs::write(&file, [&good[..9], b"?", &good[10..]].concat()).unwrap();
        assert_eq!(look(&console, &[]).fails_with("cannot use monitor/mirror").code, Some(2));
        fs::remove_file(&file).unwrap();
        assert_eq!(look(&console, &[]).code, Some(2));
        fs::write(&file, good).unwrap();
    }
    look(&console, &[]).succeeds();
}

#[test]
fn a_network_or_server_error_is_no_violation() {
    let console = Console::start();
    for (part, status, body) in [
        ("checkpoint", 200, "down for maintenance"),
        ("checkpoint", 404, ""),
        ("entries", 404, ""),
        ("entries", 401, ""),
        ("tile/0", 500, ""),
        ("blobs", 500, ""),
    ] {
        let proxy = Server::before(&console, move |path, answer| match path.contains(part) {
            true => (status, body.into()),
            false => answer,
        });
        let looked = look_at(&console, &proxy.url, &[]);
        assert_eq!(
            (looked.code, &looked.json()["failure"]["kind"]),
            (Some(2), &json!("unreadable"))
        );
        assert!(!monitored(&console, "mirror").exists(), "{part} {status}");
    }
    let count = Arc::new(AtomicUsize::new(0));
    let garbles_once = Server::before(&console, move |path, answer| {
        let is_first = path.contains("entries") && count.fetch_add(1, Ordering::SeqCst) == 0;
        if is_first { (200, answer.1[..50].into()) } else { answer }
    });
    assert!(look_at(&console, &garbles_once.url, &[]).succeeds().stderr.contains("looking again"));
}

#[test]
fn a_ledger_that_stays_out_of_reach_is_reported_to_the_webhook() {
    let (console, hook) = (Console::init(), Server::start(|_| (204, Vec::new())));
    let (down, secret) =
        (Server::start(|_| (500, Vec::new())), write(&console, "secret", &"s".repeat(16)));
    let flags = ["--interval", "20ms", "--patience", "50ms", "--webhook-url", &hook.url];
    let running = Process::start(
        monitor(&console, &down.url, &flags).args(["--webhook-secret-file", &secret]),
    );
    wait_until("word", || hook.take().iter().any(|notice| notice.body.contains("monitor.stalled")));
    running.terminate().succeeds();
}

#[test]
fn the_mirror_verifies_under_the_monitors_policy() {
    let mut console = Console::init();
    let mut witness = Witness::start("w1", &[console.vkey()]);
    let policy = serve_under(&mut console, &witness.policy());
    let verify = |flags: &[&str]| {
        console.verify(
            monitored(&console, "mirror"),
            &[&["--witness-policy", &policy], flags].concat(),
        )
    };
    let signers = || {
        let text = fs::read_to_string(monitored(&console, "mirror/checkpoint")).unwrap();
        Checkpoint::parse(&text).unwrap().note().signers().count()
    };
    wait_for_cosignature(&console, 0);
    let size = console.size();
    look(&console, &[]).succeeds();
    assert_eq!(signers(), 1, "a cosignature that was not checked is not kept");
    assert_eq!(look(&console, &["--witness-policy", &policy]).succeeds().json()["witnessed"], size);
    assert_eq!(signers(), 2);
    verify(&[]).succeeds();

    witness.stop();
    console.record("a tail");
    assert_eq!(look(&console, &["--witness-policy", &policy]).succeeds().json()["witnessed"], size);
    verify(&["--allow", "unwitnessed-tail"]).succeeds();
    assert_eq!(files_under(&monitored(&console, "mirror/witnessed")).len(), 1);
}

#[test]
fn sigkill_at_any_moment_leaves_a_mirror_that_verifies_and_goes_on() {
    let console = Console::start();
    grow_to(&console, 230);
    look(&console, &[]).succeeds();
    let incoming = monitored(&console, "incoming");
    for round in 0..40 {
        console.record("one more");
        let mut running = Process::start(&mut monitor(&console, console.url(), &["--once"]));
        // Each round kills the monitor a little later after its first write.
        while running.is_running() && !incoming.exists() {
            thread::yield_now();
        }
        let deadline = Instant::now() + Duration::from_micros(round * round * 8);
        while Instant::now() < deadline {
            thread::yield_now();
        }
        assert!(matches!(running.kill().code, None | Some(0)));
        console.verify(monitored(&console, "mirror"), &["--quick"]).succeeds();
        assert_eq!(look(&console, &[]).succeeds().stderr, "");
    }
    assert_eq!(mirrored(&console), 270);
    assert!(!incoming.exists() && !monitored(&console, "mirror/tile/0/000.p").exists());
}

#[test]
fn a_mirror_update_that_was_cut_short_is_finished() {
    let console = Console::start();
    look(&console, &[]).succeeds();
    let read = |name| fs::read(monitored(&console, name)).unwrap();
    let (checkpoint, state) = (read("mirror/checkpoint"), read("state"));
    let size = console.record("one more").index + 1;
    look(&console, &[]).succeeds();
    fs::create_dir_all(monitored(&console, "incoming/mirror")).unwrap();
    for (name, older) in [("mirror/checkpoint", checkpoint), ("state", state)] {
        fs::rename(monitored(&console, name), monitored(&console, "incoming").join(name)).unwrap();
        fs::write(monitored(&console, name), older).unwrap();
    }
    let looked = look(&console, &[]).succeeds();
    assert_eq!((&looked.json()["new"], &*looked.stderr), (&json!(0), ""));
    assert_eq!(mirrored(&console), size);
}
