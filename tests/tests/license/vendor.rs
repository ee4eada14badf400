use std::fs;
use std::path::Path;

use serde_json::{Value, json};
use sigledger_api::Client;
use sigledger_core::license::{Terms, open_bundle};
use sigledger_core::{PublicKey, Timestamp};
use sigledger_tests::{Console, Output, Process, command, problem};
use tempfile::TempDir;

use crate::license::{DAY, import, status};

const SECRET: &str = "0123456789abcdef0123456789abcdef";

/// Starts `sigledger license` as a vendor does, with no console and no API key.
fn license(folder: &Path, args: &str) -> Process {
    let mut command = command("sigledger");
    Process::start(command.current_dir(folder).arg("license").args(args.split(' ')))
}

fn with_key() -> (TempDir, PublicKey) {
    let folder = TempDir::new().unwrap();
    let made = license(folder.path(), "keygen --out vendor.key --json").wait().succeeds().json();
    (folder, made["key"].as_str().unwrap().parse().unwrap())
}

fn issue(folder: &TempDir, args: &str) -> Output {
    license(
        folder.path(),
        &format!("issue --yes --key vendor.key --customer c --workspace w {args}"),
    )
    .wait()
}

fn days(terms: &Terms, from: fn(&Terms) -> (Timestamp, Timestamp)) -> f64 {
    let (start, end) = from(terms);
    end.since(start).div_duration_f64(DAY)
}

#[test]
fn each_plan_has_its_nodes_and_support_and_30_days_of_grace() {
    let (folder, key) = with_key();
    for (plan, nodes, support) in [
        ("trial", 5, "standard"),
        ("starter", 100, "standard"),
        ("growth", 250, "priority"),
        ("scale", 500, "professional"),
        ("professional", 50, "professional"),
        ("custom", 10, "professional"),
    ] {
        let terms = open_bundle(
            &issue(&folder, &format!("--plan {plan} --valid-days 14")).succeeds().json(),
            key,
        )
        .unwrap();
        assert_eq!(
            (&*terms.plan, terms.max_protected_nodes, terms.support_tier.as_deref()),
            (plan, nodes, Some(support))
        );
        assert_eq!(days(&terms, |terms| (terms.valid_from, terms.valid_until)), 14.0);
        assert_eq!(days(&terms, |terms| (terms.valid_until, terms.grace_until)), 30.0);
    }
    issue(&folder, "--plan trial --valid-days 0").fails_with("valid days");
    issue(&folder, "--plan trial --valid-days 1 --roles boss").fails_with("invalid role");
    license(folder.path(), "keygen --out vendor.key").wait().fails_with("exists");
}

#[test]
fn a_license_goes_from_the_vendor_to_the_console_as_a_file() {
    let ((folder, _), console) = (with_key(), Console::start());
    let path = |name: &str| folder.path().join(name).to_str().unwrap().to_owned();
    let origin = console.vkey().name();
    let args = format!(
        "--plan custom --valid-days 90 --grace-days 0 --nodes 7 --roles manager,admin --console-id {origin} --out l.json"
    );
    issue(&folder, &args).succeeds();
    issue(&folder, &args).fails_with("exists");
    console.cli(&["license", "pin", &path("vendor.pub")]).succeeds();
    console.cli(&["license", "import", &path("l.json")]).succeeds();
    let shown = console.cli(&["license", "status"]).succeeds().stdout;
    assert!(
        ["valid", "custom", "0 used, 7 allowed", "manager, admin"]
            .iter()
            .all(|part| shown.contains(part)),
        "{shown}"
    );
    console.audit();
}

#[test]
fn the_signing_service_has_one_route_behind_its_secret() {
    let ((folder, key), console) = (with_key(), Console::start());
    license(folder.path(), "serve --key vendor.key --listen 127.0.0.1:0")
        .wait()
        .fails_with("shared secret");
    // The key file is missing, so the command could not listen even if the address were accepted.
    license(folder.path(), "serve --key none --listen 0.0.0.0:0")
        .wait()
        .fails_with("not on loopback");
    fs::write(folder.path().join("secret"), format!("\u{feff}{SECRET}\r\n")).unwrap();
    let mut service = license(
        folder.path(),
        "serve --key vendor.key --secret-file secret --listen 127.0.0.1:0 --json",
    );
    service.wait_for_text("}");
    let url: Value = serde_json::from_str(&service.stdout()).unwrap();
    let post = |secret: &str, path: &str, body: &Value| {
        Client::operator(url["url"].as_str().unwrap(), secret, None)
            .unwrap()
            .post::<Value>(path, body)
    };

    let route = "/internal/v1/sign-license";
    let order =
        json!({ "customer_id": "c", "workspace_id": "w", "plan": "growth", "valid_days": 365 });
    for wrong in ["", &SECRET[1..], &format!("{SECRET}0")] {
        assert_eq!(problem(post(wrong, route, &order)).status, 401);
    }
    assert_eq!(problem(post(SECRET, "/api/v1/license", &order)).code, "not_found");
    assert!(problem(post(SECRET, route, &json!({ "plan": "gold" }))).detail.contains("plan"));

    let bundle = post(SECRET, route, &order).unwrap();
    console.api().post::<Value>("/api/v1/license/key", &json!({ "key": key })).unwrap();
    import(&console, &bundle).succeeds();
    assert_eq!(status(&console)["nodes_allowed"], 250);
    assert!(!service.terminate().succeeds().stderr.contains(SECRET));
}

#[test]
fn the_shared_secret_may_come_from_a_variable() {
    let (folder, _) = with_key();
    let mut serve = command("sigledger");
    serve.current_dir(folder.path()).env("SIGLEDGER_LICENSE_SECRET", SECRET);
    let mut service = Process::start(
        serve.args("license serve --key vendor.key --listen 127.0.0.1:0 --json".split(' ')),
    );
    service.wait_for_text("}");
    let url: Value = service.stdout().parse().unwrap();
    let client = Client::operator(url["url"].as_str().unwrap(), SECRET, None).unwrap();
    let order =
        json!({ "customer_id": "c", "workspace_id": "w", "plan": "growth", "valid_days": 1 });
    assert!(client.post::<Value>("/internal/v1/sign-license", &order).unwrap().is_object());
}
