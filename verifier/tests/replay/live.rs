//! Verifying evidence that is fetched from a server.

use std::sync::mpsc;

use sigledger_verify::{Kind, Report, Source, verify};

use crate::builder::Ledger;
use crate::evidence::{assert_failure, assert_valid};
use crate::server::{API_KEY, Server, console};

fn fetch(url: &str, api_key: Option<&str>) -> Report {
    verify(&Source::url(url, api_key, None), &Ledger::empty().bundle().options)
}

#[test]
fn a_console_verifies_with_or_without_log_in_its_url() {
    let ledger = Ledger::story().grown_to(300);
    let server = Server::start(false, console(ledger.tiles()));
    for path in ["", "/", "/log", "/log/", "/log/checkpoint"] {
        let report = fetch(&format!("{}{path}", server.url), Some(API_KEY));
        assert_valid(&report);
        // The two streams of a command's output are not fetched, because a console records each read.
        assert_eq!(
            (report.size, report.blobs.checked, report.blobs.withheld),
            (Some(300), ledger.blob_references() - 2, 2)
        );
    }
}

#[test]
fn a_plain_file_server_of_tiles_verifies() {
    let mut ledger = Ledger::story();
    ledger.blobs.remove(&sigledger_core::BlobRef::of(crate::builder::STDOUT));
    let mut console = console(ledger.tiles());
    let server = Server::start(false, move |path, _| {
        console(&path.replacen("/mirror/", "/log/", 1), Some(API_KEY))
    });
    let report = fetch(&format!("{}/mirror", server.url), None);
    assert_valid(&report);
    assert_eq!(
        (report.blobs.checked, report.blobs.withheld),
        (Ledger::story().blob_references() - 1, 1)
    );
}

#[test]
fn the_api_key_goes_only_where_it_is_needed() {
    let (mut console, (sent, seen)) = (console(Ledger::story().tiles()), mpsc::channel());
    let server = Server::start(false, move |path, bearer| {
        sent.send((path.to_owned(), bearer.is_some())).unwrap();
        console(path, bearer)
    });
    assert_valid(&fetch(&server.url, Some(API_KEY)));
    let open: Vec<_> =
        seen.try_iter().filter(|(_, bearer)| !bearer).map(|(path, _)| path).collect();
    let tile = format!("/log/tile/0/000.p/{}", Ledger::story().size());
    assert_eq!(open, ["/log/checkpoint", "/log/checkpoint", "/log/timestamps/0", &tile]);
}

#[test]
fn a_refusal_is_undecided_and_repeats_the_consoles_reason_safely() {
    let server = Server::start(false, console(Ledger::story().tiles()));
    let failure = assert_failure(&fetch(&server.url, None), Kind::Unreadable, None, None);
    for part in ["401", r"Who is it?\u{1b}[2J (unauthenticated)", "set SIGLEDGER_API_KEY"] {
        assert!(failure.message.contains(part), "{failure}");
    }
}

#[test]
fn a_blob_that_the_server_fails_on_is_not_taken_for_withheld() {
    let mut console = console(Ledger::story().tiles());
    let server = Server::start(false, move |path, bearer| {
        if path.contains("/blobs/") { (500, "", Vec::new()) } else { console(path, bearer) }
    });
    assert_failure(&fetch(&server.url, Some(API_KEY)), Kind::Unreadable, None, 1);
}

#[test]
fn a_redirect_is_not_followed() {
    let mut console = console(Ledger::story().tiles());
    let server = Server::start(false, move |path, bearer| match path {
        "/old/log/checkpoint" => (307, "location: /log/checkpoint\r\n", Vec::new()),
        _ => console(path, bearer),
    });
    let report = fetch(&format!("{}/old", server.url), Some(API_KEY));
    assert!(assert_failure(&report, Kind::Unreadable, None, None).message.contains("redirect"));
}

#[test]
fn a_busy_server_is_asked_again_a_few_times() {
    for (mut busy, valid) in [(3, true), (100, false)] {
        let mut console = console(Ledger::story().tiles());
        let server = Server::start(false, move |path, bearer| {
            busy -= 1;
            if busy >= 0 { (503, "retry-after: 0\r\n", Vec::new()) } else { console(path, bearer) }
        });
        let failure = fetch(&server.url, Some(API_KEY)).failure;
        assert_eq!(failure.map(|failure| failure.kind), (!valid).then_some(Kind::Unreadable));
    }
}

#[test]
fn a_web_page_is_not_taken_for_a_damaged_ledger() {
    let server = Server::start(false, |_, _| (200, "content-type: text/html\r\n", b"<p>".into()));
    assert_failure(&fetch(&server.url, None), Kind::Unreadable, None, None);
}
