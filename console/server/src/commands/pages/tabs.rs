//! The heading and tabs of the Commands section.

use sigledger_core::access::Role;
use sigledger_runtime::pages::kit::{Button, Icon, Page};
use sigledger_runtime::pages::visitor::Visitor;

/// Starts a page of the Commands section, with the tab at the path `current` selected.
pub(super) fn section(visitor: &Visitor, current: &str) -> Page {
    let tabs = [
        ("/commands", "Commands"),
        ("/commands/templates", "Templates"),
        ("/commands/preapprovals", "Pre-approvals"),
        ("/commands/approvers", "Approvers"),
    ];
    let request = Button::primary("/commands/new", "Request a command").icon(Icon::Add);
    visitor
        .page("Commands")
        .lead("Run a script on a sensor, once the approvers of its host have signed for it.")
        .actions(visitor.has(Role::Operator).then_some(request))
        .tabs(current, tabs)
        .live()
}
