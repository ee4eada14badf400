//! A request past a limit is refused quickly, and a revocation still works.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use rustix::process::{Signal, kill_process};
use sigledger_tests::{Console, ScriptedSensor, wait_for, wait_until};

fn connect(console: &Console) -> TcpStream {
    let stream = TcpStream::connect(console.url().trim_start_matches("http://")).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    stream
}

fn head(console: &Console, line: &str, length: usize) -> String {
    let key = console.api_key();
    format!(
        "{line} HTTP/1.1\r\nhost: a\r\nauthorization: Bearer {key}\r\ncontent-length: {length}\r\n\r\n"
    )
}

/// Sends bytes, and returns the start of the answer, or nothing if the console hangs up.
fn send(stream: &mut TcpStream, bytes: impl AsRef<[u8]>) -> String {
    let (_, mut answer) = (stream.write_all(bytes.as_ref()), vec![0; 16 << 10]);
    let read = stream.read(&mut answer).unwrap_or(0);
    String::from_utf8_lossy(&answer[..read]).into_owned()
}

#[test]
fn past_the_connection_limit_a_client_is_refused_and_a_revocation_gets_through() {
    let mut console = Console::start();
    let sensor = ScriptedSensor::enrolled(&console, "web-1");
    console.stop();
    console.serve(&["--max-connections", "2"]);
    let (list, revoke) = (
        head(&console, "GET /api/v1/tokens", 0),
        head(&console, "POST /api/v1/sensors/web-1/revoke", 0),
    );
    let seated =
        [(); 2].map(|()| connect(&console)).map(|mut stream| (send(&mut stream, &list), stream));
    assert!(seated.iter().all(|(answer, _)| answer.contains("200 OK")));

    let refused = send(&mut connect(&console), &list);
    assert!(
        refused.contains("too_many_connections") && refused.contains("retry-after"),
        "{refused}"
    );
    let mut curl = std::process::Command::new("curl");
    curl.args([
        "-sS",
        "--head",
        "--http2-prior-knowledge",
        &format!("{}/api/v1/tokens", console.url()),
    ]);
    let said = sigledger_tests::Process::start(&mut curl).wait().succeeds().stdout;
    assert!(said.starts_with("HTTP/2 503"), "{said}");
    assert!(send(&mut connect(&console), revoke).contains("201 Created"));
    sensor.heartbeat().unwrap_err();

    let mut standing: Vec<_> = (0..256).map(|_| connect(&console)).collect();
    wait_until("a connection to be closed unanswered", || {
        standing.push(connect(&console));
        send(&mut connect(&console), &list).is_empty()
    });
    drop((standing, seated));
    wait_until("a seat", || send(&mut connect(&console), &list).contains("200 OK"));
}

#[test]
fn request_headers_that_are_too_large_are_refused() {
    let console = Console::start();
    let request =
        |bytes| format!("GET /healthz HTTP/1.1\r\nhost: a\r\nx: {}\r\n\r\n", "x".repeat(bytes));
    assert!(send(&mut connect(&console), request(60 << 10)).contains("200 OK"));
    assert!(send(&mut connect(&console), request(65 << 10)).contains(" 431 "));
}

#[test]
fn large_bodies_that_never_end_share_a_memory_budget_and_block_no_small_one() {
    let console = Console::start();
    let sensor = ScriptedSensor::enrolled(&console, "web-1");
    let start = |bytes: usize| {
        let (mut stream, line) = (connect(&console), "POST /api/v1/policies/base/versions");
        let _ = stream.write_all((head(&console, line, 6 << 20) + &" ".repeat(bytes)).as_bytes());
        stream
    };
    // 64 requests of this size fill the budget of 256 MiB.
    let held: Vec<_> = (0..64).map(|_| start((4 << 20) + (16 << 10))).collect();
    let large = head(&console, "POST /api/v1/events", 20 << 10) + &" ".repeat(20 << 10);
    let refused = wait_for("the room to fill", || {
        Some(send(&mut connect(&console), &large)).filter(|answer| answer.contains(" 503 "))
    });
    assert!(refused.contains("Too many large bodies"), "{refused}");
    console.decide(&sensor.id(), "revoke", Some("stolen"));
    drop(held);
    wait_until("room", || send(&mut connect(&console), &large).contains(" 400 "));
}

#[test]
fn sigterm_lets_a_request_in_flight_finish_and_then_records_the_stop() {
    let mut console = Console::start();
    let (mut stream, body) =
        (connect(&console), r#"{"source":"tests","name":"in flight","data":{}}"#);
    let head = head(&console, "POST /api/v1/events", body.len())
        .replace("host:", "expect: 100-continue\r\nhost:");
    assert!(send(&mut stream, head).contains("100 Continue"));
    kill_process(console.pid(), Signal::TERM).unwrap();
    wait_until("the drain", || console.logs().contains("stopping"));
    assert!(send(&mut stream, body).contains("201 Created"));
    console.restart();
    let [event, stop] =
        ["event.recorded", "console.stopped"].map(|kind| console.entries(kind)[0].body().index);
    assert_eq!(event + 1, stop);
}
