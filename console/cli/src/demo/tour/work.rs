//! Adds more policy, commands and outside events to the tour's ledger.

use std::fs;

use anyhow::Result;
use serde_json::json;

use super::context::{Tour, post};
use crate::demo::checks::NAME;
use crate::demo::command::own_user;
use crate::demo::folder::{VKEY, in_parent};

/// The packs to publish. Each has a name, a version, a file name, that file's text, and the labels
/// that it is assigned to.
const PACKS: [(&str, u64, &str, &str, &[&str]); 2] = [
    (
        "baseline",
        2,
        "shell.yaml",
        "- rule: Shell in a container\n  condition: container and proc.name in (bash, sh)\n  priority: WARNING\n\
         - rule: Write below /etc\n  condition: open_write and fd.name startswith /etc\n  priority: ERROR\n",
        &["web", "api", "edge"],
    ),
    (
        "databases",
        1,
        "dumps.yaml",
        "- rule: Dump of a database\n  condition: spawned_process and proc.name = pg_dump\n  priority: NOTICE\n",
        &["db"],
    ),
];

pub(super) fn roll_out(tour: &mut Tour<'_>) -> Result<()> {
    tour.stage.quietly(|stage| {
        for (name, version, file, text, labels) in PACKS {
            let (folder, vkey) = (format!("{name}-{version}"), in_parent(VKEY));
            fs::create_dir(stage.path(&folder))?;
            fs::write(stage.path(&folder).join(file), text)?;
            stage.run_line(&format!(
                "policy sign {folder} --key policy.key --name {name} --version {version} --vkey {vkey} --yes"
            ))?;
            stage.run_line(&format!("policy publish {folder}"))?;
            for label in labels {
                stage.run_line(&format!("policy assign {name} --label {label}"))?;
            }
        }
        Ok(())
    })?;
    for (sensor, version) in [("api-1", "2.4.1"), ("api-2", "2.4.1"), ("api-1", "2.4.2")] {
        let data = json!({ "version": version });
        let event = json!({ "source": "deploy", "name": "release.deployed", "about": sensor, "data": data });
        post(&tour.on_call, "events", event)?;
    }
    Ok(())
}

/// Publishes a template, and leaves one command waiting for its approver.
pub(super) fn commands(tour: &mut Tour<'_>) -> Result<()> {
    let script = json!({
        "text": "df -h \"$FOLDER\"\n",
        "user": own_user()?,
        "data_access": "the size and use of one file system",
    });
    let template = json!({ "script": script, "variables": ["FOLDER"] });
    post(&tour.on_call, "templates/disk-use/versions", template)?;
    let request = ["command", "request", "--sensor", NAME, "--template", "disk-use"];
    let terms = ["--var", "FOLDER=/var", "--reason", "the disk may be full"];
    tour.as_on_call(&[&request[..], &terms].concat()).map(drop)
}
