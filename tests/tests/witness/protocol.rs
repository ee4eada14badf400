//! The witness, by the rules of c2sp.org/tlog-witness.

use std::io::{self, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::{fs, thread};

use base64::prelude::{BASE64_STANDARD, Engine};
use sigledger_core::tree::{Edge, Hash, Head, prove_consistency};
use sigledger_core::{Digest, LedgerKey, Note, SecretKey};
use sigledger_host as host;
use sigledger_tests::{Output, Process, Witness, command, files_under};

use crate::witness::http;

const ORIGIN: &str = "example.com/log";

fn key(seed: u8) -> LedgerKey {
    LedgerKey::new(ORIGIN, SecretKey::from_seed(&[seed; 32])).unwrap()
}

/// Builds a tree. Trees of different histories have no leaf in common.
fn tree(history: u8, size: u8) -> Edge {
    let mut edge = Edge::default();
    (0..size).for_each(|index| edge.append(Hash::leaf(&[history, index])));
    edge
}

fn text(Head { size, root }: Head) -> String {
    format!("{ORIGIN}\n{size}\n{root}\n")
}

fn line(key: &LedgerKey, text: &str) -> String {
    let id = u32::from_str_radix(&key.vkey().id().to_string(), 16).unwrap().to_be_bytes();
    let bytes = [&id[..], &key.secret().sign("", text.as_bytes()).0].concat();
    format!("\u{2014} {} {}\n", key.vkey().name(), BASE64_STANDARD.encode(bytes))
}

fn signed(text: &str) -> String {
    format!("{text}\n{}", line(&key(1), text))
}

fn request(history: u8, old: u8, size: u8) -> String {
    let tree = tree(history, size);
    let proof = prove_consistency(&tree, old.into(), size.into()).unwrap();
    let proof: String = proof.iter().map(|hash| format!("{hash}\n")).collect();
    format!("old {old}\n{proof}\n{}", signed(&text(tree.head())))
}

fn post(witness: &Witness, body: impl Into<Vec<u8>>) -> (u16, String) {
    let url = format!("{}/add-checkpoint", witness.url());
    let answer = http().post(url).body(body.into()).send().unwrap();
    let status = answer.status().as_u16();
    assert_eq!(answer.headers()["content-type"] == "text/x.tlog.size", status == 409);
    (status, answer.text().unwrap())
}

fn latest(witness: &Witness, origin: &str) -> (u16, String) {
    let url = format!("{}/{}/checkpoint", witness.url(), Digest::of(origin.as_bytes()).hex());
    let answer = http().get(url).send().unwrap();
    (answer.status().as_u16(), answer.text().unwrap())
}

fn witness_at(size: u8) -> Witness {
    let witness = Witness::start("w1", &[key(1).vkey()]);
    assert_eq!(post(&witness, request(0, 0, size)).0, 200);
    witness
}

fn run_beside(witness: &Witness, flags: &[&str]) -> Output {
    let mut verify = command("sigledger-verify");
    Process::start(verify.args(["witness", "--dir"]).arg(witness.dir()).args(flags)).wait()
}

#[test]
fn a_growing_log_is_cosigned_and_shown_to_monitors() {
    let witness = Witness::start("w1", &[key(1).vkey()]);
    assert_eq!(latest(&witness, ORIGIN).0, 404);
    for (old, size) in [(0, 0), (0, 0), (0, 1), (1, 5), (5, 5), (5, 8), (8, 200)] {
        let before = host::now().millis() / 1000 * 1000;
        let (status, cosignature) = post(&witness, request(0, old, size));
        assert_eq!(status, 200, "{old} to {size}: {cosignature}");
        let cosigned = signed(&text(tree(0, size).head())) + &cosignature;
        let at = witness.key().cosigned(&cosigned.parse().unwrap()).unwrap().unwrap();
        assert!((before..=host::now().millis()).contains(&at.millis()));
        assert_eq!(latest(&witness, ORIGIN), (200, cosigned));
    }
    assert_eq!(latest(&witness, "example.com/other").0, 404);
}

#[test]
fn each_refusal_has_the_status_of_the_specification_and_changes_nothing() {
    let witness = witness_at(5);
    let (held, good, five) = (latest(&witness, ORIGIN), request(0, 5, 9), text(tree(0, 5).head()));
    let (hash, same) = (format!("{}\n", Hash::leaf(b"")), |note: &str| format!("old 5\n\n{note}"));
    let cases = [
        (400, String::new()),
        (400, good.replace("old 5", "old 05")),
        (400, good.replace("old 5", "old -5")),
        (400, good.replace("old 5", "old 10")),
        (400, good.replace('\n', "\r\n")),
        (400, good.trim_end().into()),
        (400, good.replace("old 5\n", "old 5\nnot a hash\n")),
        (400, format!("old 5\n{}\n{}", hash.repeat(64), signed(&five))),
        (400, same(&signed(&five.replace("\n5\n", "\n05\n")))),
        (400, same(&signed(&format!("{ORIGIN}\n5\n")))),
        (400, same(&signed(&format!("{five}\nafter an empty line\n")))),
        (400, same(&format!("{five}\n{}", line(&key(1), &five).repeat(100)))),
        (403, same(&format!("{five}\n{}", line(&key(2), &five)))),
        (403, same(&format!("{five}\n{}", line(&key(1), "other text\n")))),
        (404, same(&signed(&five.replace(ORIGIN, "example.com/other")))),
        (409, request(0, 0, 9)),
        (409, request(0, 6, 9)),
        (409, request(0, 3, 3)),
        (413, good.clone() + &"x".repeat(128 << 10)),
        (422, request(1, 5, 9)),
        (422, request(1, 5, 5)),
        (422, same(&signed(&text(tree(0, 9).head())))),
        (422, good.replace("old 5\n", &format!("old 5\n{hash}"))),
        (422, format!("old 5\n{hash}\n{}", signed(&five))),
    ];
    for (number, (expected, body)) in cases.into_iter().enumerate() {
        let (status, answer) = post(&witness, body);
        assert_eq!(status, expected, "case {number}: {answer}");
        assert!(status != 409 || answer == "5\n");
    }
    assert_eq!(post(&witness, [0xff, b'\n']).0, 400);
    assert_eq!(latest(&witness, ORIGIN), held);
    assert_eq!(post(&witness, good).0, 200);
}

#[test]
fn a_first_checkpoint_takes_no_proof_and_an_empty_one_has_the_empty_root() {
    let (witness, root) = (Witness::start("w1", &[key(1).vkey()]), Hash::leaf(b""));
    assert_eq!(post(&witness, request(0, 3, 5)), (409, "0\n".into()));
    assert_eq!(post(&witness, request(0, 0, 5).replace("old 0", &format!("old 0\n{root}"))).0, 422);
    assert_eq!(
        post(&witness, format!("old 0\n\n{}", signed(&text(Head { size: 0, root })))).0,
        422
    );
}

#[test]
fn extension_lines_are_cosigned_and_strangers_lines_are_dropped() {
    let witness = Witness::start("w1", &[key(1).vkey()]);
    let text = text(tree(0, 3).head()) + "another log's own line\n";
    let (status, cosignature) =
        post(&witness, format!("old 0\n\n{}{}", signed(&text), line(&key(2), "other text\n")));
    assert_eq!(status, 200);
    let note: Note = latest(&witness, ORIGIN).1.parse().unwrap();
    assert_eq!(note.to_string(), signed(&text) + &cosignature);
    assert!(witness.key().cosigned(&note).unwrap().is_some());
}

#[test]
fn the_keys_of_one_origin_share_one_history_and_none_may_fail() {
    let other = LedgerKey::new("example.com/other", SecretKey::from_seed(&[3; 32])).unwrap();
    let witness = Witness::start("w1", &[key(1).vkey(), other.vkey(), key(2).vkey()]);
    assert_eq!(post(&witness, request(0, 0, 4)).0, 200);
    let four = text(tree(0, 4).head());
    let by = |old, lines: &str| post(&witness, format!("old {old}\n\n{four}\n{lines}")).0;
    assert_eq!(by(0, &line(&key(2), &four)), 409);
    assert_eq!(by(4, &line(&key(2), &four)), 200);
    assert_eq!(by(4, &(line(&key(1), &four) + &line(&key(2), "other text\n"))), 403);
    assert_eq!(by(4, &line(&other, &four)), 403);
    let own = four.replace(ORIGIN, "example.com/other");
    assert_eq!(post(&witness, format!("old 0\n\n{own}\n{}", line(&other, &own))).0, 200);
}

#[test]
fn of_requests_that_race_one_wins_and_is_remembered_after_sigkill() {
    let mut witness = witness_at(1);
    let answers = thread::scope(|threads| {
        let witness = &witness;
        let racers: Vec<_> = (2..18)
            .map(|size| threads.spawn(move || (post(witness, request(0, 1, size)).0, size)))
            .collect();
        racers.into_iter().map(|racer| racer.join().unwrap()).collect::<Vec<_>>()
    });
    let won: Vec<_> = answers.into_iter().filter(|(status, _)| *status != 409).collect();
    let [(200, size)] = won[..] else { panic!("{won:?}") };
    witness.kill();
    witness.serve(&[key(1).vkey()]);
    assert_eq!(post(&witness, request(0, 0, 20)), (409, format!("{size}\n")));
}

#[test]
fn conflicts_are_kept_and_bad_proofs_cannot_crowd_out_a_fork() {
    let witness = witness_at(5);
    for size in 6..80 {
        assert_eq!(post(&witness, request(1, 5, size)).0, 422);
    }
    assert_eq!(post(&witness, request(1, 0, 5)).0, 409);
    let folder = witness.dir().join("logs").join(Digest::of(ORIGIN.as_bytes()).hex());
    assert_eq!(files_under(&folder.join("unproved")).len(), 2 * 64);
    let fork = files_under(&folder.join("fork"));
    let fork: Vec<_> = fork.iter().map(|file| fs::read_to_string(file).unwrap()).collect();
    assert_eq!(fork, [latest(&witness, ORIGIN).1, request(1, 0, 5)]);
    assert!(witness.logs().contains("conflict (fork)"));
}

#[test]
fn a_folder_has_one_private_key_one_name_and_one_process() {
    let (mut witness, log) = (witness_at(1), key(1).vkey().to_string());
    let serve = ["--log", &log, "--listen", "127.0.0.1:0"];
    let key_file = witness.dir().join("witness.key");
    assert_eq!(key_file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    run_beside(&witness, &serve).fails_with("another process");
    let printed = run_beside(&witness, &["--print", "--output", "json"]).succeeds().json();
    assert_eq!(printed["vkey"], witness.key().to_string());
    run_beside(&witness, &["--print", "--name", "w2"]).fails_with("--name or witness.key differs");

    witness.stop();
    fs::write(&files_under(&witness.dir().join("logs"))[0], "").unwrap();
    run_beside(&witness, &serve).fails_with("its checkpoint is damaged");
    fs::remove_file(&key_file).unwrap();
    assert_eq!(run_beside(&witness, &serve).fails_with("witness.key").code, Some(2));
    assert!(!key_file.exists());
}

#[test]
fn nothing_is_cosigned_that_cannot_be_recorded() {
    let witness = Witness::start("w1", &[key(1).vkey()]);
    fs::remove_dir_all(witness.dir().join("logs")).unwrap();
    assert_eq!(post(&witness, request(0, 0, 1)).0, 500);
}

#[test]
fn a_body_that_never_ends_times_out_and_delays_nobody() {
    let witness = witness_at(1);
    let mut slow = TcpStream::connect(witness.url().trim_start_matches("http://")).unwrap();
    write!(slow, "POST /add-checkpoint HTTP/1.1\r\nhost: w\r\ncontent-length: 9\r\n\r\nold")
        .unwrap();
    assert_eq!(post(&witness, request(0, 1, 2)).0, 200);
    assert!(io::read_to_string(slow).unwrap().starts_with("HTTP/1.1 408"));
}
