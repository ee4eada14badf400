//! The list of what a change would end, shown above the form that makes the change.

use sigledger_api::withdrawal::{DependentView, Effect};
use sigledger_core::access::Role;
use sigledger_core::withdrawal::Doubt;

use crate::console::access::dependents;
use crate::console::pages::kit::{Block, Form, Table, Text, Tone};
use crate::console::pages::visitor::Visitor;

const KEEP: &str = "keep";

/// A form for a change that cannot be undone, under what it does and the list of what it ends.
pub(super) fn form_with_list(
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
pub(super) fn kept(visitor: &Visitor) -> Vec<String> {
    visitor.input.all(KEEP).map(str::to_owned).collect()
}
