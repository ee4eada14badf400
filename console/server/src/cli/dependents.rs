//! Showing what a change would end before it is made.

use std::fmt::Display;
use std::io::{self, IsTerminal};

use anyhow::{Context, Result, ensure};
use clap::Args;
use serde::Serialize;
use sigledger_api::Page;
use sigledger_api::withdrawal::{DependentView, Effect};

use super::{Session, output};

/// The options of a command that also ends the access that rests on someone or something.
#[derive(Args)]
pub(crate) struct Dependents {
    /// Spare one of the things that would end, on the record. It can be repeated
    #[arg(long, value_name = "ID")]
    pub(super) keep: Vec<String>,
    /// Only list what would end
    #[arg(long)]
    pub(super) dry_run: bool,
    /// Do not ask before ending them. With no terminal, nothing is asked
    #[arg(long, short)]
    yes: bool,
}

impl Dependents {
    /// Shows the list at `path`, and says whether the change is to be made.
    pub(super) fn review(
        &self,
        session: &Session,
        path: &str,
        query: &impl Serialize,
    ) -> Result<bool> {
        let listed = match session.client.get::<Page<DependentView>>(path, query) {
            Ok(page) => page.items,
            // A console that is overloaded or damaged still takes what withdraws trust.
            Err(error) if error.is_transient() && !self.dry_run => {
                output::remark(format!("Cannot list what this ends: {error}"));
                Vec::new()
            }
            Err(error) => return Err(error.into()),
        };
        if self.dry_run {
            let header = ["EFFECT", "ID", "WHAT", "MADE BY"];
            return session.list(listed, header, |one| self.row(one)).map(|()| false);
        }
        if !session.json {
            for [effect, id, what, maker] in listed.iter().map(|one| self.row(one)) {
                output::remark(format!("{effect:5}  {id}  {what}, made by {maker}"));
            }
        }
        let ending = listed.iter().filter(|one| self.effect(one) == "ends").count() as u64;
        if ending > 0 && !self.yes && !session.json && io::stdin().is_terminal() {
            ask(format_args!("This ends {} too. Go on?", output::count(ending, "item")))?;
        }
        Ok(true)
    }

    fn effect(&self, dependent: &DependentView) -> &'static str {
        let ids = [dependent.subject.to_string(), dependent.subject.id().to_string()];
        match dependent.effect {
            Effect::Stays => "stays",
            Effect::Ends if self.keep.iter().any(|id| ids.contains(id)) => "kept",
            Effect::Ends | Effect::AlwaysEnds => "ends",
        }
    }

    fn row(&self, dependent: &DependentView) -> [String; 4] {
        let DependentView { subject, description, made_by, .. } = dependent;
        let maker = made_by.as_deref().unwrap_or("the holder of a token");
        [self.effect(dependent).into(), subject.to_string(), description.clone(), maker.into()]
    }
}

fn ask(question: impl Display) -> Result<()> {
    output::remark(format!("{question} [y/N]"));
    let mut answer = String::new();
    io::stdin().read_line(&mut answer).context("cannot read the answer")?;
    ensure!(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"), "nothing was changed");
    Ok(())
}
