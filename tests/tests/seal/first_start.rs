//! The first start, from an empty folder to an admin who is signed in.

use std::fs;
use std::path::Path;
use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};
use reqwest::blocking::Response;
use serde_json::Value;
use sigledger_core::SecretKey;
use sigledger_tests::{Process, command, wait_for};
use tempfile::TempDir;

use crate::seal::{PASSPHRASE, assert_nowhere, browser, form, get, phase};
use crate::sign_in::pages::{Seen, between};

const EMAIL: &str = "admin@example.com";
const PASSWORD: &str = "a password for the admin";
const ADMIN: &[(&str, &str)] =
    &[("name", "admin"), ("email", EMAIL), ("password", PASSWORD), ("again", PASSWORD)];

struct Served {
    process: Process,
    url: String,
    secret: String,
}

fn serve(home: &Path) -> Command {
    let mut serve = command("sigledger");
    serve.args(["serve", "--json", "--dir", "data"]).current_dir(home).env_remove("JOURNAL_STREAM");
    serve.args(["--listen", "127.0.0.1:0", "--sensor-listen", "127.0.0.1:0"]);
    serve
}

impl Served {
    fn start(serve: &mut Command) -> Self {
        let mut process = Process::start(serve);
        process.wait_for_text("sensor_url");
        let said: Value = wait_for("a whole line", || process.stdout().parse().ok());
        let secret = said["setup_url"].as_str().unwrap_or_default().rsplit('=').next().unwrap();
        Self { process, url: said["url"].as_str().unwrap().into(), secret: secret.into() }
    }

    fn open(&self, secret: &str) -> Response {
        browser().get(format!("{}/setup?secret={secret}", self.url)).send().unwrap()
    }

    fn post(&self, step: &str, fields: &[(&str, &str)]) -> Response {
        let fields = [&[("secret", &*self.secret), ("step", step)], fields].concat();
        form(&format!("{}/setup", self.url), &fields).send().unwrap()
    }

    fn confirm(&self, page: &str) -> Response {
        self.post("recovery_key", &[("recovery_key", &recovery_key(page).public().to_string())])
    }

    /// Fills in the setup form with a key file, and returns the page that shows the recovery key.
    fn answer(&self) -> String {
        assert_eq!(self.post("key_file", &[]).status(), 200);
        self.post("admin", ADMIN).text().unwrap()
    }
}

fn shown(page: &str) -> &str {
    page.split_once("<pre>").unwrap().1.split_once("</pre>").unwrap().0
}

fn recovery_key(page: &str) -> SecretKey {
    SecretKey::from_pem(shown(page)).unwrap()
}

#[test]
fn the_link_leads_to_a_sealed_ledger_and_an_admin_who_must_set_up_mfa() {
    let home = TempDir::new().unwrap();
    let served = Served::start(&mut serve(home.path()));
    let url = &served.url;
    assert_eq!(phase(url), "seal_setup");
    assert_eq!(get(url, "/log/checkpoint")["code"], "not_set_up");
    assert!(served.open(&served.secret).text().unwrap().contains("Use a key file"));
    assert_eq!(served.post("admin", ADMIN).status(), 400);
    let choose = |again| served.post("passphrase", &[("passphrase", PASSPHRASE), ("again", again)]);
    assert!(choose("a slip").text().unwrap().contains("differ"));
    assert_eq!(choose(PASSPHRASE).status(), 200);
    assert_eq!(phase(url), "admin_setup");

    let first = served.post("admin", ADMIN).text().unwrap();
    assert_ne!(shown(&served.open(&served.secret).text().unwrap()), shown(&first));
    let refused = served.confirm(&first);
    assert_eq!(refused.status(), 400);
    assert!(!home.path().join("data/ledger.vkey").exists());
    let page = refused.text().unwrap();
    let made = served.confirm(&page);
    assert_eq!(made.headers()["location"], "/sign-in/code");
    let cookie = made.headers()["set-cookie"].to_str().unwrap().split(';').next().unwrap();
    let mfa = browser().get(format!("{url}/sign-in/code")).header("cookie", cookie).send().unwrap();
    assert!(mfa.text().unwrap().contains("Set up an authenticator"));
    assert_eq!(phase(url), "login");
    assert_eq!(served.post("key_file", &[]).status(), 404);

    let log = served.process.terminate().succeeds().stderr;
    for secret in [PASSPHRASE, PASSWORD, &served.secret, shown(&page).lines().nth(1).unwrap()] {
        assert_nowhere(secret, home.path(), &log);
    }
    let served = Served::start(&mut serve(home.path()));
    assert_eq!((phase(&served.url), &*served.secret), ("unlock".into(), ""));
    served.process.terminate().succeeds();

    // The key that was shown and offered as a file is the one that the ledger names.
    let link = page.split_once(r#"download="recovery-key.pem" href="data:"#).unwrap().1;
    let file = BASE64_STANDARD.decode(link.split(['"', ',']).nth(1).unwrap()).unwrap();
    assert_eq!(file, shown(&page).as_bytes());
    let link = page.split_once(r#"download="ledger.vkey" href="data:"#).unwrap().1;
    let vkey = BASE64_STANDARD.decode(link.split(['"', ',']).nth(1).unwrap()).unwrap();
    assert_eq!(vkey, std::fs::read(home.path().join("data/ledger.vkey")).unwrap());
    let mut reset = command("sigledger");
    reset.args(["reset", "--dir", "data", "--recovery-key-file", "-"]).current_dir(home.path());
    Process::start_with_input(&mut reset, &file).wait().fails_with("With --force");
}

#[test]
fn every_step_may_be_sent_twice_at_the_address_where_passkeys_work() {
    let home = TempDir::new().unwrap();
    let mut serve = command("sigledger");
    serve.args(["serve", "--dir", "data"]).current_dir(home.path()).env_remove("JOURNAL_STREAM");
    let mut process =
        Process::start(serve.args(["--listen", "127.0.0.1:0", "--sensor-listen", "127.0.0.1:0"]));
    let link = wait_for("the link", || {
        Some(between(&process.stdout(), "\n  ", "\n").to_owned()).filter(|link| !link.is_empty())
    });
    let (setup, secret) = link.split_once("?secret=").unwrap();
    assert!(setup.starts_with("http://localhost:"), "{setup}");
    let send = |page: &str, step: &str, fields: &[(&str, &str)]| {
        let hidden = [
            ("secret", secret),
            ("step", step),
            ("_once", between(page, "\"_once\" value=\"", "\"")),
        ];
        Seen::twice([(); 2].map(|()| form(setup, &[&hidden, fields].concat())))
    };
    let page = browser().get(&link).send().unwrap().text().unwrap();
    assert!(page.contains("(recommended)") && page.contains(r#"aria-current="step">Secrets"#));
    let page = send(&page, "key_file", &[]).html;
    let page = send(&page, "admin", ADMIN).html;
    let key = recovery_key(&page).public().to_string();
    let made = send(&page, "recovery_key", &[("recovery_key", &key)]);
    assert_eq!((made.location.as_deref(), made.cookies.len()), (Some("/sign-in/code"), 1));
    assert_eq!(send(&page, "recovery_key", &[("recovery_key", &key)]), made);
    process.wait_for_text("Web console: http://localhost:");
}

#[test]
fn only_the_newest_link_claims_the_console_and_a_restart_at_any_step_is_safe() {
    let home = TempDir::new().unwrap();
    let first = Served::start(&mut serve(home.path()));
    let page = first.answer();
    first.process.kill();
    Served::start(&mut serve(home.path())).process.terminate().succeeds();

    let served = Served::start(&mut serve(home.path()));
    let setup = format!("{}/setup", served.url);
    for secret in ["", &first.secret] {
        assert_eq!(served.open(secret).status(), 403);
        let answer = form(&setup, &[("secret", secret), ("step", "key_file")]).send().unwrap();
        assert_eq!(answer.status(), 403);
    }
    let foreign = form(&setup, &[("secret", &served.secret), ("step", "key_file")]);
    assert_eq!(foreign.header("sec-fetch-site", "cross-site").send().unwrap().status(), 403);
    assert_eq!(served.confirm(&page).status(), 400);
    assert_eq!(phase(&served.url), "seal_setup");
    assert_eq!(served.confirm(&served.answer()).status(), 303);
    served.process.kill();

    let served = Served::start(&mut serve(home.path()));
    let sign_in =
        form(&format!("{}/sign-in", served.url), &[("email", EMAIL), ("password", PASSWORD)]);
    assert_eq!(sign_in.send().unwrap().headers()["location"], "/sign-in/code");
    served.process.terminate().succeeds();

    fs::remove_dir_all(home.path().join("data/store")).unwrap();
    Process::start(&mut serve(home.path())).wait().fails_with("sigledger restore");
    assert!(!home.path().join("data/store").exists());
}

#[test]
fn where_the_output_is_a_log_the_link_is_in_a_file_until_it_is_used() {
    let home = TempDir::new().unwrap();
    let mut served = Served::start(serve(home.path()).args(["--log-format", "json"]));
    let file = home.path().join("data/setup-link");
    served.secret = fs::read_to_string(&file).unwrap().trim().rsplit('=').next().unwrap().into();
    assert_eq!(served.confirm(&served.answer()).status(), 303);
    let said = served.process.terminate().succeeds();
    assert_nowhere(&served.secret, home.path(), &(said.stdout + &said.stderr));
}
