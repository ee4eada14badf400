//! Shows which keys, tokens and commands a change would end, before the change is made.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::slice;

use anyhow::{Result, bail, ensure};
use clap::Args;
use serde::Serialize;
use sigledger_api::Page;
use sigledger_api::withdrawal::{DependentView, Effect, Revocation};
use sigledger_core::text::counted;
use sigledger_runtime::values;

use crate::session::Session;
use crate::several::one_by_one;
use crate::values::Target;
use crate::{consent, output};

/// The options of a command that also ends the access that rests on someone or something.
#[derive(Args)]
pub(crate) struct Dependents {
    /// Spare one of the things that would end, on the record. It can be repeated
    #[arg(long, value_name = "ID", value_delimiter = ',')]
    pub(super) keep: Vec<String>,
    /// Only list what would end
    #[arg(long)]
    pub(super) dry_run: bool,
    /// Do not ask before ending them. With no terminal, nothing is asked
    #[arg(long, short)]
    yes: bool,
}

impl Dependents {
    /// Shows the dependents that the route `path` lists. Returns whether to go on with the change,
    /// which is false for a dry run.
    pub(super) fn review(
        &self,
        session: &Session,
        path: &str,
        query: &impl Serialize,
    ) -> Result<bool> {
        self.review_all(session, &[path.to_owned()], query)
    }

    /// Like [`Self::review`], for a change to several subjects, each with its own route.
    pub(super) fn review_all(
        &self,
        session: &Session,
        paths: &[String],
        query: &impl Serialize,
    ) -> Result<bool> {
        ensure!(self.keep.is_empty() || paths.len() == 1, "--keep goes with one subject at a time");
        let mut listed = Vec::new();
        for path in paths {
            match session.client.get::<Page<DependentView>>(path, query) {
                Ok(page) => listed.extend(page.items),
                // An overloaded or damaged console still accepts a change that withdraws trust, so
                // a missing list must not stop the change.
                Err(error) if error.is_transient() && !self.dry_run => {
                    output::remark(format!("Cannot list what this ends: {error}"));
                    break;
                }
                Err(error) => return Err(error.into()),
            }
        }
        // What rests on several of the subjects is listed once, and ends if any of them ends it.
        listed.sort_by_key(|one| one.effect == Effect::Stays);
        let mut seen = BTreeSet::new();
        listed.retain(|one| seen.insert(one.subject.clone()));
        if self.dry_run {
            let is_kept = |id: &&String| {
                listed.iter().any(|one| is_named(one, id) && one.effect == Effect::Ends)
            };
            if let Some(id) = self.keep.iter().find(|id| !is_kept(id)) {
                bail!("cannot keep {id:?}: it is not the id of anything whose effect is \"ends\"");
            }
            let header = ["EFFECT", "ID", "WHAT", "MADE BY"];
            return session.list(listed, header, |one| self.row(one)).map(|()| false);
        }
        if !session.json {
            for [effect, id, what, maker] in listed.iter().map(|one| self.row(one)) {
                output::remark(format!("{effect:11}  {id}  {what}, made by {maker}"));
            }
        }
        let ending = listed.iter().filter(|one| self.effect(one).ends_with("ends")).count() as u64;
        if ending > 0 && !self.yes && !session.json {
            consent::ask_if_at_terminal(format_args!(
                "This ends {} too. Go on?",
                counted(ending, "item")
            ))?;
        }
        Ok(true)
    }

    fn effect(&self, dependent: &DependentView) -> &'static str {
        match dependent.effect {
            Effect::Stays => "stays",
            Effect::Ends if self.keep.iter().any(|id| is_named(dependent, id)) => "kept",
            Effect::Ends => "ends",
            Effect::AlwaysEnds => "always ends",
        }
    }

    fn row(&self, dependent: &DependentView) -> [String; 4] {
        let DependentView { subject, description, made_by, .. } = dependent;
        let maker = made_by.as_deref().unwrap_or("the holder of a token");
        [self.effect(dependent).into(), subject.to_string(), description.clone(), maker.into()]
    }
}

fn is_named(dependent: &DependentView, id: &str) -> bool {
    dependent.subject.to_string() == id || dependent.subject.id().as_str() == id
}

/// Ends the access of these operators or API keys. A compromise needs a commit for each of them.
pub(super) fn revoke(
    session: &Session,
    route: (&str, &str),
    subjects: &[Target],
    revocation: &Revocation,
    done: &str,
) -> Result<()> {
    let change = |some: &[Target]| {
        session.change_all(route, some, revocation, |who| format!("{done} {who}"))
    };
    if !revocation.compromised {
        return change(subjects);
    }
    one_by_one(subjects, |subject| {
        change(slice::from_ref(subject)).map(|()| suggest_review(session, subject))
    })
}

/// After a compromise, prints how to list the actor's other changes, which a person must review.
fn suggest_review(session: &Session, actor: impl Display) {
    if !session.json {
        let actor = values::quoted(&actor.to_string());
        output::remark("Enrolled sensors, roles, providers and settings stay as they are.");
        output::remark(format!(
            "See what else it changed with: sigledger log list --actor {actor}"
        ));
    }
}
