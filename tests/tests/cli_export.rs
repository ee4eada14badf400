//! `sigledger export`.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::{fs, thread};

use sigledger_tests::Console;

#[test]
fn a_zip_and_a_folder_both_verify() {
    let console = Console::start();
    fs::create_dir(console.scratch().join("empty")).unwrap();
    for out in ["evidence.zip", "evidence", "slash/", "empty"] {
        let exported = console.cli(&["export", "--out", out, "--json"]).succeeds().json();
        assert_eq!(exported["size"], console.size());
        let path = console.scratch().join(out);
        assert_eq!(path.is_file(), out.ends_with(".zip"));
        assert_eq!(exported["exported"]["rows"], console.size());
        console.verify(path, &["--strict"]).succeeds();
    }
}

#[test]
fn a_size_exports_that_many_entries() {
    let console = Console::start();
    console.cli(&["export", "--out", "start", "--size", "2"]).succeeds();
    let path = console.scratch().join("start");
    assert_eq!(fs::read_to_string(path.join("entries.jsonl")).unwrap().lines().count(), 2);
    console.verify(path, &[]).succeeds();
}

#[test]
fn a_path_that_is_taken_or_unusable_is_refused_before_anything_is_recorded() {
    let console = Console::start();
    let (size, mine) = (console.size(), console.scratch().join("mine.zip"));
    fs::write(&mine, "mine").unwrap();
    console.cli(&["export", "--out", "mine.zip"]).fails_with("exists already");
    console.cli(&["export", "--out", "data"]).fails_with("exists already");
    console.cli(&["export", "--out", "absent/evidence"]).fails_with("there is no folder absent");
    assert_eq!(fs::read_to_string(mine).unwrap(), "mine");
    assert_eq!(console.size(), size);
}

#[test]
fn a_cut_download_is_an_error_and_leaves_nothing() {
    let console = Console::start();
    let receipt = serde_json::to_vec(&console.record("any")).unwrap();
    let zip = fs::read(console.export()).unwrap();
    let folder = console.scratch().join("out");
    fs::create_dir(&folder).unwrap();

    let sent = zip.len() - 10;
    for (promised, cause) in [(zip.len(), "broke off"), (sent, "not a whole zip")] {
        for out in ["out/evidence", "out/evidence.zip"] {
            let url = answer([(receipt.clone(), receipt.len()), (zip[..sent].to_vec(), promised)]);
            console.cli(&["export", "--out", out, "--url", &url]).fails_with(cause);
            assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
        }
    }
}

/// Starts a mock of a failing console. It sends these bodies in turn, each with the
/// `Content-Length` beside it.
fn answer(answers: [(Vec<u8>, usize); 2]) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    thread::spawn(move || {
        for (body, length) in answers {
            let mut request = BufReader::new(listener.accept().unwrap().0);
            let head = request.by_ref().lines().map(Result::unwrap).take_while(|l| !l.is_empty());
            let lengths =
                head.filter_map(|l| l.strip_prefix("content-length: ")?.parse::<usize>().ok());
            let mut request_body = vec![0; lengths.sum()];
            request.read_exact(&mut request_body).unwrap();
            let head =
                format!("HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n");
            request.get_mut().write_all(&[head.as_bytes(), &body].concat()).unwrap();
        }
    });
    url
}
