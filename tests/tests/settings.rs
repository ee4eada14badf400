//! Settings come from flags, then from variables, then from one TOML file.

use std::fs;

use sigledger_tests::{Console, Output, Process, Sensor, command, reserve_address};

fn run(program: &str, file: impl AsRef<[u8]>, args: &[&str], variables: &[(&str, &str)]) -> Output {
    let home = tempfile::tempdir().unwrap();
    fs::write(home.path().join("s.toml"), file).unwrap();
    let mut run = command(program);
    run.args(args).env("SIGLEDGER_CONFIG", "s.toml").envs(variables.iter().copied());
    Process::start(run.current_dir(home.path())).wait()
}

#[test]
fn a_flag_goes_before_a_variable_and_that_before_the_file() {
    let check = |args: &[&str], variables| {
        run("sigledger", "dir = 'in-file'\nlisten = '[::1]:1'", args, variables)
    };
    let variable = &[("SIGLEDGER_DIR", "in-variable")];
    check(&["check"], &[]).fails_with("no ledger in in-file");
    check(&["check"], variable).fails_with("no ledger in in-variable");
    check(&["check", "--dir", "in-flag"], variable).fails_with("no ledger in in-flag");
    check(&["check", "--help"], &[]).succeeds();
}

#[test]
fn a_file_reads_however_it_was_saved() {
    let text = "# caf\u{e9}\r\ndir = 'caf\u{e9}'\r\n";
    let wide = Vec::from_iter(format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes));
    for saved in [format!("\u{feff}{text}").into(), wide, text.chars().map(|c| c as u8).collect()] {
        run("sigledger", saved, &["check"], &[]).fails_with("no ledger in 'caf\u{e9}'");
    }
}

#[test]
fn each_mistake_is_named_with_its_file_and_shows_no_other_value() {
    for (text, cause) in [
        ("sensor_lisen = 'x'", "no key \"sensor_lisen\"; did you mean sensor-listen?"),
        ("SIGLEDGER_LISTEN = 'x'", "did you mean listen?"),
        ("[serve]\nlisten = 'x'", "has no sections"),
        ("zzzzzz = 1", "the keys are allow-async-standby, api-key-file, "),
        ("log-format = 'text'\nlog_format = 'json'", "log-format is set twice"),
        ("behind-proxy = 'yes'", "behind-proxy must be true or false"),
        ("listen = ['a']", "listen must be a string"),
        ("max-connections = 0", "invalid value '0' for '--max-connections"),
        ("\ndatabase-url = postgres://u:hunter2@h", "line 2 is not TOML"),
    ] {
        let said = run("sigledger", text, &["serve", "--dir", "data"], &[]).fails_with(cause);
        assert!(said.stderr.contains("s.toml: ") && !said.stderr.contains("hunter2"), "{said:?}");
        assert_eq!(said.code, Some(2));
    }
    run("sigledger", "", &["--config", "absent", "check"], &[])
        .fails_with("absent: cannot read it");
    run("sigledger-sensor", "heartbeet = '1s'", &["status"], &[])
        .fails_with("did you mean heartbeat?");
    let said = run("sigledger-verify", "kee = 'x'", &["x", "--output", "json"], &[])
        .fails_with("did you mean key?");
    assert_eq!(said.json()["verdict"], "undecided");
}

#[test]
fn each_program_runs_on_a_file_alone() {
    let mut console = Console::init();
    let (file, other) = (console.scratch().join("console.toml"), reserve_address());
    let urls = format!("['https://{}', 'https://{other}']", console.sensor_address());
    let text = format!(
        "sensor_url = {urls}\nbehind-proxy = true\ninstance-id = 'from-file'\nmax-connections = 99"
    );
    fs::write(&file, text).unwrap();
    console.serve(&["--config", file.to_str().unwrap()]);
    assert_eq!(console.entries("console.started")[0].body().subject.as_str(), "console:from-file");
    let key = [("SIGLEDGER_API_KEY", console.api_key())];
    let client = format!("url = '{}'\napi-key-file = 'absent'", console.url());
    run("sigledger", &client, &["sensor", "list"], &key).succeeds();
    run("sigledger", &client, &["sensor", "list"], &[]).fails_with("the API key file absent");

    let sensor = Sensor::enrolled(&console);
    let status =
        run("sigledger-sensor", format!("state-dir = {:?}", sensor.dir()), &["status"], &[]);
    assert!(status.stdout.contains(&other.to_string()), "{status:?}");
    let (export, key) = (console.export(), format!("key = '{}'", console.vkey()));
    run("sigledger-verify", &key, &[export.to_str().unwrap()], &[]).succeeds();
    run("sigledger-verify", &key, &["state", "--", export.to_str().unwrap()], &[]).succeeds();
    let words = ["--config", "s.toml", "--output=json", "state", export.to_str().unwrap()];
    assert!(run("sigledger-verify", &key, &words, &[]).succeeds().json()["sensors"].is_array());
}
