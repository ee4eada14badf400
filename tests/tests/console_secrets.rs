//! Someone who reads the store, the logs or other files finds no secret.

use std::collections::HashSet;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use rcgen::KeyPair;
use serde_json::json;
use sigledger_api::EnrollmentToken;
use sigledger_api::access::CreatedApiKey;
use sigledger_api::fleet::CreatedToken;
use sigledger_core::ledger::mirror_prefix;
use sigledger_core::{Digest, PublicKey, SecretKey};
use sigledger_tests::{Console, Process, ScriptedSensor, command, files_under, wait_until};

fn store(console: &Console) -> Vec<u8> {
    let files = files_under(&console.dir().join("store"));
    files.iter().flat_map(|path| fs::read(path).unwrap()).collect()
}

fn holds(haystack: &[u8], needle: impl AsRef<[u8]>) -> bool {
    haystack.windows(needle.as_ref().len()).any(|window| window == needle.as_ref())
}

/// Returns whether any 32 bytes in a row are the secret seed of `key`.
fn holds_seed_of(haystack: &[u8], key: PublicKey) -> bool {
    let seeds: HashSet<&[u8; 32]> =
        haystack.array_windows().filter(|seed| !seed.is_ascii()).collect();
    seeds.into_iter().any(|seed| SecretKey::from_seed(seed).public() == key)
}

#[test]
fn no_secret_is_in_the_store_or_the_logs() {
    // Each run's writes are read while they are in the write-ahead log, which is not compressed.
    let mut console = Console::init();
    let mut found = store(&console);
    console.serve(&[]);
    let key: CreatedApiKey =
        console.api().append("/api/v1/api-keys", &json!({ "name": "second" }), None).unwrap();
    let terms = json!({ "needs_approval": false });
    let token: CreatedToken =
        console.client(&key.api_key).append("/api/v1/tokens", &terms, None).unwrap();
    ScriptedSensor::new(&token.token, "web-1").enroll().unwrap();
    console.client(&format!("{}0", key.api_key)).download("/api/v1/tokens").map(drop).unwrap_err();
    console.stop();
    found.extend(store(&console));
    found.extend(console.logs().bytes());
    assert!(holds(&found, console.vkey().to_string()) && holds(&found, &token.receipt.entry));
    assert!(holds(&found, "opened the ledger"));

    let file = |name| fs::read_to_string(console.dir().join(name)).unwrap();
    let from_hex =
        |text: &str| Digest::from_hex(text.trim().rsplit('_').next().unwrap()).unwrap().0;
    let recovery = SecretKey::from_pem(&file("../recovery-key.pem")).unwrap();
    for (name, secret) in [
        ("the first API key", from_hex(console.api_key())),
        ("the second API key", from_hex(&key.api_key)),
        ("the token's seed", *token.token.parse::<EnrollmentToken>().unwrap().key.seed()),
        ("the seal key", from_hex(&file("seal.key"))),
        ("the recovery key", *recovery.seed()),
    ] {
        assert!(!holds(&found, secret) && !holds(&found, Digest(secret).hex()), "{name} is there");
    }
    assert!(!holds(&found, &token.token[..48]) && !holds(&found, "PRIVATE KEY"));
    // Every key of the CA's kind starts with the same PKCS#8 header.
    assert!(!holds(&found, &KeyPair::generate().unwrap().serialize_der()[..32]));
    assert!(!holds_seed_of(&found, console.vkey().public()));
    assert!(holds_seed_of(&[&found[..99], recovery.seed()].concat(), recovery.public()));
}

/// Returns a command that runs with a umask of 0.
fn unmasked(console: &Console, program: &str, line: &str) -> Command {
    let mut shell = Command::new("sh");
    shell.args(["-c", &format!("umask 0; exec \"$0\" {line} \"$@\"")]);
    shell.arg(command(program).get_program()).current_dir(console.scratch());
    shell.env("SIGLEDGER_URL", console.url()).env("SIGLEDGER_API_KEY", console.api_key());
    shell
}

fn mode(path: &Path) -> u32 {
    path.metadata().unwrap().permissions().mode() & 0o777
}

#[test]
fn only_their_owner_reads_exports_reports_extracts_backups_and_a_monitors_mirror() {
    let console = Console::start();
    fs::create_dir(console.scratch().join("watch")).unwrap();
    let monitor = format!("monitor {} --once --key data/ledger.vkey --dir watch", console.url());
    for (program, line, written) in [
        ("sigledger", "export --out all.zip", "all.zip"),
        ("sigledger", "export --out all", "all"),
        ("sigledger", "report --out report.html", "report.html"),
        ("sigledger", "backup --dir data --out backup.zip", "backup.zip"),
        (
            "sigledger-verify",
            "export all --key data/ledger.vkey --format csv --out all.csv",
            "all.csv",
        ),
        (
            "sigledger-verify",
            "extract all --key data/ledger.vkey --subject admin --out part",
            "part",
        ),
        ("sigledger-verify", &monitor, "watch/mirror"),
    ] {
        Process::start(&mut unmasked(&console, program, line)).wait().succeeds();
        assert_eq!(mode(&console.scratch().join(written)) & 0o077, 0, "{line}");
    }
}

#[test]
fn a_folder_mirror_is_closed_to_other_users_even_if_an_earlier_release_left_it_open() {
    let mut console = Console::init();
    let mirror = console.scratch().join("mirror");
    let published = mirror.join(mirror_prefix(console.vkey().name()));
    let serve_and_check = |console: &mut Console| {
        let flags = ["--mirror", "mirror", "--mirror-interval", "50ms"];
        console.serve_with(unmasked(console, "sigledger", ""), &flags);
        let size = console.record("news").index + 1;
        wait_until("the mirror to catch up", || {
            let checkpoint = fs::read_to_string(published.join("checkpoint")).unwrap_or_default();
            checkpoint.lines().nth(1) == Some(&size.to_string())
        });
        console.stop();
        for file in files_under(&published) {
            for path in file.ancestors().take_while(|path| *path != mirror) {
                assert_eq!(mode(path) & 0o047, 0o040, "{path:?}");
            }
        }
    };
    serve_and_check(&mut console);
    assert_eq!(mode(&mirror), 0o750);
    Process::start(Command::new("chmod").args(["-R", "o+rX"]).arg(&mirror)).wait().succeeds();
    serve_and_check(&mut console);
    assert!(console.logs().contains("was readable by every user"));
    console.verify(&mirror, &[]).succeeds();
}
