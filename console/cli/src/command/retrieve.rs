//! `sigledger command output`: fetches released output. Nothing is written until both streams have
//! been checked against the sensor's signature.

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use clap::Args;
use serde_json::json;
use sigledger_api::command::{CommandView, MAX_OUTPUT_BYTES};
use sigledger_core::approval::{CommandExecuted, SALT_BYTES};
use sigledger_core::status::CommandStatus;
use sigledger_core::{BlobRef, Digest, EventType, Id};
use sigledger_host as host;
use sigledger_server::commands::script::shown;

use super::{address, executed, status};
use crate::origin::origin_of;
use crate::output;
use crate::session::Session;

#[derive(Args)]
#[command(after_help = "Examples:
  sigledger command output 5d41402abc4b2a76
  sigledger command output 5d41402abc4b2a76 --out results")]
pub(super) struct Retrieve {
    /// The command's id
    #[arg(value_parser = address::parse_id)]
    id: Id,
    /// Write its standard error, instead of its standard output
    #[arg(long, conflicts_with = "out")]
    stderr: bool,
    /// Save both, as the new files stdout and stderr in this folder
    #[arg(long, value_name = "DIR", value_parser = crate::export::out_in(sigledger_views::FOLDER))]
    out: Option<PathBuf>,
}

impl Retrieve {
    pub(super) fn run(self, session: &Session) -> Result<()> {
        let id = &self.id;
        let command: CommandView = session.client.get(&address::path(id, ""), &())?;
        let manifest = &command.manifest;
        ensure!(manifest.command == *id, "the console sent command {}", manifest.command);
        let Some(delivered) = &command.delivered else {
            let status = command.status;
            if let Some(blocked) = command.blocked {
                bail!("{}", shown::blocked(status, blocked));
            }
            bail!("command {id} is {status}: {}", why_not(status));
        };
        let entry = status::entries(session, id, CommandExecuted::NAME)?.pop();
        let entry =
            entry.context("the console has no statement of the sensor about this output")?;
        let claim = executed::check(&entry.entry, manifest, &origin_of(session)?)?;
        let signed = claim.output.context("the sensor signed that there is no output")?;
        let stdout = stream(session, "stdout", delivered.stdout, signed.stdout)?;
        let stderr = stream(session, "stderr", delivered.stderr, signed.stderr)?;
        let streams = [("stdout", &stdout[..]), ("stderr", &stderr[..])];

        if let Some(folder) = &self.out {
            save(folder, streams)?;
        }
        if session.json {
            let mut shown = json!({ "id": id, "result": claim });
            for (name, bytes) in streams {
                match (&self.out, str::from_utf8(bytes)) {
                    (Some(folder), _) => {
                        shown[format!("{name}_file")] = folder.join(name).to_string_lossy().into();
                    }
                    (None, Ok(text)) => shown[name] = text.into(),
                    (None, Err(_)) => {
                        shown[format!("{name}_base64")] = BASE64_STANDARD.encode(bytes).into();
                    }
                }
            }
            return output::json(&shown);
        }
        if claim.truncated {
            output::remark(
                "warning: the output is truncated: it passed the size limit, or was left open",
            );
        }
        output::remark(format!(
            "Sensor {} signed this output: {}, {} bytes of stdout and {} of stderr.",
            output::named(command.sensor_name.as_ref(), &claim.sensor),
            shown::outcome(&claim),
            stdout.len(),
            stderr.len()
        ));
        if !stderr.is_empty() && !self.stderr && self.out.is_none() {
            output::remark(format!(
                "To read its standard error, run `sigledger command output {id} --stderr`."
            ));
        }
        let chosen = if self.stderr { &stderr } else { &stdout };
        match &self.out {
            Some(folder) => {
                output::line(format!("Saved stdout and stderr in {}.", folder.display()))
            }
            None if io::stdout().is_terminal() => output::raw(shown::stream(chosen)),
            None => output::raw(chosen),
        }
    }
}

/// Downloads one output stream, checks it against the digest that the sensor signed, and returns it
/// without its salt.
fn stream(session: &Session, name: &str, address: BlobRef, signed: Digest) -> Result<Vec<u8>> {
    let mut salted = status::blob(session, address, SALT_BYTES + MAX_OUTPUT_BYTES)?;
    let found = Digest::of(&salted);
    ensure!(
        found == signed && salted.len() >= SALT_BYTES,
        "the console's copy of {name} was altered: the sensor signed {signed}, and it has {found}"
    );
    salted.drain(..SALT_BYTES);
    Ok(salted)
}

/// Explains why a command with this status has no output to fetch.
fn why_not(status: CommandStatus) -> &'static str {
    match status {
        CommandStatus::AwaitingApproval | CommandStatus::Approved | CommandStatus::Dispatched => {
            "its sensor has not reported running it"
        }
        CommandStatus::AwaitingRelease => {
            "its output is not released yet, and stays on the sensor until it is"
        }
        CommandStatus::Released => "its sensor has yet to hand the output over; try again shortly",
        CommandStatus::Withheld => "its output will not leave the sensor",
        CommandStatus::Rejected
        | CommandStatus::Refused
        | CommandStatus::Expired
        | CommandStatus::CannotRun => "it did not run",
        CommandStatus::Executed | CommandStatus::Delivered => "it has no output",
    }
}

fn save(folder: &Path, streams: [(&str, &[u8]); 2]) -> Result<()> {
    for path in streams.map(|(name, _)| folder.join(name)) {
        ensure!(path.symlink_metadata().is_err(), "{} exists; nothing was saved", path.display());
    }
    let write = |(name, bytes)| host::write_durably(&folder.join::<&str>(name), bytes, 0o600);
    host::create_private_dir(folder)
        .and_then(|()| streams.into_iter().try_for_each(write))
        .with_context(|| format!("cannot write in {}", folder.display()))
}
