//! The API reference: its search, its descriptions, and its examples, which a shell runs with curl.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;
use std::{env, fs, thread};

use serde_json::{Value, json};
use sigledger_api::command::CommandView;
use sigledger_core::SecretKey;
use sigledger_core::approval::Decision;
use sigledger_core::ledger::HandoverClaim;
use sigledger_core::license::sign_bundle;
use sigledger_core::signing::{SignedData, SshKey, SshSignature};
use sigledger_tests::{
    Approver, Author, Console, Process, ScriptedSensor, Sensor, reserve_address, wait_for,
    wait_until,
};

use crate::api_http::request;
use crate::sign_in::site::{PASSWORD, Site};

#[path = "../../console/server/src/console/tests/authenticator.rs"]
mod authenticator;

const ORDER: &str = include_str!("api_examples.txt");

/// Where the examples run: a folder, the shell's variables, and what is filled in.
pub(crate) struct Shell {
    folder: PathBuf,
    pub(crate) variables: BTreeMap<&'static str, String>,
    blanks: BTreeMap<&'static str, Value>,
}

/// Someone who follows the examples, and keeps what each one gives them for the next.
struct Reader<'a> {
    site: &'a Site,
    shell: Shell,
    approver: Approver,
    passkey: aws_lc_rs::signature::EcdsaKeyPair,
    signing_key: SecretKey,
    /// The id by which a passkey knows its account.
    user: Value,
}

#[test]
fn every_field_is_described_every_example_works_and_search_finds_them() {
    let site = Site::start();
    let viewer = site.waived("reader", "viewer");
    let page = |path: &str| viewer.bare("GET", path).send().unwrap().text().unwrap();
    let document = request(&site.console, "GET", "/api/openapi.json").send().unwrap();
    let document: Value = document.json().unwrap();
    let paths = document["paths"].as_object().unwrap().values();
    let operations = paths.flat_map(|methods| methods.as_object().unwrap());
    let pages: BTreeMap<_, _> = operations
        .map(|(method, about)| {
            let id = about["operationId"].as_str().unwrap();
            (id, (method, page(&format!("/api-docs/{id}"))))
        })
        .collect();

    let mut faults = Vec::new();
    assert!(pages["create_token"].1.contains(r#"data-label="Description"><div>How"#));
    for (id, (_, html)) in &pages {
        let bare = html.split("<tr").filter(|row| row.contains(r#""Description"><div></div>"#));
        faults.extend(bare.map(|row| format!("{id} has no description in {row}")));
    }

    let links = |query: &str| page(&format!("/api-docs?q={query}"));
    assert!(links("REVOKE+token").contains("/api-docs/revoke_token\""));
    assert!(!links("REVOKE+token").contains("/api-docs/revoke_sensor\""));
    assert!(links("needs_approval").contains("/api-docs/create_token\""));
    assert!(links("nothing+like+it").contains("No operation matches"));
    assert!(page("/api-docs/-/suggestions?q=whoami").contains("GET /api/v1/whoami"));

    let lines = ORDER.lines().filter(|line| !line.starts_with('#'));
    let listed = Vec::from_iter(lines.clone().flat_map(str::split_whitespace));
    let rest = pages.iter().filter(|(id, _)| !listed.contains(id));
    let rest = Vec::from_iter(rest.map(|(id, (method, _))| {
        assert_eq!(*method, "get", "{id} is not in api_examples.txt");
        *id
    }));
    let own = lines.filter(|line| !line.contains(':'));
    let mut steps = Vec::from_iter(own.flat_map(str::split_whitespace));
    let star = steps.iter().position(|step| *step == "*").unwrap();
    steps.splice(star..=star, rest);
    // A variable that `examples.json` does not describe would leave a gap in the sentence.
    let gaps =
        pages.iter().filter(|(_, (_, html))| html.contains("> to ,") || html.contains("> to ."));
    faults.extend(gaps.map(|(id, _)| format!("{id} does not say what to set")));

    let (mut reader, _host, _running) = Reader::prepare(&site);
    for id in steps {
        reader.before(id);
        match reader.shell.run(&pages[id].1) {
            Ok(answer) => reader.after(id, &answer.parse().unwrap_or_default()),
            Err(refusal) => faults.push(format!("{id} answered {refusal}")),
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));

    let console = in_trouble();
    let mut shell = Shell::at(&console);
    shell.blanks.insert("the passphrase", json!(PASSWORD));
    for id in examples_for("trouble") {
        shell.run(&pages[id].1).unwrap();
    }
    for kind in ["clock.corrected", "sensor.released"] {
        assert_eq!(console.entries(kind).len(), 1, "{kind}");
    }
}

/// The examples on the line of `api_examples.txt` that starts with this word.
pub(crate) fn examples_for(word: &str) -> impl Iterator<Item = &'static str> {
    let line = ORDER.lines().find_map(|line| line.strip_prefix(word)?.strip_prefix(':'));
    line.unwrap().split_whitespace()
}

/// Returns a console that has lost history, whose clock ran ahead, and that is locked.
fn in_trouble() -> Console {
    let mut console = Console::start();
    ScriptedSensor::enrolled(&console, "web-1");
    console.stop();
    console.reset(&["--history-lost"]);
    console.serve_with_clock("+12h");
    console.record("ahead of time");
    console.stop();
    let mut seal =
        console.command(&["seal", "passphrase", "--dir", "data", "--new-passphrase-file", "-"]);
    Process::start_with_input(&mut seal, PASSWORD.as_bytes()).wait().succeeds();
    console.serve(&[]);
    console
}

impl<'a> Reader<'a> {
    /// Makes the sensors, keys and people that the examples name. `web-1` is a real sensor.
    fn prepare(site: &'a Site) -> (Self, Sensor, Process) {
        let console = &site.console;
        let post = |path: &str, body| -> Value {
            console.api().append(&format!("/api/v1/{path}"), &body, None).unwrap()
        };
        let (host, approver) = (Sensor::default(), Approver::new(console.vkey().first_origin()));
        host.enroll(console.approved_token(1), &["--name", "web-1"]).wait().succeeds();
        host.pin(&approver);
        host.cli(&["operator-only", "on"]).succeeds();
        let running = host.run();
        for name in ["web-2", "web-3"] {
            ScriptedSensor::enrolled(console, name);
        }
        for number in 1..=6 {
            ScriptedSensor::new(&console.token(), &format!("db-{number}")).enroll().unwrap();
        }
        for (operator, token, key) in
            [("bob", "rack-1", "old-ci"), ("carol", "rack-2", "old-backup")]
        {
            post("operators", json!({ "name": operator, "role": "viewer" }));
            post("tokens", json!({ "name": token }));
            post("api-keys", json!({ "name": key }));
        }
        for name in ["online", "old-team"] {
            let key = &get(console, "policy-keys/next-console-key")["key"];
            post("policy-keys", json!({ "name": name, "key": key, "custody": "console" }));
        }
        wait_until("the host's approvers", || console.sensor(&host.id()).approvers.operator_only);

        let recovery = fs::read_to_string(console.scratch().join("recovery-key.pem")).unwrap();
        let (recovery, vendor) = (SecretKey::from_pem(&recovery).unwrap(), Author::default().0);
        let handover =
            HandoverClaim::sign(console.vkey().first_origin(), &recovery, &Author::default().0);
        let now = sigledger_host::now();
        // A license that is too small, and about to end, raises alerts to acknowledge.
        let end = now + Duration::from_secs(5 * 24 * 60 * 60);
        let license = json!({
            "customer_id": "c", "workspace_id": "w", "plan": "custom", "max_protected_nodes": 1,
            "license_id": "lic-00000000-0000-4000-8000-000000000001",
            "issued_at": now, "valid_from": now, "valid_until": end, "grace_until": end,
        });
        let signing_key = Author::default().0;
        let public = SshKey::from(signing_key.public());
        let blanks = [
            ("the line of a .pub file", json!(public)),
            ("your password", json!(PASSWORD)),
            ("your new password", json!(PASSWORD)),
            ("your one-time code", json!("")),
            ("a user on the host", json!(Sensor::user())),
            ("the author's public key", json!(Author::default().0.public())),
            ("the approver's public key", json!(Author::default().0.public())),
            ("the vendor's public key", json!(vendor.public())),
            ("the license file", sign_bundle(&license, &vendor)),
            ("the two signed statements", json!(handover)),
            ("the webhook's address", json!(webhook())),
            ("the issuer's address", json!(format!("https://{}", reserve_address()))),
            ("the client secret", json!("a secret")),
            ("the console's address", json!(console.url())),
        ];
        let variables = [
            ("SENSOR_ID", host.id().to_string()),
            ("SIGNING_KEY_ID", public.id().to_string()),
            ("SIZE", console.size().to_string()),
            ("BLOB_HASH", sigledger_core::BlobRef::of(b"df -h").to_string().replace("blake3:", "")),
        ];
        let mut shell = Shell::at(console);
        shell.variables.extend(variables);
        shell.blanks.extend(blanks);
        let passkey = authenticator::new_key();
        (Self { site, shell, approver, passkey, signing_key, user: Value::Null }, host, running)
    }

    /// Looks up what the next example needs.
    fn before(&mut self, id: &str) {
        let console = &self.site.console;
        let command = || -> CommandView {
            let path = format!("/api/v1/commands/{}", self.shell.variables["COMMAND_ID"]);
            console.api().get(&path, &()).unwrap()
        };
        match id {
            "release_output" | "withhold_output" => drop(wait_for("a result", || command().result)),
            "submit_approval" => {
                let signed = self.approver.decide(Decision::Approve, &command().manifest);
                self.shell.blanks.insert("the approver's signed statement", json!(signed));
            }
            "acknowledge_alert" | "acknowledge_alerts" => {
                let alert =
                    wait_for("an alert", || get(console, "alerts")["items"].get(0).cloned());
                self.shell.variables.insert("ALERT_ID", text(&alert["id"]));
                self.shell.blanks.insert("an alert's id", alert["id"].clone());
            }
            // Only a proposal that is in the ledger can be rejected.
            "reject_proposal" => {
                let path =
                    format!("/api/v1/proposals/{}/sign", self.shell.variables["PROPOSAL_ID"]);
                console.api().post::<Value>(&path, &json!({})).unwrap();
            }
            "retire_ca" => {
                self.shell.variables.insert("CA_ID", text(&get(console, "cas")["items"][0]["id"]));
            }
            _ => {}
        }
    }

    /// Keeps from an answer what later examples need.
    fn after(&mut self, id: &str, answer: &Value) {
        if let Some(csrf) = answer["csrf"].as_str() {
            self.shell.variables.insert("CSRF_TOKEN", csrf.into());
        }
        let (variable, value) = match id {
            "request_command" => {
                self.shell.blanks.insert("a command's id", answer["id"].clone());
                ("COMMAND_ID", text(&answer["id"]))
            }
            _ if let Some(claim) = answer["unsigned"]["proposal"]["claim"].as_str() => {
                let signature =
                    SshSignature::sign(&SignedData::of(claim.as_bytes()), &self.signing_key);
                self.shell.blanks.insert("the signature", json!(signature.to_armor()));
                ("PROPOSAL_ID", text(&answer["unsigned"]["proposal"]["id"]))
            }
            "show_link" => ("LINK", text(&answer["path"]).replace("/approve/", "")),
            "create_export" => ("EXPORT_INDEX", answer["index"].to_string()),
            "create_ca" => ("CA_ID", text(&get(&self.site.console, "cas")["items"][1]["id"])),
            "start_passkey" | "start_passkey_session" => {
                let origin = self.site.console.url().replace("127.0.0.1", "localhost");
                let options = &answer["options"];
                let mut signed = if id == "start_passkey" {
                    self.user = options["user"]["id"].clone();
                    authenticator::attest(&self.passkey, options, &origin)
                } else {
                    authenticator::assertion(&self.passkey, options, &self.user, &origin)
                };
                self.shell.blanks.insert("the browser's credential", signed["credential"].take());
                return;
            }
            "add_passkey" => {
                let entry: Value = text(&answer["entry"]).parse().unwrap();
                ("PASSKEY_ID", text(&entry["body"]["data"]["passkey"]))
            }
            "invite_operator" => {
                self.shell.blanks.insert("the invitation code", answer["code"].clone());
                return;
            }
            "change_mfa" => {
                let code =
                    self.site.code(text(&answer["totp_uri"]).split(['=', '&']).nth(1).unwrap());
                self.shell.blanks.insert("your one-time code", json!(code));
                return;
            }
            _ => return,
        };
        self.shell.variables.insert(variable, value);
    }
}

impl Shell {
    pub(crate) fn at(console: &Console) -> Self {
        let variables =
            [("SIGLEDGER_URL", console.url()), ("SIGLEDGER_API_KEY", console.api_key())];
        let variables = variables.map(|(name, value)| (name, value.to_owned())).into();
        Self { folder: console.scratch().to_owned(), variables, blanks: BTreeMap::new() }
    }

    /// Runs the example on a page, and returns what it prints, or else its status and the refusal.
    pub(crate) fn run(&self, html: &str) -> Result<String, String> {
        let scratch = &self.folder;
        let copies = html.split(r#"<div class="copy"><pre>"#).skip(1);
        let mut copies =
            Vec::from_iter(copies.map(|rest| unescaped(rest.split("</pre>").next().unwrap())));
        let command = copies.pop().unwrap();
        if let Some(template) = copies.pop() {
            let fill = |body: String, (blank, value): (&&str, &Value)| {
                body.replace(&format!("\"<{blank}>\""), &value.to_string())
            };
            let body = self.blanks.iter().fold(template, fill);
            fs::write(scratch.join("body.json"), body).unwrap();
        }
        let mut shell = Command::new("sh");
        shell
            .arg("-uc")
            .arg(command + " --silent --show-error --write-out '%{stderr}%{http_code}'");
        shell.current_dir(scratch).env_clear().env("PATH", env::var_os("PATH").unwrap());
        let output = Process::start(shell.env("HOME", scratch).envs(&self.variables)).wait();
        match output.stderr.lines().last().unwrap_or_default() {
            "200" | "201" | "204" | "303" => Ok(output.stdout),
            "428" if html.contains("The answer is 428") => Ok(output.stdout),
            status => Err(format!("{status}: {}", output.stdout)),
        }
    }
}

/// Starts a receiver of webhooks that accepts everything, and returns its address.
fn webhook() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("http://{}/hook", listener.local_addr().unwrap());
    thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let mut lines =
                BufReader::new(stream.try_clone().unwrap()).lines().map_while(Result::ok);
            lines.find(String::is_empty);
            let _ = stream
                .write_all(b"HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: 2\r\n\r\nok");
            lines.for_each(drop);
        }
    });
    address
}

fn get(console: &Console, path: &str) -> Value {
    console.api().get(&format!("/api/v1/{path}"), &()).unwrap()
}

fn text(value: &Value) -> String {
    value.as_str().unwrap().to_owned()
}

fn unescaped(html: &str) -> String {
    let entities =
        [("&#34;", "\""), ("&#39;", "'"), ("&#60;", "<"), ("&#62;", ">"), ("&#38;", "&")];
    entities.iter().fold(html.to_owned(), |text, (entity, plain)| text.replace(entity, plain))
}
