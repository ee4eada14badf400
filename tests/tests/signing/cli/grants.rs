//! Each command's own claim passes the check, so that an honest console is never refused.

use std::fs;

use serde_json::json;
use sigledger_api::EnrollmentToken;
use sigledger_tests::{Console, ScriptedSensor};

use super::{assert_signs, command, make_key, run, signing_console, write};

#[track_caller]
fn signed(console: &Console, line: &str) -> String {
    let output = assert_signs(console, command(console, line), true);
    assert!(output.stderr.contains("Once it is signed"), "{line}: {output:?}");
    output.stdout.trim().to_owned()
}

#[test]
fn the_fleets_grants_and_withdrawals_are_signed() {
    let console = signing_console();
    let token =
        signed(&console, "token create --uses 9 --ttl 2h --name rack --label a --reason new");
    let made = console.entries("token.created").remove(0);
    let key = token.parse::<EnrollmentToken>().unwrap().key.public();
    assert_eq!(made.body().data.0["key"], json!(key));
    let ask = |token: &str, name: &str| {
        let sensor = ScriptedSensor::new(token, name);
        sensor.enroll().unwrap();
        sensor
    };
    let sensors = ["web-1", "web-2", "web-3", "web-4"].map(|name| ask(&token, name));
    signed(&console, "sensor approve WEB-1 --reason known");
    signed(&console, "sensor deny web-4");
    let all = run(&console, "sensor approve --all").succeeds().stderr;
    for shown in ["web-2 (sensor:", "web-3 (sensor:", "The console chose which requests wait"] {
        assert!(all.contains(shown), "{all}");
    }
    let _certified = Vec::from_iter(sensors.into_iter().take(3).map(ScriptedSensor::certified));

    fs::create_dir(console.scratch().join("rules")).unwrap();
    write(&console, "rules/a.yaml", "a: 1\n");
    run(&console, "policy keygen --out policy.key").succeeds();
    for line in [
        "sensor quarantine web-1 web-2 --reason odd",
        "sensor release web-1 web-2 web-1",
        "sensor label web-1 b c --reason moved",
        "sensor label web-1 web-2 --add d --remove c",
        "policy key pin --console --name online --reason trial",
        "policy publish rules --console-key online --name base",
        "policy assign base --sensor web-1,web-2",
        "policy assign base --label d",
        "policy key pin policy.pub --name team --endorse-with recovery-key.pem --yes",
        "policy key unpin team --compromised",
        "token revoke rack --reason full",
        "sensor revoke web-3",
        "erase sensor:web-3 --reason asked",
    ] {
        signed(&console, line);
    }

    write(&console, "up.sh", "#!/bin/bash\nuptime\n");
    let request = "command request --sensor web-1 --reason slow";
    let asked = run(&console, &format!("{request} --script up.sh --ttl 1h --json")).succeeds();
    assert!(asked.stderr.contains("    | uptime\n"), "{asked:?}");
    let id = asked.json()["id"].as_str().unwrap().to_owned();
    signed(&console, &format!("command cancel {id}"));
    signed(&console, &format!("erase script:{id}"));
    write(&console, "df.sh", &format!("{}du\n", "df\n".repeat(30)));
    run(&console, "command template publish disk --script df.sh").succeeds();
    signed(&console, &format!("{request} --template disk"));
    // A version's script is still the console's word, so all of it is shown.
    let said = run(&console, &format!("{request} --template disk --version 1")).succeeds().stderr;
    assert!(said.contains("    | du\n") && said.contains("chose the template's script"), "{said}");
    signed(&console, "command key rotate --reason yearly");

    // A token for one sensor merges by itself, which the claim cannot show.
    let _again = ask(&signed(&console, "token create --sensor web-2"), "web-2");
    run(&console, "sensor approve web-2").fails_with("takes over another sensor's record");
    signed(&console, "sensor approve web-2 --merge --other web-2");
    console.audit();
}

#[test]
fn the_grants_and_withdrawals_about_access_and_settings_are_signed() {
    let console = signing_console();
    let settings = json!({
        "kind": "oidc", "console_url": "https://127.0.0.1:1", "issuer": "https://127.0.0.1:1", "client_id": "c",
    });
    let grants = json!([{"group": "security", "role": "admin"}]);
    let provider = json!({"id": "corp", "name": "Corp", "settings": settings, "grants": grants});
    write(&console, "corp.json", &provider.to_string());
    write(&console, "hook.url", "https://127.0.0.1:1/hook");
    make_key(&console, "next.pem");
    for line in [
        "operator create Bob --role viewer --reason joined",
        "operator invite bob --email Bob@Example.com --reason joined",
        "operator set-role bob operator",
        "operator set-role bob analyst --reason moved",
        "operator waive-mfa bob",
        "operator waive-mfa bob --undo",
        "api-key create laptop --operator bob --reason asked",
        "api-key create deploy --source deploy",
        "api-key create scrape --metrics --ttl 1d",
        "api-key revoke scrape deploy",
        "api-key revoke laptop --compromised --reason stolen",
        "operator disable bob --reason left",
        "erase operator:bob",
        "provider add corp.json",
        "provider add corp.json --replace",
        "provider remove corp",
        "channel add ops --kind slack --url-file hook.url --also sensor_offline,request_waiting",
        "channel change ops --min-severity critical",
        "channel remove ops",
        "settings set --certificate-life 7d --reason shorter",
        "key rotate --reason yearly",
        "key rotate-recovery --old recovery-key.pem --new next.pem --yes",
    ] {
        signed(&console, line);
    }
    // The claim names the ledger by its first key, whichever is in force.
    signed(&console, &format!("ca create --vkey {}", console.vkey()));
}
