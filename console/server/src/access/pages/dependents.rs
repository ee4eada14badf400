//! The list of what a change would end, shown above the form that makes the change.

use sigledger_api::withdrawal::{DependentView, Effect, Removal, Revocation};
use sigledger_core::access::Role;
use sigledger_core::withdrawal::Doubt;
use sigledger_runtime::http::{Answer, Body};
use sigledger_runtime::pages::kit::{Block, Field, Form, Table, Text, Tone};
use sigledger_runtime::pages::settings::decision;
use sigledger_runtime::pages::visitor::Visitor;

use crate::access::dependents;

const KEEP: &str = "keep";

/// A form for a change that cannot be undone, under what it does and the list of what it ends.
pub(crate) fn form_with_list(
    visitor: &Visitor,
    doubts: Vec<Doubt>,
    what_follows: &str,
    form: Form,
) -> Vec<Block> {
    let listed = dependents::list(&visitor.view, visitor.now(), doubts);
    let row = |one: &DependentView| {
        let effect = match one.effect {
            Effect::Ends if visitor.has(Role::Admin) => {
                form.check(KEEP, &one.subject, format!("Keep {}", one.description)) + " keep it"
            }
            Effect::Ends => Text::badge(Tone::Bad, "ends"),
            Effect::AlwaysEnds => Text::badge(Tone::Bad, "always ends"),
            Effect::Stays => Text::badge(Tone::Neutral, "stays"),
        };
        let what = Text::plain(&one.description).then(Text::code(&one.subject));
        [what, Text::or(one.made_by.clone(), "the sensor"), effect]
    };
    let mut blocks = vec![Block::text(what_follows)];
    if !listed.is_empty() {
        blocks.push(Block::text("This access ends too. What you keep is recorded in the ledger."));
        blocks.push(Table::new(["What", "Made by", "Effect"], listed.iter().map(row), "").into());
    }
    blocks.push(form.danger().into());
    blocks
}

/// The ids whose boxes were ticked.
pub(crate) fn kept(visitor: &Visitor) -> Vec<String> {
    visitor.input.all(KEEP).map(str::to_owned).collect()
}

/// Like [`irreversible_form`], for a change that also ends the access that rests on someone or something.
pub(crate) fn ending(
    visitor: &Visitor,
    doubts: Vec<Doubt>,
    [title, what_follows, button]: [&str; 3],
    action: String,
) -> Block {
    let is_compromise = |doubt: &Doubt| {
        matches!(doubt, Doubt::OperatorCompromised(_) | Doubt::ApiKeyCompromised(_))
    };
    let flag = doubts.iter().any(is_compromise).then(|| Field::hidden("compromised", "yes"));
    let form = Form::post(action, flag.into_iter().chain([Field::reason()]), button);
    Block::folded(title, form_with_list(visitor, doubts, what_follows, form))
}

pub(crate) fn removal(visitor: &Visitor) -> Answer<Body<Removal>> {
    Ok(Body(Removal { reason: decision(visitor)?.0.reason, keep: kept(visitor) }))
}

pub(crate) fn revocation(visitor: &Visitor) -> Answer<Body<Revocation>> {
    let Removal { reason, keep } = removal(visitor)?.0;
    Ok(Body(Revocation { reason, keep, compromised: visitor.input.flag("compromised") }))
}
