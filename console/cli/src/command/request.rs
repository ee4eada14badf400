//! `sigledger command request` and `link`: ask to run a script, and print the link for approvers.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::{ArgGroup, Args};
use serde_json::json;
use sigledger_api::command::{CreatedCommand, Link, NewCommand, Script};
use sigledger_api::fleet::SensorView;
use sigledger_core::approval::{Interpreter, Variable};
use sigledger_core::{Id, Reason};
use sigledger_runtime::values::seconds;
use sigledger_server::commands::script::{self, MAX_FILE_BYTES, assignment, by_name};

use super::address::{self, COMMANDS};
use crate::output::{self, time};
use crate::sensor::SENSORS;
use crate::session::Session;
use crate::several::one_by_one;
use crate::values::Target;

#[derive(Args)]
#[command(group(ArgGroup::new("source").args(["script", "template"]).required(true)))]
#[command(after_help = "Examples:
  sigledger command request --sensor web-1 --script disk.sh --reason 'disk alert' > link.txt
  sigledger command request --sensor web-1 --template restart --var UNIT=nginx --reason 'it hangs'")]
pub(super) struct Request {
    /// The id or name of the sensor that is to run it. Several sensors each get a command and a link
    #[arg(long, value_delimiter = ',', required = true)]
    sensor: Vec<Target>,
    /// The script, or - for standard input
    #[arg(long, value_name = "FILE")]
    script: Option<PathBuf>,
    /// A published template, which also fixes how it runs and what is declared
    #[arg(long, value_name = "NAME", conflicts_with = "RunOptions")]
    template: Option<Id>,
    /// The template's version [default: the newest]
    #[arg(long, value_name = "N", conflicts_with = "script")]
    version: Option<u64>,
    /// An environment variable. It goes into the ledger, for ever
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    var: Vec<(Variable, String)>,
    /// Why, for the approver. It goes into the ledger, for ever
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    reason: Reason,
    /// How long it may wait for its approval [default, and at most: 7d]
    #[arg(long, value_name = "TIME", value_parser = seconds)]
    ttl: Option<u64>,
    #[command(flatten)]
    run_options: RunOptions,
}

// The options that say how a script runs, and what its author declares about it.
#[derive(Args)]
pub(super) struct RunOptions {
    /// What the script reads
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    data_access: Option<Reason>,
    /// What the script changes
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    side_effects: Option<Reason>,
    /// When to end it [default: 5m]
    #[arg(long, value_name = "TIME", value_parser = seconds)]
    timeout: Option<u64>,
    /// The user to run it as [default: nobody]
    #[arg(long)]
    user: Option<Id>,
    /// The program that is given the script [default: the one in its #! line, or /bin/sh]
    #[arg(long, value_name = "PATH")]
    interpreter: Option<Interpreter>,
}

impl Request {
    pub(super) fn run(self, session: &Session) -> Result<()> {
        let new = NewCommand {
            sensor: String::new(),
            script: self.script.map(|file| self.run_options.script(&file)).transpose()?,
            template: self.template,
            version: self.version,
            variables: Some(by_name(self.var, "--var")?),
            reason: self.reason,
            ttl_seconds: self.ttl,
        };
        one_by_one(&self.sensor, |sensor| {
            create(session, &NewCommand { sensor: sensor.to_string(), ..new.clone() })
        })
    }
}

fn create(session: &Session, new: &NewCommand) -> Result<()> {
    let CreatedCommand { id, link, receipt } = session.append(COMMANDS, new)?;
    warn_without_approvers(session, &new.sensor);
    if session.json {
        let (url, expires_at) = (url(session, &link), link.expires_at);
        return output::json(
            &json!({ "id": id, "link_url": url, "link_expires_at": expires_at, "receipt": receipt }),
        );
    }
    output::remark(format!("Requested command {id} on {} (entry {}).", new.sensor, receipt.index));
    print(session, &link)
}

/// Warns if nobody can approve a command for the sensor, as after a reinstall.
fn warn_without_approvers(session: &Session, sensor: &str) {
    // The command has been requested, so a failure to look must not hide its link.
    let path = sigledger_api::Client::path(SENSORS, sensor, "");
    if let Ok(SensorView { approvers, .. }) = session.client.get(&path, &())
        && approvers.keys.is_empty()
        && !approvers.operator_only
    {
        output::remark(format!(
            "warning: {sensor} has no pinned approver, so nobody can approve this yet. Run \
             `sigledger-sensor pin FILE --name NAME` on its host. A re-enrolled host needs its \
             approvers pinned again."
        ));
    }
}

impl RunOptions {
    pub(super) fn script(self, file: &Path) -> Result<Script> {
        let Self { data_access, side_effects, timeout, user, interpreter } = self;
        let text =
            read(file).with_context(|| format!("cannot use the script {}", file.display()))?;
        Ok(Script { text, interpreter, user, timeout_seconds: timeout, data_access, side_effects })
    }
}

/// Runs `sigledger command link`, which prints a fresh link for a command's approvers.
pub(super) fn link(session: &Session, id: &Id) -> Result<()> {
    let link: Link = session.client.get(&address::path(id, "/link"), &())?;
    if session.json {
        let url = url(session, &link);
        return output::json(
            &json!({ "id": id, "link_url": url, "link_expires_at": link.expires_at }),
        );
    }
    print(session, &link)
}

fn url(session: &Session, link: &Link) -> String {
    format!("{}{}", session.url, link.path)
}

fn print(session: &Session, link: &Link) -> Result<()> {
    output::line(url(session, link))?;
    output::remark(format!(
        "Send the link to an approver, for `sigledger command approve LINK --key FILE`. Whoever \
         has it can read the script until {}.",
        time(link.expires_at)
    ));
    Ok(())
}

fn read(file: &Path) -> Result<String> {
    let source: Box<dyn Read> =
        if file == Path::new("-") { Box::new(io::stdin()) } else { Box::new(File::open(file)?) };
    let mut bytes = Vec::new();
    source.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    script::decode(&bytes)
}
