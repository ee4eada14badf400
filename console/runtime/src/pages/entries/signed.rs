//! The mark that says who signed an entry.

use sigledger_core::Entry;
use sigledger_views::{Attribution, Backing};

use super::path_of;
use crate::pages::kit::{Text, Tone};
use crate::pages::visitor::Visitor;

/// Says who signed an entry, with a link to the proposal, or else that the entry rests on the
/// console's word. An entry about a proposal gets the link alone. It is `None` for an entry that is
/// not in an operator's name.
pub fn signed(visitor: &Visitor, entry: &Entry) -> Option<Text> {
    let body = entry.body();
    let signed = Attribution::of(body, Some(visitor.view.state()), &visitor.names());
    match (&signed.proposal, signed.assurance) {
        (Some(id), _) => {
            Some(Text::plain("\u{2713} ") + Text::link(format!("/proposals/{id}"), &signed))
        }
        _ if is_about_proposal(entry) => {
            Some(Text::link(path_of(visitor, &body.subject), "see the proposal"))
        }
        (None, Some(Backing::UnsignedGrant)) => Some(Text::badge(Tone::Neutral, &signed)),
        (None, assurance) => assurance.map(|_| Text::muted(&signed)),
    }
}

/// Whether the entry only makes, signs or rejects a proposal. It changes no trust by itself.
pub(super) fn is_about_proposal(entry: &Entry) -> bool {
    entry.body().subject.kind() == "proposal"
}
