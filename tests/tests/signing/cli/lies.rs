//! The command line behind a proxy that changes what the console asks it to sign.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use serde_json::{Value, json};
use sigledger_core::signing::ActionClaim;
use sigledger_core::{SecretKey, Vkey};
use sigledger_tests::{Console, Output, ScriptedSensor};

use super::{run, signing_console, waiting};

/// Changes a proposal that the console has sent.
type Lie<'a> = &'a (dyn Fn(&mut Value) + Sync);

#[test]
fn a_claim_that_is_not_what_was_asked_for_is_never_signed() {
    let console = signing_console();
    let token = run(&console, "token create --uses 3 --no-approval").succeeds().stdout;
    let [_, other] =
        ["web-1", "web-2"].map(|name| ScriptedSensor::new(&token, name).certified().id());
    let token = run(&console, "token create").succeeds().stdout;
    ScriptedSensor::new(&token, "web-3").enroll().unwrap();
    run(&console, "sensor quarantine web-1 web-2").succeeds();

    let (now, key) = (sigledger_host::now(), SecretKey::from_seed(&[7; 32]).public());
    let [hour, month] = [1, 720].map(|hours| Duration::from_secs(hours * 3600));
    let twin = Vkey::new(console.vkey().name(), key).unwrap();
    let pinned = format!("ca create --vkey {}", console.vkey());
    let (by_id, lookalike) = (format!("sensor release {other}"), format!("sensor:{other}."));
    let web_2 = json!({
        "type": "sensor.released", "subject": format!("sensor:{other}"), "data": {},
        "names": {format!("sensor:{other}"): "web-2"},
    });
    let refuses = |line: &str, lie: Lie<'_>, cause: &str| {
        let (output, has_signed) = through_proxy(&console, line, lie);
        assert!(!has_signed && output.stdout.is_empty(), "{line}: {output:?}");
        output.fails_with(cause);
    };
    let data = "/steps/0/data";
    for (line, at, field, value, cause) in [
        ("token create", data, "uses", json!(9), "uses is 9 instead of 1"),
        ("token create", data, "needs_approval", json!(false), "needs_approval is false"),
        ("token create", data, "key", json!(key), "data.key is"),
        ("token create", data, "labels", json!(["prod"]), "data.labels is"),
        ("token create", data, "sensor", json!(other), "data.sensor is"),
        ("token create --ttl 5m", data, "expires_at", json!(now + hour), "this machine's clock"),
        ("token create --reason a", "/steps/1/data", "reason", json!("b"), "data.reason is"),
        ("operator create eve --role viewer", data, "role", json!("admin"), "data.role is"),
        ("api-key create k --role viewer", data, "operator", json!("eve"), "data.operator is"),
        ("api-key create k --ttl 1d", data, "expires_at", json!(now + month), "data.expires_at"),
        ("settings set --certificate-life 9d", data, "queue_limit", json!(5), "its data is"),
        ("signing quorum cas --signers 1", data, "kind", json!("tokens"), "data.kind is"),
        ("sensor label web-1 a", data, "labels", json!(["a", "b"]), "data.labels is"),
        ("sensor approve web-3", data, "merge_into", json!(other), "takes over another"),
        ("sensor release web-1", "", "steps", json!([web_2]), "\"web-2\" instead of \"web-1\""),
        ("sensor release web-1", "/steps/0", "names", json!({"sensor:x": "web-1"}), "instead of"),
        ("sensor release web-1", "/steps/0", "subject", json!("sensor:web-1"), "instead of"),
        (&by_id, "/steps/0", "subject", json!(lookalike), "instead of"),
        ("sensor release web-2", "", "steps", json!([web_2, web_2]), "step 2 is sensor.released"),
        ("sensor release web-1 web-2", "", "steps", json!([web_2]), "lacks a step"),
        ("ca create", "", "steps", json!([web_2]), "it was not asked for"),
        ("ca create", "", "requester", json!("operator:eve"), "not your API key"),
        ("ca create", "", "expires_at", json!(now + month), "not within the next 7 days"),
        ("ca create", "", "expires_at", json!(now - hour), "not within the next 7 days"),
        (&pinned, "", "ledger", json!(twin), "the claim is for the ledger"),
    ] {
        let change = |claim: &mut Value| claim.pointer_mut(at).unwrap()[field] = value.clone();
        refuses(line, &|proposal| change_claim(proposal, &change), cause);
    }
    let other_bytes = |proposal: &mut Value| {
        proposal["blobs"]
            .as_object_mut()
            .unwrap()
            .values_mut()
            .for_each(|blob| *blob = json!("e30="));
    };
    refuses("operator create eve --role viewer", &other_bytes, "the console sent other bytes");

    // A second signer has only the id to go by.
    let id = waiting(&run(&console, "token create --propose"));
    let under_the_same_id = |proposal: &mut Value| {
        change_claim(proposal, &|claim| claim["steps"][0]["data"]["uses"] = json!(9));
        proposal["id"] = json!(id);
    };
    refuses(&format!("proposal sign {id} --yes"), &under_the_same_id, "the console sent the claim");

    // What is shown comes from the claim, and not from the console's title.
    let title = |proposal: &mut Value| proposal["title"] = json!("do nothing");
    let (output, has_signed) = through_proxy(&console, "sensor release web-1", &title);
    let said = output.succeeds().stderr;
    assert!(has_signed && said.contains("release web-1 from") && !said.contains("do nothing"));

    // A withdrawal goes on unsigned, instead of signing a grant.
    let swap =
        |proposal: &mut Value| change_claim(proposal, &|claim| claim["steps"] = json!([web_2]));
    let (output, has_signed) = through_proxy(&console, "sensor revoke web-1", &swap);
    assert!(!has_signed && output.succeeds().stderr.contains("going on without a signature"));
    assert_eq!(console.entries("sensor.revoked").len(), 1);
}

/// Changes a proposal's claim, and gives it the id that fits.
fn change_claim(proposal: &mut Value, change: &dyn Fn(&mut Value)) {
    let mut claim: Value = serde_json::from_str(proposal["claim"].as_str().unwrap()).unwrap();
    change(&mut claim);
    let claim: ActionClaim = serde_json::from_value(claim).unwrap();
    (proposal["id"], proposal["claim"]) = (json!(claim.id()), json!(claim.message()));
}

/// Runs a command through a proxy that tells this lie, and says whether it sent a signature.
fn through_proxy(console: &Console, line: &str, lie: Lie<'_>) -> (Output, bool) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, url) = (listener.local_addr().unwrap(), console.url());
    let (has_signed, has_ended) = (AtomicBool::new(false), AtomicBool::new(false));
    let output = thread::scope(|scope| {
        scope.spawn(|| {
            for client in listener.incoming().take_while(|_| !has_ended.load(SeqCst)) {
                let target = relay(client.unwrap(), url.trim_start_matches("http://"), lie);
                has_signed.fetch_or(target.ends_with("/sign"), SeqCst);
            }
        });
        let output = run(console, &format!("{line} --url http://{address}"));
        has_ended.store(true, SeqCst);
        // This connection wakes the proxy, so that it ends.
        TcpStream::connect(address).unwrap();
        output
    });
    (output, has_signed.into_inner())
}

/// Passes one request on, changes any proposal in its answer, and returns the request's path.
fn relay(mut client: TcpStream, console: &str, lie: Lie<'_>) -> String {
    let mut reader = BufReader::new(&client);
    let lines = reader.by_ref().lines().map(Result::unwrap);
    let head = Vec::from_iter(lines.take_while(|line| !line.is_empty()));
    let length = head.iter().find_map(|line| line.strip_prefix("content-length: "));
    let mut body = vec![0; length.map_or(0, |length| length.parse().unwrap())];
    reader.read_exact(&mut body).unwrap();

    let (mut upstream, mut answer) = (TcpStream::connect(console).unwrap(), String::new());
    let request = format!("{}\r\nconnection: close\r\n\r\n", head.join("\r\n"));
    upstream.write_all(&[request.as_bytes(), &body].concat()).unwrap();
    upstream.read_to_string(&mut answer).unwrap();
    let status = answer.lines().next().unwrap();
    let mut body: Value = serde_json::from_str(answer.split_once("\r\n\r\n").unwrap().1).unwrap();
    if let Some(proposal) = body.pointer_mut("/unsigned/proposal") {
        lie(proposal);
    } else if body.get("claim").is_some() {
        lie(&mut body);
    }
    write!(client, "{status}\r\nconnection: close\r\n\r\n{body}").unwrap();
    head[0].split(' ').nth(1).unwrap().to_owned()
}
