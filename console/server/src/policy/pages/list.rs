//! The list of policies.

use std::collections::BTreeMap;

use sigledger_core::Id;
use sigledger_core::access::Role;
use sigledger_runtime::http::Answer;
use sigledger_runtime::pages::kit::{Page, Table, Text, Tone};
use sigledger_runtime::pages::visitor::Visitor;

use super::shared::{KEYS, PUBLISH, section, version_link};
use super::{keys, rollout};
use crate::fleet::pages::policy_tone;

pub(super) async fn show(visitor: Visitor) -> Answer<Page> {
    let policies = visitor.view.state().policies();
    let mut counts: BTreeMap<Id, BTreeMap<String, (Tone, u64)>> = BTreeMap::new();
    for (_, _, policy_state) in rollout::policy_states(&visitor) {
        if let Some(assigned) = policy_state.assigned {
            let by_status = counts.entry(assigned.policy).or_default();
            by_status
                .entry(policy_state.status.to_string())
                .or_insert((policy_tone(policy_state.status), 0))
                .1 += 1;
        }
    }
    let (names, pager) = visitor.paged(policies.names().collect(), "policy name")?;
    let rows = names.into_iter().filter_map(|name| {
        let (version, pack) = policies.versions(name).next_back()?;
        let badge = |(status, (tone, count)): (&String, &(Tone, u64))| {
            Text::badge(*tone, format_args!("{count} {status}"))
        };
        let sensors = counts.get(name).map(|counts| Text::join(counts.iter().map(badge), " "));
        Some([
            Text::link(format!("/policies/{name}"), name),
            version_link(name, version),
            keys::signer(&visitor, &pack.key),
            pack.at.into(),
            Text::or(sensors, "none"),
        ])
    });
    let empty = Text::plain("There is no policy yet. ")
        + match policies.keyring().iter().next() {
            None if visitor.has(Role::Admin) => Text::link(KEYS, "Pin a key to sign one"),
            None => "An admin must first pin a key to sign one.".into(),
            Some(_) if visitor.has(Role::Operator) => Text::link(PUBLISH, "Publish one"),
            Some(_) => Text::default(),
        };
    let table = Table::new(["Policy", "Newest", "Signed by", "Published", "Sensors"], rows, empty);
    Ok(section(&visitor, "/policies").with(table).with_all(pager))
}
