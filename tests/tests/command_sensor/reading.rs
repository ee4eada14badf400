//! Who may read a command's output, and the record of each read.

use std::io::Read;

use serde_json::{Value, json};
use sigledger_core::approval::Decision::Approve;
use sigledger_tests::{Process, command, problem, wait_for};

use crate::command_sensor::site::Site;

#[test]
fn output_takes_the_operator_role_and_each_read_is_an_entry() {
    let site = Site::new();
    let id = site.run("echo classified");
    site.release(&site.approver, Approve, &id);
    let stdout = wait_for("the output", || site.view(&id).delivered).stdout;
    let keys = ["viewer", "sensor_owner", "operator"].map(|role| {
        site.console.cli(&["api-key", "create", role, "--role", role]).succeeds().stdout
    });
    let [viewer, owner, operator] = keys.each_ref().map(|key| site.console.client(key));
    let with_output = json!({ "with_output": true });
    let export: Value = operator.post("/api/v1/exports", &with_output).unwrap();
    let paths =
        [format!("/log/blobs/{}", stdout.hex()), format!("/api/v1/exports/{}", export["index"])];

    let size = site.console.size();
    for lower in [&viewer, &owner] {
        assert!(paths.iter().all(|path| problem(lower.download(path)).status == 403));
        assert_eq!(problem(lower.post::<Value>("/api/v1/exports", &with_output)).status, 403);
    }
    // A live replay reads no output, whatever the role of its key.
    for key in [&keys[0], &keys[2]] {
        let mut verify = command("sigledger-verify");
        verify.args([site.console.url(), "--strict", "--key", &site.console.vkey().to_string()]);
        Process::start(verify.env("SIGLEDGER_API_KEY", key.trim())).wait().succeeds();
    }
    assert_eq!(site.console.size(), size);

    for path in [&paths[0], &paths[0], &paths[1]] {
        assert!(operator.download(path).unwrap().read_to_end(&mut Vec::new()).unwrap() > 0);
    }
    let reads = site.console.entries("output.read");
    assert_eq!((reads.len(), site.console.entries("export.downloaded").len()), (2, 1));
    assert_eq!(reads[0].body().subject.id(), id);
    assert!(keys[2].contains(reads[0].body().actor.to_string().trim_start_matches("api_key:")));
    site.console.audit();
}
