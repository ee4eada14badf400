//! Schemathesis sends valid and invalid requests that it derives from the OpenAPI document. None
//! may get a 5xx.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};
use sigledger_tests::{Console, Sensor};

/// The configuration makes paths name things that exist. It leaves out provider settings, which
/// would make the console call whatever host Schemathesis made up.
const CONFIG: &str = r#"
headers = { Authorization = "Bearer ${API_KEY}" }

[parameters]
"path.sensor" = "web-1"
"path.policy" = "base"
"path.command" = "${COMMAND}"

[[operations]]
include-name = ["POST /api/v1/providers", "POST /api/v1/providers/{provider}"]
enabled = false
"#;

#[test]
fn no_generated_request_gets_a_server_error() {
    let mut console = Console::start();
    Sensor::enrolled_with(&console, &["--name", "web-1"]);
    console.publish(&console.pin_author(None), 1);
    let request =
        json!({ "sensor": "web-1", "script": { "text": "true" }, "reason": "to be found" });
    let command: Value = console.api().post("/api/v1/commands", &request).unwrap();
    let size = console.size();
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("../scripts/oracles.sh");
    let python = String::from_utf8(Command::new(script).output().unwrap().stdout).unwrap();
    fs::write(console.scratch().join("schemathesis.toml"), CONFIG).unwrap();
    let examples = std::env::var("SCHEMATHESIS_EXAMPLES").unwrap_or("10".into());

    let mut run = Command::new(Path::new(python.trim()).with_file_name("schemathesis"));
    run.args(["run", &format!("{}/api/openapi.json", console.url()), "--max-examples", &examples]);
    run.args([
        "--checks",
        "not_a_server_error",
        "--seed",
        "1",
        "--max-redirects",
        "0",
        "--no-color",
    ]);
    run.args(["--phases", "coverage,fuzzing", "--suppress-health-check", "all"]);
    run.env("COMMAND", command["id"].as_str().unwrap());
    let ran =
        run.current_dir(console.scratch()).env("API_KEY", console.api_key()).output().unwrap();
    let said = String::from_utf8_lossy(&ran.stdout) + String::from_utf8_lossy(&ran.stderr);
    println!("{said}");
    assert!(ran.status.success());

    // Schemathesis kept its access to the end, and the entries that it appended must verify.
    let api_key = console.api_key().to_owned();
    console.use_keys(&api_key);
    assert!(console.size() > size + 20, "only {} entries", console.size());
    assert!(console.entries("provider.configured").is_empty());
    console.verify(console.export(), &[]).succeeds();
}
