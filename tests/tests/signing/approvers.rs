//! Approvers with names and OpenSSH keys, against a real sensor and ssh-agent, with signing on.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use serde_json::{Value, json};
use sigledger_api::command::{Approval, CommandView, CreatedCommand};
use sigledger_core::SecretKey;
use sigledger_core::approval::Decision;
use sigledger_core::signing::{SignedData, SshKey, SshSignature};
use sigledger_core::status::CommandStatus;
use sigledger_tests::{Approver, Console, Output, Process, Sensor, Signer, problem, wait_until};

use crate::sign_in::site::{Browser, Site};

struct Office<'a> {
    console: &'a Console,
    sensor: Sensor,
}

impl Office<'_> {
    fn file(&self, name: &str) -> String {
        self.console.scratch().join(name).to_str().unwrap().to_owned()
    }

    /// Runs a program in the scratch folder, with the test's own agent and no other.
    fn run(&self, command: &mut Command) -> Output {
        command.current_dir(self.console.scratch()).env("SSH_AUTH_SOCK", self.file("agent"));
        command.env("SSH_ASKPASS", self.file("askpass")).env("SSH_ASKPASS_REQUIRE", "force");
        Process::start(command).wait()
    }

    fn keygen(&self, name: &str, kind: &str, passphrase: &str) {
        let args = ["-q", "-t", kind, "-a", "1", "-N", passphrase, "-f", name];
        self.run(Command::new("ssh-keygen").args(args)).succeeds();
    }

    /// Makes `ssh-add` get this passphrase once, and then none.
    fn type_passphrase(&self, passphrase: &str) {
        let script = format!("#!/bin/sh\necho {passphrase}\nrm \"$0\"\n");
        fs::write(self.file("askpass"), script).unwrap();
        fs::set_permissions(self.file("askpass"), fs::Permissions::from_mode(0o700)).unwrap();
    }

    fn on_host(&self, args: &[&str]) {
        self.sensor.cli(args).succeeds();
        wait_until("the host's report", || self.sensor.status().json()["approval"]["unsent"] == 0);
    }

    fn new_command(&self) -> Value {
        let script = json!({"text": "echo hello", "user": Sensor::user()});
        json!({"sensor": self.sensor.id(), "reason": "a test", "script": script})
    }

    fn request(&self, by: &Signer) -> CreatedCommand {
        by.act("/api/v1/commands", &self.new_command(), &[])
    }

    fn decide(&self, verb: &str, command: &CreatedCommand, key: &str) -> Output {
        let link = format!("{}{}", self.console.url(), command.link.path);
        self.run(&mut self.console.command(&["command", verb, &link, "--key", key, "--yes"]))
    }

    fn view(&self, command: &CreatedCommand) -> CommandView {
        self.console.api().get(&format!("/api/v1/commands/{}", command.id), &()).unwrap()
    }

    fn wait_for(&self, command: &CreatedCommand, status: CommandStatus) {
        wait_until("the command's next status", || self.view(command).status == status);
    }

    #[track_caller]
    fn shows(&self, args: &[&str], text: &str) {
        let shown = self.console.cli(args).succeeds().stdout;
        assert!(shown.contains(text), "no {text:?} in {shown}");
    }

    /// Registers the OpenSSH key in the file `name` as a signing key of the admin.
    fn register(&self, admin: &Signer, name: &str) {
        let key =
            SshKey::from_line(&fs::read_to_string(self.file(&format!("{name}.pub"))).unwrap());
        let new = json!({"key": key.unwrap(), "name": name});
        let proposal = admin.ask("/api/v1/signing-keys", &new).proposal;
        let claim = proposal.claim.unwrap();
        fs::write(self.file("claim"), &claim).unwrap();
        let args = ["-Y", "sign", "-n", "sigledger", "-f", name, "claim"];
        self.run(Command::new("ssh-keygen").args(args)).succeeds();
        let endorsement = SshSignature::sign(&SignedData::of(claim.as_bytes()), &admin.key);
        let signatures =
            [fs::read_to_string(self.file("claim.sig")).unwrap(), endorsement.to_armor()];
        let path = format!("/api/v1/proposals/{}/sign", proposal.id);
        admin.client.post::<Value>(&path, &json!({"signatures": signatures})).unwrap();
    }
}

#[track_caller]
fn page(browser: &Browser<'_>, path: &str) -> String {
    let answer = browser.bare("GET", path).header("accept", "text/html").send().unwrap();
    assert_eq!(answer.status(), 200, "{}", answer.text().unwrap());
    answer.text().unwrap()
}

#[test]
fn named_approvers_sign_with_openssh_keys_and_nobody_approves_their_own_command() {
    let site = Site::start();
    let console = &site.console;
    let office = Office { sensor: Sensor::enrolled(console), console };
    let _running = office.sensor.run();
    let _agent =
        Process::start(Command::new("ssh-agent").args(["-D", "-a", &office.file("agent")]));
    let danas_browser = site.waived("Dana", "admin");
    let id = console.entries("operator.created").pop().unwrap().body().subject.id();

    // The first admin's key is only in the agent, and Sam's is only in an encrypted file.
    office.keygen("own", "ed25519", "");
    office.keygen("sam", "ed25519", "open-sesame");
    office.keygen("p256", "ecdsa", "");
    let sams_key = fs::read_to_string(office.file("sam.pub")).unwrap();
    let form = [("csrf", danas_browser.csrf()), ("key", &sams_key), ("name", "<Sam>")];
    let url = reqwest::Url::parse_with_params(console.url(), form).unwrap();
    let form = url.query().unwrap().to_owned();
    let named = danas_browser.bare("POST", "/commands/approvers").body(form).send().unwrap();
    assert_eq!(named.status(), 303, "{}", named.text().unwrap());
    let listed = page(&danas_browser, "/commands/approvers");
    assert!(listed.contains("Erase the name") && !listed.contains("<Sam>"), "{listed}");

    let early = console.api().append("/api/v1/commands", &office.new_command(), None).unwrap();
    let admin = console.turn_signing_on();
    assert_eq!(office.view(&early).status, CommandStatus::CannotRun);
    let made: Value = admin.act("/api/v1/api-keys", &json!({"name": "cli", "operator": id}), &[]);
    let api_key = made["api_key"].as_str().unwrap().to_owned();
    let by_dana = Approver::new(console.vkey().name());
    let key = SecretKey::from_seed(by_dana.key.seed());
    let dana = Signer { id, client: console.client(&api_key), api_key, key };
    let key = json!({"key": SshKey::from(dana.key.public()), "name": "laptop"});
    dana.act::<Value>("/api/v1/signing-keys", &key, &[&admin]);
    office.register(&admin, "own");
    wait_until("the agent", || fs::exists(office.file("agent")).unwrap());
    office.run(Command::new("ssh-add").arg("own")).succeeds();
    fs::remove_file(office.file("own")).unwrap();
    office.sensor.cli(&["pin", &office.file("p256.pub")]).fails_with("P-256 keys");
    office.sensor.cli(&["pin", &office.file("sam")]).fails_with("holds a private key");
    office.sensor.cli(&["pin", &office.file("own.pub")]).succeeds();
    office.sensor.pin_file(SshKey::from(dana.key.public()).to_string(), &[]).succeeds();
    office.on_host(&["pin", &office.file("sam.pub")]);

    let name = |file: &str| json!({"approver": fs::read_to_string(office.file(file)).unwrap(), "name": "Sam Okafor"});
    for (file, code) in [("sam", "private_key_sent"), ("p256.pub", "key_invalid")] {
        assert_eq!(
            problem(admin.client.post::<Value>("/api/v1/approvers", &name(file))).code,
            code
        );
    }
    admin.act::<Value>("/api/v1/approvers", &name("sam.pub"), &[]);
    office.shows(&["command", "approver", "list"], "Sam Okafor");
    office.shows(&["sensor", "show", office.sensor.id().as_str()], "Dana (");

    // Dana's key is refused for her own command, by the console too, and two others sign for it.
    let danas = office.request(&dana);
    let link_page = page(&site.stranger(), &danas.link.path);
    assert!(link_page.contains("Sam Okafor") && link_page.contains("own key does not count"));
    let approval =
        Approval::Command(by_dana.decide(Decision::Approve, &office.view(&danas).manifest));
    let refused = problem(console.api().post::<Value>("/api/v1/approvals", &approval));
    assert_eq!(refused.status, 403);
    assert!(refused.detail.contains("Sam Okafor") && !refused.detail.contains("Dana"), "{refused}");
    office.decide("approve", &danas, "p256").fails_with("P-256 keys");
    office.decide("approve", &danas, "sam.pub").fails_with("no ssh-agent holds");
    office.decide("approve", &danas, "own.pub").succeeds();
    office.wait_for(&danas, CommandStatus::AwaitingRelease);
    office.type_passphrase("wrong");
    office.decide("release", &danas, "sam").fails_with("needs its passphrase");
    office.type_passphrase("open-sesame");
    office.decide("release", &danas, "sam").succeeds();
    office.wait_for(&danas, CommandStatus::Delivered);
    office.shows(&["command", "show", danas.id.as_str()], "Sam Okafor");
    let by = |actor: &str| -> Value {
        console.api().get("/api/v1/entries", &json!({"actor": actor, "type": "output"})).unwrap()
    };
    for actor in ["Sam Okafor", "approver Sam Okafor"] {
        assert_eq!(by(actor)["items"].as_array().unwrap().len(), 1, "{actor}");
    }

    // The admin cannot decide on their own command in any way, until the host opts in.
    office.on_host(&["operator-only", "on"]);
    let (own, waiting) = (office.request(&admin), office.request(&dana));
    for (command, is_offered) in [(&own, true), (&waiting, false)] {
        let shown = page(&danas_browser, &format!("/commands/{}", command.id));
        assert_eq!(shown.contains("Approve as an operator"), is_offered);
        assert_eq!(shown.contains("You requested this command"), !is_offered);
    }
    office.decide("approve", &own, "own.pub").fails_with("or another operator");
    let as_operator = format!("/api/v1/commands/{}/approve", own.id);
    let refused = problem(admin.client.post::<Value>(&as_operator, &json!({})));
    assert!(refused.detail.contains("Dana"), "{refused}");
    office.on_host(&["self-approval", "on"]);
    assert!(office.sensor.cli(&["status"]).stdout.contains("Self-approval:"));
    office.decide("approve", &own, "own.pub").succeeds();
    office.wait_for(&own, CommandStatus::AwaitingRelease);
    office.on_host(&["self-approval", "off"]);
    office.decide("release", &own, "own.pub").fails_with("You requested this command");
    dana.act::<Value>(&format!("/api/v1/commands/{}/release", own.id), &json!({}), &[]);
    office.wait_for(&own, CommandStatus::Delivered);

    let chain = console.verify(console.export(), &["--command", danas.id.as_str()]);
    assert!(chain.stdout.contains("(Sam Okafor)"), "{}{}", chain.stdout, chain.stderr);
    for path in ["/ledger?type=approver", "/ledger?type=output"] {
        assert!(page(&danas_browser, path).contains("Sam Okafor"), "{path}");
    }
    admin.act::<Value>("/api/v1/erasures", &json!({"subject": "approver:Sam Okafor"}), &[]);
    let names = office.view(&danas).approver_names;
    assert!(names.len() == 2 && names.values().all(|name| name.as_str() != "Sam Okafor"));

    // A key that has ended approves nothing, and its host is named until it unpins the key.
    let (host, last) = (office.sensor.id().to_string(), office.request(&dana));
    let stolen =
        SshKey::from_line(&fs::read_to_string(office.file("own.pub")).unwrap()).unwrap().id();
    let said = console.cli(&["signing-key", "remove", stolen.as_str()]).succeeds().stderr;
    assert!(said.contains(&format!("unpin {stolen}")) && said.contains(&host), "{said}");
    office.decide("approve", &last, "own.pub").fails_with("signing key has ended");
    office.shows(&["alert", "list"], "ended_key_pinned");
    office.on_host(&["unpin", stolen.as_str()]);
    assert!(!console.cli(&["alert", "list"]).succeeds().stdout.contains("ended_key_pinned"));
    office.shows(&["operator", "disable", "Dana", "--dry-run"], "to be unpinned on");
    let said = console.cli(&["operator", "disable", "Dana"]).succeeds().stderr;
    assert!(said.contains("still pin it") && said.contains(&host), "{said}");
}
