//! The last step before a page is rendered. It gives each form its hidden fields, puts back what was
//! typed, shows a refusal in the form that caused it, and leaves one primary button.

use std::collections::HashSet;

use sigledger_core::Digest;

use super::block::{Action, Block, Dialog, Table};
use super::field::Field;
use super::form::{Form, TYPED};
use super::input::Input;
use super::text::{Span, Tone};
use crate::http::Refusal;
use crate::pages::private_key;

/// More than any form has. It keeps a made-up list from repeating a large field without end.
const MAX_STRANDED_FIELDS: usize = 16;

/// Each method returns whether the refusal is now shown inside the part that it was given, so that
/// the dialogs and folds around that part can be opened.
pub(super) struct Completion<'a> {
    /// The fields that every posted form gets, if the visitor is signed in.
    pub(super) hidden: Option<&'a [(&'static str, String)]>,
    pub(super) input: Option<&'a Input>,
    /// The refusal, until a form has taken it.
    pub(super) error: &'a mut Option<Refusal>,
    pub(super) has_primary: bool,
    pub(super) dialog_ids: HashSet<String>,
    /// The name of the dialog that the query asks for, until one has it.
    pub(super) asked: Option<&'a str>,
}

impl Completion<'_> {
    pub(super) fn blocks(&mut self, blocks: &mut [Block]) -> bool {
        blocks.iter_mut().fold(false, |any, block| self.block(block) | any)
    }

    /// Returns what was typed into a refused form that the page no longer has.
    pub(super) fn stranded_input(&self) -> Option<Block> {
        let input = self.input.filter(|input| input.is_posted() && self.error.is_some())?;
        private_key::check_form(input).ok()?;
        // Only the form's own list says which of its fields are not secrets.
        let fields = input.all(TYPED).filter_map(|field| field.split_once(':'));
        let filled = fields.filter(|(name, _)| input.flag(name)).take(MAX_STRANDED_FIELDS);
        let shown = |(name, label)| [Block::text(label), Block::Secret(input.typed(name).into())];
        let blocks: Vec<_> = filled.flat_map(shown).collect();
        (!blocks.is_empty()).then(|| Block::card("What you typed", blocks))
    }

    /// Returns a notice if a link asked for a dialog that the page does not offer.
    pub(super) fn missing_dialog(&self) -> Option<Block> {
        self.asked.map(|_| Block::notice(Tone::Neutral, "That action is not available here now."))
    }

    fn block(&mut self, block: &mut Block) -> bool {
        match block {
            Block::Card(_, blocks)
            | Block::Columns(blocks)
            | Block::Row(blocks)
            | Block::Live { blocks, .. } => self.blocks(blocks),
            Block::Folded { open, blocks, .. } => {
                let has_refusal = self.blocks(blocks);
                *open |= has_refusal;
                has_refusal
            }
            Block::Buttons(buttons) => {
                buttons
                    .iter_mut()
                    .for_each(|link| link.style.yield_to_first(&mut self.has_primary));
                false
            }
            Block::Actions(actions) => self.actions(actions),
            Block::Table(table) => self.table(table),
            Block::Form(form) => self.form(form, true),
            _ => false,
        }
    }

    fn actions(&mut self, actions: &mut [Action]) -> bool {
        actions.iter_mut().fold(false, |any, action| {
            any | match action {
                Action::Link(link) => {
                    link.style.yield_to_first(&mut self.has_primary);
                    false
                }
                Action::Dialog(dialog) => self.dialog(dialog),
                // Such a form is only a button, perhaps in a closed menu, so the page shows its refusal.
                Action::Form(form) => self.form(form, false),
            }
        })
    }

    fn dialog(&mut self, dialog: &mut Dialog) -> bool {
        dialog.style.yield_to_first(&mut self.has_primary);
        let on_page = std::mem::replace(&mut self.has_primary, false);
        let has_refusal = self.blocks(&mut dialog.blocks);
        self.has_primary = on_page;
        dialog.open = has_refusal | self.asked.take_if(|name| dialog.name == Some(name)).is_some();

        // The id must be the same at each refresh, so it comes from what the dialog is about.
        let form = dialog.blocks.iter().find_map(|block| match block {
            Block::Form(form) => Some(&form.id),
            _ => None,
        });
        let mut seed = Digest::of(form.unwrap_or(&dialog.title).as_bytes());
        while dialog.id.is_empty() || !self.dialog_ids.insert(dialog.id.clone()) {
            (dialog.id, seed) = (format!("d{}", hex::encode(&seed.0[..6])), Digest::of(&seed.0));
        }
        has_refusal
    }

    fn table(&mut self, table: &mut Table) -> bool {
        let mut has_refusal = false;
        for row in &mut table.rows {
            for span in row.cells.iter_mut().flat_map(|cell| &mut cell.0) {
                if let (Span::Check { name, value, on, .. }, Some(input)) = (span, self.input) {
                    *on = input.all(name).any(|ticked| ticked == value);
                }
            }
            has_refusal |= self.actions(&mut row.menu);
        }
        has_refusal
    }

    fn form(&mut self, form: &mut Form, shows_refusal: bool) -> bool {
        let choices = form.choices.iter_mut().map(|(.., style)| style);
        for style in [&mut form.style].into_iter().chain(choices) {
            style.yield_to_first(&mut self.has_primary);
        }
        if let Some(hidden) = self.hidden.filter(|_| form.posts) {
            let hidden = hidden.iter().map(|(name, value)| Field::hidden(name, value));
            form.fields.extend(form.typed_fields());
            form.fields.extend(hidden.chain([Field::hidden(Form::WHICH, &form.id)]));
        }
        match (self.input, &*self.error) {
            _ if !shows_refusal => return false,
            (Some(input), refusal) if form.is_source_of(input) => {
                if !refusal.as_ref().is_some_and(private_key::was_sent) {
                    form.fill(input);
                }
            }
            (None, Some(refusal)) if form.fields.iter().any(|field| field.is_at_fault(refusal)) => {
            }
            _ => return false,
        }
        self.error.take().inspect(|refusal| form.refuse(refusal)).is_some()
    }
}
