//! Compares the verifier's speed with bare signature checks and with Tessera's fsck.

use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use ed25519_dalek::{Signer, SigningKey};
use serde_json::Value;
use sigledger_tests::{Console, command};
use tempfile::TempDir;

use crate::load::{CLIENTS, Target, fill, peer};
use crate::measure::{Ran, bytes_under, medians, run, show, show_target};

const ENTRIES: u64 = 500_000;
/// How many bytes of a 600-byte entry are signed.
const SIGNED_BYTES: usize = 512;

/// Starts a stopped console so that it publishes its tiles in a folder, as Tessera does, and stops
/// it again.
pub(crate) fn publish(console: &mut Console) -> PathBuf {
    let folder = console.scratch().join("mirror");
    console.serve(&["--mirror", folder.to_str().unwrap(), "--mirror-interval", "100ms"]);
    let prefix = sigledger_core::ledger::mirror_prefix(console.vkey().name());
    let (file, checkpoint) =
        (folder.join(prefix).join("checkpoint"), console.checkpoint().to_string());
    while std::fs::read_to_string(&file).ok().as_ref() != Some(&checkpoint) {
        assert!(!console.logs().contains("falling behind"), "{}", console.logs());
        thread::sleep(Duration::from_millis(200));
    }
    console.stop();
    folder
}

/// Runs the verifier, and returns the entries per second with the run. `build` is `static`, as in
/// the packages, or `glibc`.
pub(crate) fn verify(build: &str, console: &Console, tiles: &Path, flags: &[&str]) -> (f64, Ran) {
    let mut verify = command(&format!("verify-{build}"));
    let ran = run(verify
        .arg(tiles)
        .args(["--output=json", "--key", &console.vkey().to_string()])
        .args(flags));
    (ran.stdout.parse::<Value>().unwrap()["size"].as_f64().unwrap() / ran.seconds, ran)
}

fn bare_verify_strict() -> f64 {
    let key = SigningKey::from_bytes(&[1; 32]);
    let signed = Vec::from_iter(
        (0..=u8::MAX).map(|n| [n; SIGNED_BYTES]).map(|message| (message, key.sign(&message))),
    );
    let (cores, started) = (thread::available_parallelism().unwrap().get(), Instant::now());
    let (public, each) = (key.verifying_key(), 100_000);
    thread::scope(|scope| {
        for _ in 0..cores {
            let mut checks = signed.iter().cycle().take(each);
            scope.spawn(move || {
                assert!(checks.all(|(message, by)| public.verify_strict(message, by).is_ok()))
            });
        }
    });
    (cores * each) as f64 / started.elapsed().as_secs_f64()
}

pub(crate) fn beside_tessera() {
    let mut console = Console::start();
    fill(&console, ENTRIES);
    console.stop();
    let (tiles, theirs) = (publish(&mut console), TempDir::new().unwrap());
    let (process, target) = Target::tessera(theirs.path(), &["-batch", "512"]);
    let mut appended = 0.0;
    while appended < ENTRIES as f64 {
        appended += target.load(CLIENTS, 5).rate * 5.0;
    }
    // The console publishes its checkpoint within a second.
    thread::sleep(Duration::from_secs(2));
    drop(process);

    let fsck = || {
        let ran = run(peer(theirs.path()).arg("-fsck"));
        ran.stdout.trim().parse::<f64>().unwrap() / ran.seconds
    };
    let [full, full_glibc, bare, quick, quick_glibc, fsck] = medians(|| {
        let ours =
            |flags| ["static", "glibc"].map(|build| verify(build, &console, &tiles, flags).0);
        let ([full, full_glibc], bare) = (ours(&[]), bare_verify_strict());
        let [quick, quick_glibc] = ours(&["--quick"]);
        [full, full_glibc, bare, quick, quick_glibc, fsck()]
    });
    show("bare verify_strict on all cores", bare, "/s");
    show("Tessera's fsck", fsck, "/s");
    for (build, full, quick) in [("static", full, quick), ("glibc", full_glibc, quick_glibc)] {
        show(&format!("{build}: full replay"), full, "/s");
        show_target("over bare", full / bare, "x", "0.85", full / bare >= 0.85);
        show(&format!("{build}: --quick replay"), quick, "/s");
        show_target("over fsck", quick / fsck, "x", "0.33", quick / fsck >= 0.33);
    }
    console.serve(&[]);
    show("in a mirror, for each entry", bytes_under(&tiles) / console.size() as f64, "bytes");
}
