//! Readers that stall share a bounded amount of the console's memory.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::{Value, json};
use sigledger_api::policy::{PackContent, claim_of};
use sigledger_core::Statement;
use sigledger_core::approval::Decision::Approve;
use sigledger_core::approval::SALT_BYTES;
use sigledger_tests::{peak_mib, wait_for, wait_until};

use crate::command_sensor::site::Site;

const OUTPUT_BYTES: usize = 60 << 20;

/// Runs and releases a command with a large output, and returns the path of that blob.
fn large_blob(site: &Site) -> String {
    let id = site.run(&format!("head -c {OUTPUT_BYTES} /dev/zero"));
    site.release(&site.approver, Approve, &id);
    let delivered = wait_for("the output", || site.view(&id).delivered);
    format!("/log/blobs/{}", delivered.stdout.hex())
}

/// Requests a path, and reads only the status of the answer.
fn stall(site: &Site, path: &str) -> (u16, TcpStream) {
    let mut stream = TcpStream::connect(site.console.url().trim_start_matches("http://")).unwrap();
    let key = site.console.api_key();
    write!(stream, "GET {path} HTTP/1.1\r\nhost: a\r\nauthorization: Bearer {key}\r\n\r\n")
        .unwrap();
    let mut start = *b"HTTP/1.1 000";
    stream.read_exact(&mut start).unwrap();
    (String::from_utf8_lossy(&start[9..]).parse().unwrap(), stream)
}

#[test]
fn stalled_readers_share_one_copy_of_a_blob_and_different_blobs_share_a_budget() {
    let site = Site::new();
    let first = large_blob(&site);
    let before = peak_mib(site.console.pid());
    let mut stalled: Vec<_> = (0..30).map(|_| stall(&site, &first)).collect();
    let growth = peak_mib(site.console.pid()) - before;
    assert!(growth < 400, "30 stalled readers took {growth} MiB");

    let mut whole = Vec::new();
    site.console.api().download(&first).unwrap().read_to_end(&mut whole).unwrap();
    assert!(whole[SALT_BYTES..] == vec![0; OUTPUT_BYTES]);

    // Each output has a salt of its own, so these blobs differ. Four of them fit in the budget.
    stalled.extend((0..3).map(|_| stall(&site, &large_blob(&site))));
    assert!(stalled.iter().all(|(status, _)| *status == 200));
    let fifth = large_blob(&site);
    assert_eq!(stall(&site, &fifth).0, 503);
    site.console.checkpoint();
    drop(stalled);
    wait_until("the budget to be free again", || stall(&site, &fifth).0 == 200);
}

#[test]
fn a_large_pack_reaches_its_sensor_while_stalled_readers_share_one_copy_of_it() {
    let site = Site::new();
    let (console, path) = (&site.console, "/api/v1/policies/base/versions");
    let (author, yaml) = (console.pin_author(None), format!("# {}\n", "x".repeat(1_000_000)));
    let files = ["a.yaml", "b.yaml", "c.yaml", "d.yaml"].map(|name| author.file(name, &yaml));
    let claim = claim_of("base".parse().unwrap(), 1, &files).unwrap();
    let statement = Statement::sign(claim, console.vkey().name(), &author.0);
    console.api().post::<Value>(path, &json!({ "files": files, "statement": statement })).unwrap();

    let (before, path) = (peak_mib(console.pid()), format!("{path}/1"));
    let stalled: Vec<_> = (0..50).map(|_| stall(&site, &path)).collect();
    let growth = peak_mib(console.pid()) - before;
    assert!(growth < 150, "50 stalled readers took {growth} MiB");
    assert!(stalled.iter().all(|(status, _)| *status == 200));
    assert!(console.api().get::<PackContent>(&path, &()).unwrap().files == files);
    console.wait_for_applied(&site.id, console.assign(1, &format!("sensor:{}", site.id)));
}

#[test]
fn a_large_bundle_of_entries_arrives_whole() {
    let site = Site::new();
    for _ in 0..8 {
        let event = json!({ "source": "ci", "name": "large", "data": "x".repeat(60_000) });
        site.post("events", &event).unwrap();
    }
    site.console.monitor(&site.file("monitor"), site.console.vkey()).succeeds();
}
