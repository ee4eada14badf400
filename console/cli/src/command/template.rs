//! `sigledger command template`: publishes, lists and shows templates.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Subcommand;
use serde::Serialize;
use sigledger_api::Client;
use sigledger_api::command::{NewTemplate, TemplateView};
use sigledger_core::approval::Variable;
use sigledger_core::spelling::named;
use sigledger_core::{Envelope, Id, Receipt};
use sigledger_runtime::values::span;

use super::request::RunOptions;
use super::sheet::Sheet;
use super::{review, status};
use crate::output::{self, cell, joined};
use crate::session::Session;

const TEMPLATES: &str = "/api/v1/templates";

#[derive(Subcommand)]
pub(super) enum Action {
    /// Publish the next version of a template
    #[command(after_help = "Example:
  sigledger command template publish restart --script restart.sh --var UNIT --user root")]
    Publish {
        /// The template's name
        name: Id,
        /// The script, or - for standard input
        #[arg(long, value_name = "FILE")]
        script: PathBuf,
        /// An environment variable that each request must give
        #[arg(long, value_name = "NAME")]
        var: Vec<Variable>,
        #[command(flatten)]
        run_options: RunOptions,
    },
    /// List the newest version of each template
    #[command(after_help = "Example:\n  sigledger command template list")]
    List,
    /// Show a template, with its script
    #[command(after_help = "Example:\n  sigledger command template show restart --version 1")]
    Show {
        /// The template's name
        name: Id,
        /// The version [default: the newest]
        #[arg(long, value_name = "N")]
        version: Option<u64>,
    },
}

#[derive(Serialize)]
struct Shown {
    #[serde(flatten)]
    view: TemplateView,
    script: Option<String>,
}

impl Action {
    pub(super) fn run(self, session: &Session) -> Result<()> {
        match self {
            Self::Publish { name, script, var, run_options } => {
                let variables = Some(var.into_iter().collect());
                publish(
                    session,
                    &name,
                    &NewTemplate { script: run_options.script(&script)?, variables },
                )
            }
            Self::List => {
                let header = ["NAME", "NEWEST", "INTERPRETER", "USER", "TIMEOUT", "VARIABLES"];
                session.list(session.all(TEMPLATES)?, header, |TemplateView { name, template }| {
                    [
                        name.to_string(),
                        template.version.to_string(),
                        template.program.interpreter.to_string(),
                        template.program.user.to_string(),
                        span(template.program.timeout_seconds),
                        cell(joined(&template.variables)),
                    ]
                })
            }
            Self::Show { name, version } => show(session, &name, version),
        }
    }
}

fn publish(session: &Session, name: &Id, new: &NewTemplate) -> Result<()> {
    let path = Client::path(TEMPLATES, name.as_str(), "/versions");
    let receipt: Receipt = session.append(&path, new)?;
    if session.json {
        return output::json(&receipt);
    }
    let entry = Envelope::parse(receipt.entry.as_bytes())?;
    let version = &entry.body()["data"]["version"];
    output::line(format!("Published version {version} of {name} (entry {}).", receipt.index))
}

fn show(session: &Session, name: &Id, version: Option<u64>) -> Result<()> {
    let view: TemplateView = match version {
        Some(version) => {
            let path = Client::path(TEMPLATES, name.as_str(), &format!("/versions/{version}"));
            session.client.get(&path, &())?
        }
        None => {
            let all = session.all::<TemplateView>(TEMPLATES)?;
            let mut found = named(name.as_str(), all, |view| Some(view.name.as_str()));
            let names = joined(found.iter().map(|view| &view.name)).unwrap_or_default();
            ensure!(found.len() < 2, "several templates are named {name}; give one of {names}");
            found.pop().with_context(|| format!("there is no template {name}"))?
        }
    };
    let template = &view.template;
    let script = status::script(session, template.blob, &template.program)?;
    if session.json {
        return output::json(&Shown { view, script: script.ok() });
    }
    let mut sheet = Sheet::default();
    sheet.fact("Template", format!("{name} version {}", template.version));
    let (reads, changes) = (template.data_access.as_ref(), template.side_effects.as_ref());
    review::program(&mut sheet, &template.program, reads, changes);
    sheet.fact("Variables", cell(joined(&template.variables)));
    sheet.script(script.as_deref());
    sheet.print(false)
}
