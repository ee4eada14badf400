//! The tabs of the Commands section.

use sigledger_core::access::Role;
use sigledger_runtime::pages::kit::Page;
use sigledger_runtime::pages::visitor::Visitor;

/// Starts a page of the Commands section, with the tab at the path `current` selected.
pub(super) fn section(visitor: &Visitor, current: &str) -> Page {
    let tabs = [
        ("/commands", "Commands"),
        ("/commands/templates", "Templates"),
        ("/commands/preapprovals", "Pre-approvals"),
    ];
    let request = visitor.has(Role::Operator).then_some(("/commands/new", "Request a command"));
    visitor.page("Commands").tabs(current, tabs.into_iter().chain(request))
}
