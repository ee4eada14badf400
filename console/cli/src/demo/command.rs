//! The demo's steps about commands: one command runs and has its output released, and another is
//! rejected.

use std::fs;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use sigledger_api::Page;
use sigledger_api::command::CommandView;
use sigledger_core::status::CommandStatus;

use super::checks::{NAME, check_logged, sensor};
use super::process::wait_for;
use super::stage::{CONSOLE, SENSOR, Stage, answer, relay, tell};

const KEY: &str = "approver.key";
const CHECK: &str = "echo \"$SERVICE has $((6 * 7)) workers\"\n";
const ANSWER: &str = "nginx has 42 workers";
const SNOOP: &str = "echo 'this must never run'\n";

/// A command that has been requested.
struct Requested {
    id: String,
    link: String,
}

pub(super) fn approver(stage: &mut Stage) -> Result<()> {
    stage.run_line(&format!("command keygen --out {KEY}"))?;
    stage.run(SENSOR, &["pin", "approver.pub", "--state-dir", "sensor"], 0)?;
    wait_for("the sensor to report its approver", || {
        stage.sensor.as_mut().context("no sensor is running")?.check_running()?;
        Ok(sensor(stage)?.approvers.keys.pop())
    })?;
    check_logged(stage, "approver.pinned")?;
    tell("Only the host can pin a key, so whoever owns the console can run nothing.")
}

pub(super) fn execution(stage: &mut Stage) -> Result<()> {
    let options = ["--var", "SERVICE=nginx", "--reason", "slow replies"];
    let Requested { id, link } = request(stage, "check.sh", CHECK, &options)?;
    stage.run(CONSOLE, &["command", "approve", &link, "--key", KEY, "--yes"], 0)?;
    check_logged(stage, "command.approved")?;
    let result = wait_for_status(stage, &id, CommandStatus::AwaitingRelease)?.result;
    ensure!(result.is_some_and(|result| result.exit_code == Some(0)), "the script failed");
    check_logged(stage, "command.executed").map(drop)
}

pub(super) fn release(stage: &mut Stage) -> Result<()> {
    let id = &first(stage)?;
    let early = stage.run(CONSOLE, &["command", "output", id], 1)?;
    ensure!(!early.contains(ANSWER), "the output left before it was released");
    let held = stage.run(SENSOR, &["output", id, "--state-dir", "sensor"], 0)?;
    ensure!(held.contains(ANSWER), "the sensor holds other output");
    let Requested { link, .. } = requested(&stage.ask(&["command", "link", id])?)?;
    stage.run(CONSOLE, &["command", "release", &link, "--key", KEY, "--yes"], 0)?;
    check_logged(stage, "output.released")?;
    wait_for_status(stage, id, CommandStatus::Delivered)?;
    let fetched = stage.run(CONSOLE, &["command", "output", id], 0)?;
    ensure!(fetched.lines().next() == Some(ANSWER), "the console holds other output");
    Ok(())
}

pub(super) fn rejection(stage: &mut Stage) -> Result<()> {
    let Requested { id, link } = request(stage, "snoop.sh", SNOOP, &["--reason", "curious"])?;
    stage.run(
        CONSOLE,
        &["command", "reject", &link, "--key", KEY, "--yes", "--reason", "no need"],
        0,
    )?;
    check_logged(stage, "command.rejected")?;
    wait_for_status(stage, &id, CommandStatus::Rejected)?;
    stage.run_line("command list")
}

/// Returns the id of the first command, which is the one that ran.
pub(super) fn first(stage: &Stage) -> Result<String> {
    let commands: Page<CommandView> = stage.ask(&["command", "list"])?;
    Ok(commands.items.first().context("the ledger has no command")?.id.to_string())
}

fn request(stage: &Stage, file: &str, script: &str, options: &[&str]) -> Result<Requested> {
    fs::write(stage.path(file), script)?;
    tell(format!("$ cat {file}"))?;
    relay(script)?;
    let user = own_user()?;
    let args = ["command", "request", "--sensor", NAME, "--script", file, "--user", &user];
    let made = answer(stage.start(CONSOLE, &[&args, options, &["--json"]].concat())?)?;
    check_logged(stage, "command.requested")?;
    requested(&made)
}

fn requested(answer: &Value) -> Result<Requested> {
    let field = |name| answer[name].as_str().map(str::to_owned).context(name);
    Ok(Requested { id: field("id")?, link: field("link_url")? })
}

fn wait_for_status(stage: &mut Stage, id: &str, status: CommandStatus) -> Result<CommandView> {
    wait_for(&format!("command {id} to be {status}"), || {
        stage.sensor.as_mut().context("no sensor is running")?.check_running()?;
        let command: CommandView = stage.ask(&["command", "show", id])?;
        ensure!(
            command.status != CommandStatus::Refused,
            "the sensor refused it: {:?}",
            command.reason
        );
        Ok((command.status == status).then_some(command))
    })
}

/// Returns the name of the current user. A sensor that is not root can run scripts only as its own
/// user.
pub(super) fn own_user() -> Result<String> {
    let id = Command::new("id").arg("-un").env("PATH", "/usr/bin:/bin").output();
    let id = id.context("cannot run `id -un`")?;
    ensure!(id.status.success(), "the current user has no name to run a script as");
    Ok(String::from_utf8(id.stdout)?.trim().to_owned())
}
