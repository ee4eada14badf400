//! No shape of YAML takes much memory, and none is parsed for a key that is not pinned.

use std::fs;

use serde_json::{Value, json};
use sigledger_core::Statement;
use sigledger_core::policy::PackClaim;
use sigledger_tests::{Author, Console, Sensor, peak_mib, problem};

use crate::cli_policy::Desk;

const VERSIONS: &str = "/api/v1/policies/base/versions";
const TOO_COSTLY: &str = "more than 64 MiB of memory";

fn list(items: usize) -> String {
    format!("[{}]", "a,".repeat(items))
}

fn nested(open: &str, inside: &str, close: &str, depth: usize) -> String {
    open.repeat(depth) + inside + &close.repeat(depth)
}

/// Returns files within the size limit, each of which would make the parser hold far more memory
/// than its size.
fn costly_files() -> Vec<String> {
    let merged = format!("{{k: {}}}", list(50_000));
    let long_text = format!("a: &a \"\\n{}\"\n", "x".repeat(100_000));
    vec![
        nested("{? ", &list(50_000), "}", 60),
        nested("{? ", &list(500_000), "}", 60),
        format!("a: &a {}\n? [{}]\n", list(1000), "*a,".repeat(900)),
        format!("a: &a {}\nb: {}", list(5000), nested("{? ", "*a", "}", 60)),
        nested("&a [", &list(50_000), "]", 60),
        nested("{<<: ", &merged, "}", 60),
        nested("{<<: {k: ", &list(50_000), "}}", 30),
        format!("<<: {}", nested("[", &merged, "]", 60)),
        format!("m: &m <<\nb: {}", nested("{*m : ", &merged, "}", 60)),
        format!("a: &a {{k: 1}}\n<<: [{}]", "*a,".repeat(250_000)),
        format!("{long_text}b: {}", nested("{? ", &format!("[{}]", "*a,".repeat(600)), "}", 60)),
        format!("%TAG !t! tag:{}\n---\n[{}]", "x".repeat(1000), "!t!a a,".repeat(100_000)),
    ]
}

/// Signs a pack of one file, without the checks that the author's CLI makes.
fn pack(console: &Console, author: &Author, yaml: &str) -> Value {
    let file = author.file("a.yaml", yaml);
    let claim =
        PackClaim { policy: "base".parse().unwrap(), version: 1, files: vec![file.digest()] };
    let statement = Statement::sign(claim, console.vkey().name(), &author.0);
    json!({ "files": [file], "statement": statement })
}

#[test]
fn the_signer_is_checked_before_any_yaml_is_parsed() {
    let console = Console::start();
    let unpinned = console.pin_author(None);
    console.unpin_author(&unpinned, true);
    for author in [Author::default(), unpinned] {
        let sent = console.api().post::<Value>(VERSIONS, &pack(&console, &author, "a: [unclosed"));
        assert_eq!(problem(sent).rule.as_deref(), Some("pack-needs-pinned-key"));
    }
}

#[test]
fn the_console_and_the_command_line_refuse_costly_yaml_in_little_memory() {
    let desk = Desk::signed();
    let console = Console::start();
    let (author, before) = (console.pin_author(None), peak_mib(console.pid()));
    for yaml in costly_files() {
        let refused =
            problem(console.api().post::<Value>(VERSIONS, &pack(&console, &author, &yaml)));
        assert!(refused.detail.contains(TOO_COSTLY), "{yaml:.60}: {}", refused.detail);
        desk.write("rules/a.yaml", &yaml);
        desk.sign("policy.key", 2).fails_with(TOO_COSTLY);
    }
    let growth = peak_mib(console.pid()) - before;
    assert!(growth < 100, "the console grew by {growth} MiB");
}

#[test]
fn a_sensor_refuses_costly_yaml_in_little_memory() {
    let console = Console::start();
    let sensor = Sensor::enrolled(&console);
    fs::create_dir_all(sensor.current()).unwrap();
    fs::write(sensor.current().join("a.yaml"), &costly_files()[0]).unwrap();
    let mut process = sensor.run_with(&["--allow-unsigned-policy"]);
    process.wait_for_text(TOO_COSTLY);
    let peak = peak_mib(process.pid());
    assert!(peak < 100, "the sensor took {peak} MiB");
}

#[test]
fn a_large_file_that_merges_its_defaults_into_every_rule_is_accepted() {
    let desk = Desk::signed();
    let defaults: String = (0..10).map(|number| format!("  option{number}: value\n")).collect();
    let rules = (0..12_000).map(|number| {
        format!("  rule{number}:\n    <<: *defaults\n    condition: proc.name = tool{number}\n")
    });
    let rules: String = rules.collect();
    desk.write("rules/a.yaml", format!("defaults: &defaults\n{defaults}rules:\n{rules}"));
    desk.sign("policy.key", 2).succeeds();
}
