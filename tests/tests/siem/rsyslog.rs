//! A real rsyslog on loopback, which writes what it parsed as lines of JSON.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use sigledger_tests::{Console, Process, wait_for, wait_until};

const RULES: &str = r#"
module(load="mmpstrucdata")
template(name="parsed" type="list") {
    constant(value="{\"facility\":\"") property(name="syslogfacility")
    constant(value="\",\"at\":\"") property(name="timereported" dateFormat="rfc3339")
    constant(value="\",\"app\":\"") property(name="app-name" format="json")
    constant(value="\",\"type\":\"") property(name="msgid" format="json")
    constant(value="\",\"text\":\"") property(name="msg" format="json")
    constant(value="\",\"parsed\":") property(name="$!all-json")
    constant(value="}\n")
}
ruleset(name="siem") {
    action(type="mmpstrucdata")
    action(type="omfile" file="FOLDER/received" template="parsed")
}
"#;

pub(crate) struct Rsyslog {
    _process: Process,
    received: PathBuf,
    pub(crate) port: u16,
}

impl Rsyslog {
    /// Starts rsyslog. With port 0, the system picks the port. With `tls`, rsyslog requires a
    /// certificate from `ca.pem`.
    pub(crate) fn start(folder: &Path, port: u16, tls: bool) -> Self {
        let listener = match tls {
            false => r#"module(load="imtcp")"#,
            true => {
                r#"global(defaultNetstreamDriverCAFile="FOLDER/ca.pem"
                    defaultNetstreamDriverCertFile="FOLDER/server.pem"
                    defaultNetstreamDriverKeyFile="FOLDER/server.key")
                module(load="imtcp" streamDriver.name="ossl" streamDriver.mode="1"
                    streamDriver.authMode="x509/certvalid")"#
            }
        };
        let port = if port == 0 { sigledger_tests::reserve_address().port() } else { port };
        let input =
            format!(r#"input(type="imtcp" address="127.0.0.1" port="{port}" ruleset="siem")"#);
        let config =
            [listener, RULES, &input].join("\n").replace("FOLDER", folder.to_str().unwrap());
        fs::write(folder.join("rsyslog.conf"), config).unwrap();
        let mut command = Command::new("/usr/sbin/rsyslogd");
        command.args(["-n", "-iNONE", "-f"]).arg(folder.join("rsyslog.conf"));
        let mut process = Process::start(&mut command);
        wait_for("rsyslog to listen", || {
            assert!(process.is_running());
            std::net::TcpStream::connect(("127.0.0.1", port)).ok()
        });
        Self { _process: process, received: folder.join("received"), port }
    }

    /// Returns every message that any rsyslog in this folder has received.
    pub(crate) fn messages(&self) -> Vec<Value> {
        let text = fs::read_to_string(&self.received).unwrap_or_default();
        text.lines().filter_map(|line| line.parse().ok()).collect()
    }

    /// Waits until rsyslog has each of the console's entries, and returns the messages.
    #[track_caller]
    pub(crate) fn catch_up(&self, console: &Console, index: fn(&Value) -> u64) -> Vec<Value> {
        let all: BTreeSet<_> = (0..console.size()).collect();
        wait_until("every entry", || {
            self.messages().iter().map(index).collect::<BTreeSet<_>>() == all
        });
        self.messages()
    }
}

/// Returns a parameter of a message's structured data.
pub(crate) fn parameter<'a>(message: &'a Value, name: &str) -> &'a str {
    let found = message["parsed"]["rfc5424-sd"]["sigledger@32473"][name].as_str();
    found.unwrap_or_else(|| panic!("no {name} in {message}"))
}

pub(crate) fn index(message: &Value) -> u64 {
    parameter(message, "index").parse().unwrap()
}
