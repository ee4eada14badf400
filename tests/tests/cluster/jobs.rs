//! Background jobs, which one console runs for all.

use std::io::Read;
use std::net::TcpListener;
use std::sync::mpsc;
use std::{fs, thread};

use serde_json::Value;
use sigledger_tests::{Postgres, ScriptedSensor, Witness, files_under, wait_for, wait_until};

use crate::cluster::{alerts, init, serving, turn};

const LEADS: &str = "runs the background jobs";

/// Starts a syslog receiver on loopback, which sends what each connection brings into a channel.
fn receiver() -> (String, mpsc::Receiver<String>) {
    let (listener, (send, received)) = (TcpListener::bind("127.0.0.1:0").unwrap(), mpsc::channel());
    let url = format!("tcp://{}", listener.local_addr().unwrap());
    thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let mut text = String::new();
            let _ = stream.read_to_string(&mut text);
            let _ = send.send(text);
        }
    });
    (url, received)
}

#[test]
fn one_console_forwards_and_another_goes_on_from_its_cursor_when_it_dies() {
    let (server, (url, received)) = (Postgres::shared(), receiver());
    let mut consoles: [_; 3] = serving(&[&server], &["--forward-url", &url]);
    let (mut all, mut leader) = (String::new(), None);
    for round in 0..2 {
        for (n, console) in consoles.iter().enumerate().filter(|(n, _)| Some(*n) != leader) {
            console.record(&format!("marker-{round}-{n}"));
        }
        let size = consoles[(leader.unwrap_or(0) + 1) % 3].size().to_string();
        let sql =
            "SELECT convert_from(value, 'UTF8') FROM sigledger.notes WHERE key LIKE 'forwarded/%'";
        wait_until("the cursor to reach the end", || {
            server.sql(&server.first_database(), sql) == size
        });
        let leaders = Vec::from_iter((0..3).filter(|n| consoles[*n].logs().contains(LEADS)));
        assert_eq!(leaders.len(), round + 1);
        leader = leader.or_else(|| Some(leaders[0]).inspect(|n| consoles[*n].kill()));
    }
    all.extend(received.try_iter());
    let markers = (0..2).flat_map(|round| (0..3).map(move |n| (round, n)));
    for (round, n) in markers.filter(|(round, n)| *round == 0 || Some(*n) != leader) {
        let marker = format!("marker-{round}-{n}");
        assert_eq!(
            all.split_inclusive(">1 ").filter(|message| message.contains(&marker)).count(),
            1,
            "{marker}"
        );
    }
}

#[test]
fn a_console_that_does_not_lead_has_the_cosignatures_and_raises_incidents() {
    let server = Postgres::shared();
    let [mut leader, mut other] = init(&[&server]);
    let witness = Witness::start("w", &[leader.vkey()]);
    let policy = leader.scratch().join("policy").display().to_string();
    fs::write(&policy, witness.policy()).unwrap();
    leader.serve(&["--witness-policy", &policy]);
    wait_until("the first to lead", || leader.logs().contains(LEADS));
    other.serve(&["--witness-policy", &policy]);
    let size = other.record("news").index + 1;
    let cosigned =
        || other.api().get::<Value>("/api/v1/witnesses", &()).unwrap()["items"][0]["size"].as_u64();
    wait_until("the cosignature", || cosigned() >= Some(size));
    other.verify(other.export(), &["--witness-policy", &policy]).succeeds();

    let token = other.approved_token(1);
    ScriptedSensor::new(&token, "web-1").certified();
    let mut thief = ScriptedSensor::new(&token, "thief");
    turn(&mut thief, &other);
    thief.enroll().unwrap_err();
    let attempts = || leader.api().get::<Value>("/api/v1/fleet/attempts", &()).unwrap().to_string();
    wait_until("the attempt", || attempts().contains("thief"));
    let id = wait_for("the alert", || {
        let alerts: Value = alerts(&other).parse().unwrap();
        (alerts[0]["code"] == "token_reused").then(|| alerts[0]["id"].as_str().unwrap().to_owned())
    });
    other.cli(&["alert", "ack", &id]).succeeds();
    assert_eq!([alerts(&leader), alerts(&other)], ["[]"; 2]);
    assert!(!other.logs().contains(LEADS));
}

#[test]
fn an_erased_name_is_in_none_of_the_databases_tables() {
    let server = Postgres::start();
    let [first, second] = serving(&[&server], &[]);
    let name = "Quillfeather-Zygmunt";
    first.cli(&["operator", "create", name, "--role", "viewer"]).succeeds();
    let is_stored = || {
        server.sql("ledger0", "CHECKPOINT");
        let mut files = files_under(&server.dir().join("base")).into_iter().flat_map(fs::read);
        files.any(|bytes| String::from_utf8_lossy(&bytes).contains(name))
    };
    assert!(is_stored());
    second.cli(&["erase", &format!("operator:{name}")]).succeeds();
    assert!(!is_stored());
    first.verify(first.backup(), &["--strict"]).succeeds();
}
