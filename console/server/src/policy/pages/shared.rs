//! The paths, tabs and links that the policy pages share.

use sigledger_api::policy::PolicyView;
use sigledger_core::Id;
use sigledger_core::access::Role;
use sigledger_runtime::pages::kit::{Page, Text};
use sigledger_runtime::pages::visitor::Visitor;

// These paths have a `-` in them, because a policy may itself be called `keys` or `publish`.
pub(super) const KEYS: &str = "/policies/-/keys";
pub(super) const PUBLISH: &str = "/policies/-/publish";

/// Starts a page of the Policies section, with the tab at the path `current` selected.
pub(super) fn section(visitor: &Visitor, current: &str) -> Page {
    let publish = visitor.has(Role::Operator).then_some((PUBLISH, "Publish a version"));
    visitor
        .page("Policies")
        .tabs(current, [("/policies", "Policies"), (KEYS, "Keys")].into_iter().chain(publish))
}

/// Starts the page of one policy, with `tab` selected.
pub(super) fn frame(visitor: &Visitor, policy: &PolicyView, tab: &str) -> Page {
    let path = format!("/policies/{}", policy.name);
    let compare = (policy.versions.len() > 1).then_some(("/diff", "Compare"));
    let tabs = [("", "Roll-out"), ("/versions", "Versions")].into_iter().chain(compare);
    let page = visitor.page(&policy.name).under("/policies", "Policies");
    page.tabs(&format!("{path}{tab}"), tabs.map(|(tab, name)| (format!("{path}{tab}"), name)))
}

pub(super) fn version_link(policy: &Id, version: u64) -> Text {
    Text::link(
        format!("/policies/{policy}/versions/{version}"),
        format_args!("{policy} v{version}"),
    )
}
