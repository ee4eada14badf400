//! A console and a monitor that ask an authority.

use std::process::Command;
use std::sync::mpsc;
use std::{env, fs, io};

use sigledger_core::ledger::mirror_prefix;
use sigledger_tests::{Console, Process, command, wait_until};

use super::authority::{Authority, P256, RSA};
use super::{stamps, wait_for_stamp};
use crate::api_reference::{Shell, examples_for};
use crate::sign_in::site::Site;
use crate::witness::server::Server;
use crate::witness::{alert, back_up, has_alert, look, monitored, restore, write};

#[test]
fn timestamps_travel_with_every_kind_of_evidence_and_outlive_a_restore() {
    let (mut console, authority) = (Console::init(), Authority::new(RSA, RSA));
    let (server, roots) = (authority.serve(), authority.roots_file());
    let place = console.scratch().join("mirror").display().to_string();
    let mirror = format!("{place}/{}", mirror_prefix(console.vkey().name()));
    let tsa = ["--tsa-url", &server.url, "--tsa-roots", &roots, "--tsa-interval", "100ms"];
    let flags = [&tsa[..], &["--mirror", &place, "--mirror-interval", "100ms"]].concat();
    let mirrored = || fs::read_to_string(format!("{mirror}/timestamps/0")).unwrap_or_default();
    back_up(&console);
    console.serve(&flags);
    let first = wait_for_stamp(&console);
    wait_until("the mirror", || mirrored() == first);

    // An older copy that catches up from the mirror gets another timestamp, and the mirror keeps both.
    restore(&mut console);
    console.cli(&["restore", "--dir", "data", "--from", &mirror, "--no-guard"]).succeeds();
    console.serve(&flags);
    wait_for_stamp(&console);
    console.record("news");
    let (served, size) = (wait_for_stamp(&console), console.size());
    wait_until("the mirror", || mirrored() == first.clone() + &served);
    assert_eq!(server.take().len(), 3);
    let api_key = console.api_key().to_owned();
    console.set("SIGLEDGER_API_KEY", Some(&api_key));
    for (source, count) in [(console.url(), 2), (&mirror, 3)] {
        let found = stamps(&console, source, &authority);
        assert_eq!(
            (&found["covered"], &found["authorities"][0]["count"]),
            (&size.into(), &count.into())
        );
    }

    // The monitor keeps the console's timestamps beside those of its own authority.
    let own = Authority::new(P256, P256);
    let (own_server, own_roots) = (own.serve(), own.roots_file());
    let own_flags = ["--tsa-url", &own_server.url, "--tsa-roots", &own_roots];
    assert_eq!(look(&console, &own_flags).succeeds().json()["stamped"], size);
    console.record("within the monitor's interval");
    wait_for_stamp(&console);
    assert_eq!(look(&console, &own_flags).succeeds().json()["stamped"], size);
    assert_eq!(own_server.take().len(), 1);
    let folder = monitored(&console, "mirror");
    assert_eq!(stamps(&console, &folder, &own)["covered"], size);
    assert_eq!(stamps(&console, &folder, &authority)["authorities"][0]["count"], 3);
    let wrong = ["--tsa-url", &own_server.url, "--tsa-roots", &roots, "--tsa-interval", "1ms"];
    assert!(look(&console, &wrong).succeeds().stderr.contains("none of the given roots"));

    let (kept, backup) = (wait_for_stamp(&console), console.backup());
    console.stop();
    fs::remove_dir_all(console.dir().join("store")).unwrap();
    console.cli(&["restore", "--dir", "data", backup.to_str().unwrap()]).succeeds();
    console.serve(&[]);
    console.cli(&["export", "--out", "restored"]).succeeds();
    assert_eq!(fs::read_to_string(console.scratch().join("restored/timestamps/0")).unwrap(), kept);
}

#[test]
fn the_pace_holds_across_a_restart_and_each_export_gets_one_timestamp() {
    let (mut console, authority) = (Console::init(), Authority::new(P256, P256));
    let (server, roots) = (authority.serve(), authority.roots_file());
    console.cli(&["serve", "--dir", "data", "--tsa-url", &server.url]).fails_with("--tsa-roots");
    let flags = ["--tsa-url", &server.url, "--tsa-roots", &roots];
    console.serve(&flags);
    wait_for_stamp(&console);
    console.record("within the interval");
    console.stop();
    console.serve(&flags);

    let (export, size) = (console.export(), console.size());
    let found = stamps(&console, export, &authority);
    assert_eq!((&found["covered"], &found["authorities"][0]["count"]), (&size.into(), &2.into()));
    let report = console.api().download(&format!("/api/v1/exports/{}/html", size - 1)).unwrap();
    let stamped = format!("Authority CN=Clock stamped entries 0 to {}", size - 1);
    assert!(io::read_to_string(report).unwrap().contains(&stamped));
    assert_eq!(server.take().len(), 2);

    console.cli(&["export", "--from", "1h", "--out", "extract.zip"]).succeeds();
    let flags = ["--tsa-roots", &roots, "--partial", "--json"];
    let extract = console.verify(console.scratch().join("extract.zip"), &flags).succeeds().json();
    assert_eq!(extract["timestamps"]["covered"], console.size());

    // The manual's commands, of which the last checks a timestamp with OpenSSL alone.
    let guide = include_str!("../../../../docs/guides/auditor/witnesses.md");
    let blocks = guide.split_once("\n## Get timestamps").unwrap().1.split("```sh\n").skip(2);
    let script: String = blocks.map(|block| block.split_once("```").unwrap().0).collect();
    write(&console, "ledger.vkey", &console.vkey().to_string());
    fs::copy(&roots, console.scratch().join("tsa-roots.pem")).unwrap();
    let programs = std::path::Path::new(command("sigledger").get_program()).with_file_name("");
    let mut shell = Command::new("sh");
    shell.args(["-ec", &script]).current_dir(console.scratch());
    shell.env("PATH", format!("{}:{}", programs.display(), env::var("PATH").unwrap()));
    shell.env("SIGLEDGER_URL", console.url()).env("SIGLEDGER_API_KEY", console.api_key());
    let said = Process::start(&mut shell).wait().succeeds().stdout;
    assert!(said.contains("[OK]   timestamps") && said.contains("Verification: OK"), "{said}");
}

#[test]
fn an_authority_that_fails_delays_no_entry_and_is_an_alert_until_it_recovers() {
    let (mut site, authority) = (Site::start(), Authority::new(P256, P256));
    let (roots, (release, held), (repair, repaired)) =
        (authority.roots_file(), mpsc::channel::<()>(), mpsc::channel::<()>());
    let (arrive, arrived) = mpsc::channel();
    let server = Server::start(move |request| {
        arrive.send(()).unwrap();
        let _ = held.recv();
        match repaired.try_recv() {
            Err(mpsc::TryRecvError::Empty) => (200, b"<html>Sign in</html>".to_vec()),
            _ => (200, authority.reply(&request.bytes, "+0", "")),
        }
    });
    let url = server.url.replace("://", "://user:hunter2@");
    let pace = ["--tsa-interval", "200ms", "--witness-lag", "1ms"];
    site.console.stop();
    site.console.serve(&[&["--tsa-url", &url, "--tsa-roots", &roots], &pace[..]].concat());
    let console = &site.console;
    arrived.recv_timeout(std::time::Duration::from_secs(30)).unwrap();
    console.record("while the authority is silent");
    assert!(server.take().is_empty() && !console.logs().contains("no timestamp"));

    drop(release);
    let detail = alert(console, "timestamps_failing");
    assert!(detail.contains("not in the format of RFC 3161"), "{detail}");
    let viewer = site.waived("desk", "viewer");
    let page = || viewer.bare("GET", "/settings/witnesses").send().unwrap().text().unwrap();
    assert!(page().contains("not in the format of RFC 3161"));
    assert!(!(detail + &console.logs() + &page()).contains("hunter2"));
    let export = console.verify(console.export(), &["--json"]).succeeds().json();
    assert!(export["timestamps"].is_null());

    drop(repair);
    wait_for_stamp(console);
    wait_until("the alert to end", || !has_alert(console, "timestamps_failing"));
    assert!(page().contains("CN=Clock") && !page().contains("not in the format"));
    for id in examples_for("stamped") {
        let page = viewer.bare("GET", &format!("/api-docs/{id}")).send().unwrap().text().unwrap();
        Shell::at(console).run(&page).unwrap();
    }
}
