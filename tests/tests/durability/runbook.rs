//! Every command of the runbook, in its order, on one ledger with a running sensor.

use std::path::Path;
use std::process::Command;
use std::{env, fs, iter};

use sigledger_tests::{Console, Process, Sensor, command, wait_until};

use crate::durability::lose_store;

/// The files and variables that the runbook assumes to exist.
const BEFORE: &str = "
mkdir backups offline
mv recovery-key.pem offline/
sigledger operator create desk --role operator
sigledger policy keygen --out author.pem
sigledger policy key pin author.pub --name author
sigledger command keygen --out approver.pem
sigledger-sensor pin approver.pub --name security
echo 'the first passphrase' > passphrase
echo 'the second passphrase' > new-passphrase";

/// For each section of the runbook: how a thief steals a secret beforehand, a command with that
/// secret which must be refused afterwards, and the cause of the refusal.
const THEFTS: [(&str, &str, &str, &str); 9] = [
    (
        "An API key",
        "sigledger api-key create pipeline --json | jq -r .api_key > stolen",
        "SIGLEDGER_API_KEY=$(cat stolen) sigledger whoami",
        "revoked",
    ),
    (
        "Every admin's API key and password",
        "echo $SIGLEDGER_API_KEY > stolen",
        "SIGLEDGER_API_KEY=$(cat stolen) sigledger whoami",
        "revoked",
    ),
    (
        "An operator's password, authenticator or passkey",
        "sigledger api-key create laptop --operator desk --json | jq -r .api_key > stolen",
        "SIGLEDGER_API_KEY=$(cat stolen) sigledger whoami",
        "API key",
    ),
    (
        "An enrollment token, or a sensor's keys",
        "sigledger token create --name rack-7 --no-approval > stolen",
        "command sigledger-sensor enroll --token-file stolen --name thief --state-dir thief",
        "revoked",
    ),
    (
        "A policy key",
        "mkdir rules; echo 'a: 1' > rules/a.yaml; \
         sigledger policy sign rules --key author.pem --name a --version 1 --vkey data/ledger.vkey --yes",
        "sigledger policy publish rules",
        "pinned",
    ),
    (
        "The CA's key, or `locked-tls.pem`",
        "curl -fsS $SIGLEDGER_URL/pki/ca.pem > stolen",
        "curl -fsS $SIGLEDGER_URL/pki/ca.pem > ca.pem; openssl verify -CAfile ca.pem stolen",
        "verification failed",
    ),
    (
        "The recovery key",
        "cp offline/recovery-key.pem stolen; sigledger policy keygen --out thief.pem",
        "sigledger policy key pin thief.pub --endorse-with stolen --yes",
        "is not endorsed",
    ),
    (
        "The key file or passphrase is lost",
        "cp data/seal.key stolen",
        "sigledger restore --dir elsewhere --no-guard --seal-key-file stolen newest.zip",
        "does not unseal",
    ),
    (
        "The passphrase alone is stolen",
        "cp data/seal.key stolen; cp passphrase stolen-passphrase",
        "sigledger restore --dir elsewhere --no-guard --seal-key-file stolen \
         --passphrase-file stolen-passphrase newest.zip",
        "does not unseal",
    ),
];

struct Drill {
    console: Console,
    sensor: Sensor,
    is_running: bool,
}

impl Drill {
    /// Runs one line of the runbook. The test plays the service manager, and passes all other lines
    /// to one shell, which keeps its variables.
    fn run(&mut self, line: &str) {
        let Self { console, sensor, is_running } = self;
        let (scratch, api_key) = (console.scratch().to_owned(), console.scratch().join("api-key"));
        match line {
            "systemctl stop sigledger" if std::mem::take(is_running) => return console.stop(),
            "systemctl stop sigledger" => return,
            // The old host is given up, and what follows runs on one that has nothing.
            "systemctl disable sigledger" => return self.run("rm -r data data.guard"),
            "systemctl start sigledger" => {
                *is_running = true;
                let is_wrapped = fs::read(console.dir().join("seal.key")).unwrap()[0] == b'{';
                let passphrase = scratch.join("passphrase");
                let flags = ["--passphrase-file", passphrase.to_str().unwrap()];
                return console.serve(if is_wrapped { &flags } else { &[] });
            }
            _ => {}
        }
        let built = Path::new(command("sigledger").get_program()).parent().unwrap().to_owned();
        let path = env::var_os("PATH").unwrap();
        let path = env::join_paths(iter::once(built).chain(env::split_paths(&path))).unwrap();
        let script = format!(
            "set -eo pipefail; touch vars; . ./vars\n\
             sigledger-sensor() {{ command sigledger-sensor \"$@\" --state-dir \"$STATE\"; }}\n\
             {line}\nexport -p > vars; printf %s \"$SIGLEDGER_API_KEY\" > api-key"
        );
        let mut shell = Command::new("bash");
        shell
            .args(["-c", &script])
            .current_dir(&scratch)
            .env("PATH", path)
            .env("STATE", sensor.dir());
        shell.env("KEY_FILE", "data/seal.key");
        shell.env("SIGLEDGER_DIR", "data").env("SIGLEDGER_URL", console.url());
        let output = Process::start(shell.env("SIGLEDGER_API_KEY", console.api_key())).wait();
        assert_eq!(output.code, Some(line.contains("# exits 1").into()), "{line}\n{output:?}");
        if console.dir().join("ledger.vkey").exists() {
            console.use_keys(&fs::read_to_string(api_key).unwrap());
        }
    }
}

#[test]
fn every_command_works_no_stolen_secret_does_and_the_sensor_is_trusted_after_each_section() {
    let console = Console::start();
    let sensor = Sensor::enrolled_with(&console, &["--name", "web-1"]);
    Sensor::enrolled_with(&console, &["--name", "web-2"]);
    let _run = sensor.run();
    let mut drill = Drill { console, sensor, is_running: true };
    BEFORE.lines().for_each(|line| drill.run(line));
    wait_until("the pin", || !drill.console.entries("approver.pinned").is_empty());

    let (mut ran, mut tried) = (0, 0);
    for section in include_str!("../../../docs/guides/operator/runbook.md")
        .split("\n#")
        .filter(|section| section.contains("```sh"))
    {
        let title = section.lines().next().unwrap().trim_start_matches(['#', ' ']);
        if let "Restoring" | "On a new host" | "Entries are lost for good" = title {
            if title == "Entries are lost for good" {
                drill.console.record("in no copy");
            } else {
                crate::durability::mirror(&drill.console);
            }
            drill.run("systemctl stop sigledger");
            lose_store(&drill.console);
        }
        if title == "On a new host" {
            drill.run("mv data.guard old-host.guard; rm -r data");
        }
        if title == "The code-signing key" {
            drill.run("echo true > script; sigledger command request --sensor web-1 --script script --reason first");
        }
        let theft = THEFTS.iter().find(|(section, ..)| *section == title);
        if let Some((_, taking, ..)) = theft {
            drill.run(taking);
        }
        for line in section
            .split("```sh\n")
            .skip(1)
            .flat_map(|block| block.split("```").next().unwrap().lines())
        {
            drill.run(line);
            ran += 1;
        }
        if let Some((_, _, attempt, cause)) = theft {
            drill.run("sigledger backup --out newest.zip");
            drill.run(&format!("if ({attempt}) &> said; then cat said; exit 9; fi"));
            drill.run(&format!("cat said; grep -q '{cause}' said"));
            tried += 1;
        }
        drill.sensor.wait_until_current(&drill.console);
        drill.sensor.wait_for_status("enrolled");
        let id = drill.sensor.id();
        wait_until("the sensor to settle", || {
            let view = serde_json::json!(drill.console.sensor(&id));
            view["trust"] == "trusted" && view["next_certificate"].is_null()
        });
    }
    assert!(ran > 40, "only {ran} commands were found");
    assert_eq!(tried, THEFTS.len());
    drill.console.verify(drill.console.export(), &["--allow", "history-abandoned"]).succeeds();
}
