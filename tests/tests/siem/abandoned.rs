//! When the caller of an export disconnects, the work stops and its slot is freed.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::os::unix::net::UnixStream;
use std::thread;
use std::time::Instant;

use serde_json::json;
use sigledger_core::Receipt;
use sigledger_tests::{Console, problem, wait_for, wait_until};

const TURNS: usize = 4;

/// Asks for a download on a connection of its own, and reads nothing yet.
fn ask(console: &Console, route: &str) -> TcpStream {
    let (address, key) = (console.url().trim_start_matches("http://"), console.api_key());
    let mut socket = TcpStream::connect(address).unwrap();
    let head =
        format!("GET {route} HTTP/1.1\r\nhost: {address}\r\nauthorization: Bearer {key}\r\n\r\n");
    socket.write_all(head.as_bytes()).and_then(|()| socket.set_nonblocking(true)).unwrap();
    socket
}

#[test]
fn abandoned_reports_and_checks_stop_and_a_busy_console_records_no_export() {
    let console = Console::start();
    let event = json!({"source": "load", "name": "n", "data": vec![json!({"a": [1]}); 200]});
    let record = |_| drop(console.api().append::<Receipt>("/api/v1/events", &event, None).unwrap());
    thread::scope(|scope| (0..32).for_each(|_| drop(scope.spawn(|| (0..256).for_each(record)))));
    let export = |body| {
        let receipt: Receipt = console.api().append("/api/v1/exports", &body, None).unwrap();
        format!("/api/v1/exports/{}", receipt.index)
    };
    let (small, report) = (export(json!({"size": 1})), export(json!({})) + "/html");
    let started = Instant::now();
    io::copy(&mut console.api().download_when_ready(&report, &()).unwrap(), &mut io::sink())
        .unwrap();
    let (one_report, size) = (started.elapsed(), console.size());
    wait_until("that download to end", || console.api().download(&small).is_ok());

    // The fifth request is refused, which shows that the other four hold the slots.
    let mut callers: Vec<_> = (0..=TURNS).map(|_| ask(&console, &report)).collect();
    let mut status = [0; 12];
    wait_for("a refusal", || callers.iter_mut().find_map(|caller| caller.read(&mut status).ok()));
    assert_eq!(&status, b"HTTP/1.1 503");
    assert_eq!(problem(console.api().post::<Receipt>("/api/v1/exports", &json!({}))).code, "busy");
    assert_eq!(console.size(), size);

    drop(callers);
    let left = Instant::now();
    wait_until("a free turn", || console.api().download(&small).is_ok());
    let waited = left.elapsed();
    println!("One report took {one_report:?}, and a turn was free after {waited:?}.");
    // Replays that kept running would share the processors, and so take longer than one did alone.
    assert!(waited < one_report / 2, "{waited:?} against {one_report:?}");

    // `sigledger check` asks through this socket, and here is interrupted at once.
    let passes = || console.logs().matches("the scrub found no difference").count();
    let before = passes();
    UnixStream::connect(console.dir().join("control.sock")).unwrap().write_all(b"check\n").unwrap();
    wait_until("the check to end", || console.logs().contains("check was cut short"));
    assert_eq!(passes(), before);
    assert!(!console.logs().contains("ERROR"), "{}", console.logs());
}
