//! Exports of a ledger that has grown past the first tile of the second level.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::thread;
use std::time::Duration;

use serde_json::Value;
use sigledger_api::log::NewExport;
use sigledger_core::Receipt;
use sigledger_tests::{Console, command};

const CLIENTS: u64 = 128;
const EVENTS_EACH: u64 = 513;

/// Records events over one connection. It writes HTTP itself, since an unoptimised client would
/// take much of the test's time.
fn record_many(console: &Console) {
    let address = console.url().trim_start_matches("http://");
    let body = r#"{"source":"load","name":"n","data":1}"#;
    let request = format!(
        "POST /api/v1/events HTTP/1.1\r\nhost: {address}\r\nauthorization: Bearer {}\r\n\
         content-length: {}\r\n\r\n{body}",
        console.api_key(),
        body.len()
    );
    let mut socket = BufReader::new(TcpStream::connect(address).unwrap());
    socket.get_ref().set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    for _ in 0..EVENTS_EACH {
        socket.get_mut().write_all(request.as_bytes()).unwrap();
        let lines = socket.by_ref().lines().map(Result::unwrap);
        let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        assert_eq!(head[0], "HTTP/1.1 201 Created");
        let length = head.iter().find_map(|line| line.strip_prefix("content-length: ")).unwrap();
        socket.read_exact(&mut vec![0; length.parse().unwrap()]).unwrap();
    }
}

fn export_and_verify(console: &Console, size: u64) {
    let export = NewExport { size: Some(size), ..NewExport::default() };
    let Receipt { index, .. } = console.api().append("/api/v1/exports", &export, None).unwrap();
    let path = console.scratch().join(format!("{size}.zip"));
    let mut zip = console.api().download(&format!("/api/v1/exports/{index}")).unwrap();
    io::copy(&mut zip, &mut File::create(&path).unwrap()).unwrap();

    let mut verify = command("sigledger-verify");
    verify.arg(path).args(["--strict", "--output", "json", "--key", &console.vkey().to_string()]);
    let output = verify.args((size > 1000).then_some("--quick")).output().unwrap();
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(output.status.success() && report["verdict"] == "valid", "{report}");
    assert_eq!([&report["size"], &report["state"]["entries"]], [size; 2]);
    assert_eq!(report["blobs"]["withheld"], 0);
}

#[test]
fn exports_at_tile_boundaries_of_a_larger_ledger_verify() {
    let console = &Console::start();
    let before = console.size();
    thread::scope(|scope| (0..CLIENTS).for_each(|_| drop(scope.spawn(|| record_many(console)))));
    assert_eq!(console.size(), before + CLIENTS * EVENTS_EACH);
    thread::scope(|scope| {
        for sizes in [&[255, 256, 65_536][..], &[257, 65_537]] {
            scope.spawn(move || sizes.iter().for_each(|size| export_and_verify(console, *size)));
        }
    });
}
