//! The subcommands that show an operator the commands, pre-approvals and code-signing keys.

use std::io::Read;

use anyhow::{Context, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;
use sigledger_api::command::{
    Blocked, BySensor, CodeKeyView, CommandView, MAX_SCRIPT_BYTES, PreapprovalView,
};
use sigledger_api::filter::join_names;
use sigledger_api::log::{Found, Search};
use sigledger_api::{ClientError, Decision};
use sigledger_core::approval::{CommandRequested, Program};
use sigledger_core::{BlobRef, Envelope, Id, Receipt, json};
use sigledger_server::commands::script::shown;

use super::address::{self, COMMANDS};
use super::sheet::Sheet;
use super::{executed, grant, review};
use crate::log::ENTRIES;
use crate::output::{self, cell, joined, time};
use crate::session::{PAGE, Session};
use crate::values::Target;

const CODE_KEYS: &str = "/api/v1/code-keys";
const MAX_REASON_CHARS: usize = 40;

#[derive(Serialize)]
struct Shown {
    #[serde(flatten)]
    command: CommandView,
    script: Option<String>,
}

pub(super) fn list(session: &Session, sensors: &[Target]) -> Result<()> {
    let mut commands: Vec<CommandView> = of_sensor(session, COMMANDS, sensors)?;
    commands.sort_by_key(|command| command.index);
    let header = ["ID", "SENSOR", "STATUS", "REQUESTED", "TEMPLATE", "OUTCOME", "REASON"];
    session.list(commands, header, |command| {
        let reason = output::shortened(command.manifest.reason.to_string(), MAX_REASON_CHARS);
        let name = command.sensor_name.as_ref().map(ToString::to_string);
        [
            command.id.to_string(),
            name.unwrap_or_else(|| command.manifest.sensor.to_string()),
            with_cause(command.status, command.blocked),
            time(command.requested_at),
            cell(command.manifest.template.as_ref()),
            cell(command.result.as_ref().map(shown::outcome)),
            reason,
        ]
    })
}

pub(super) fn show(session: &Session, id: &Id) -> Result<()> {
    let command: CommandView = session.client.get(&address::path(id, ""), &())?;
    let request: Receipt = session.client.get(&format!("{ENTRIES}/{}", command.index), &())?;
    let request: CommandRequested =
        json::typed(&Envelope::parse(request.entry.as_bytes())?.body()["data"])?;
    let script = script(session, request.script, &command.manifest.program)?;
    if session.json {
        return output::json(&Shown { command, script: script.ok() });
    }
    let mut sheet = Sheet::default();
    review::progress(&mut sheet, &command);
    review::request(&mut sheet, &command, script.as_deref());
    if let Some(claim) = &command.result {
        sheet.say("");
        executed::describe(&mut sheet, claim);
    }
    sheet.print(false)
}

pub(super) fn grants(session: &Session, sensors: &[Target]) -> Result<()> {
    let grants = of_sensor(session, "/api/v1/preapprovals", sensors)?;
    let header =
        ["ID", "SENSOR", "TEMPLATE", "STATUS", "LEVEL", "USED", "EXPIRES", "SIGNERS", "PATTERNS"];
    session.list_named(
        grants,
        header,
        |PreapprovalView { id, status, blocked, terms, signers, used }, names| {
            [
                id.to_string(),
                names.with_id("sensor", &terms.sensor),
                terms.template.to_string(),
                with_cause(status, *blocked),
                grant::level_name(terms.level).to_owned(),
                format!("{used} of {}", terms.runs),
                time(terms.expires_at),
                cell(joined(
                    signers
                        .iter()
                        .flat_map(|signed| &signed.approver)
                        .map(|id| names.of("approver", id)),
                )),
                cell(joined(
                    terms.patterns.iter().map(|(name, pattern)| format!("{name}={pattern}")),
                )),
            ]
        },
    )
}

pub(super) fn code_keys(session: &Session) -> Result<()> {
    let header = ["ID", "STATUS", "ENTRY", "FINGERPRINT"];
    session.list(session.all(CODE_KEYS)?, header, |view: &CodeKeyView| {
        [
            view.id.to_string(),
            if view.active { "active" } else { "retired" }.to_owned(),
            view.index.to_string(),
            view.key.fingerprint().to_string(),
        ]
    })
}

pub(super) fn rotate_code_key(session: &Session, decision: &Decision) -> Result<()> {
    session.change(CODE_KEYS, decision, "Rotated the code-signing key")
}

/// Fetches the entries of type `kind` about a command.
pub(super) fn entries(session: &Session, command: &Id, kind: &str) -> Result<Vec<Found>> {
    let subject = Some(format!("command:{command}"));
    let search = Search { subject, kind: Some(kind.to_owned()), ..Search::default() };
    Ok(session.client.get::<sigledger_api::Page<Found>>(ENTRIES, &search)?.items)
}

/// Downloads a program's script and checks it against its digest. The inner error is the console's
/// reason for not having the script.
pub(super) fn script(
    session: &Session,
    address: BlobRef,
    program: &Program,
) -> Result<Result<String, String>> {
    let fetched = blob(session, address, MAX_SCRIPT_BYTES);
    let refusal = fetched.as_ref().err().and_then(|error| error.downcast_ref());
    if let Some(ClientError::Refused(problem)) = refusal
        && problem.code == "not_found"
    {
        return Ok(Err(problem.detail.clone()));
    }
    let script = fetched?;
    review::check_script(program, &script)?;
    Ok(Ok(String::from_utf8(script)?))
}

/// Downloads a blob without checking it. A blob that is longer than `max_bytes` bytes is cut short, so
/// it will fail the caller's check of its digest.
pub(super) fn blob(session: &Session, address: BlobRef, max_bytes: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let stream = session.client.download(&format!("/log/blobs/{}", address.hex()))?;
    stream.take(max_bytes as u64 + 1).read_to_end(&mut bytes).context("the download broke off")?;
    Ok(bytes)
}

fn with_cause(status: impl std::fmt::Display, blocked: Option<Blocked>) -> String {
    blocked.map_or_else(|| status.to_string(), |blocked| format!("{status} ({})", blocked.cause()))
}

fn of_sensor<T: DeserializeOwned>(
    session: &Session,
    path: &str,
    sensors: &[Target],
) -> Result<Vec<T>> {
    let sensor = join_names(sensors);
    session.pages(path, |cursor| BySensor { sensor: sensor.clone(), cursor, limit: Some(PAGE) })
}
