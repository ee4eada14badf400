//! Sums up a comparison in sentences.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use sigledger_runtime::pages::kit::Text;
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_views::{Changed, Difference};

use super::sensors::IN_BETWEEN;
use super::words::{Kind, label, said, topic};

/// The most sentences about changes. The tables have the rest.
const SENTENCES: usize = 5;
/// The facts that give the cause of a status.
const CAUSES: [&str; 2] = ["expired_because", "blocked_because"];

/// Says how many subjects have changed, and how many are new.
pub(super) fn headline(changed: usize, new: usize) -> String {
    let things = |count| if count == 1 { "1 thing".to_owned() } else { format!("{count} things") };
    let are = if new == 1 { "is" } else { "are" };
    match (changed, new) {
        (_, 0) => format!("{} changed", things(changed)),
        (0, _) => format!("{} {are} new", things(new)),
        _ => format!("{} changed, and {new} {are} new", things(changed)),
    }
}

/// Gives one sentence to each group of subjects that changed alike, and one to all that is new. Both
/// lists must be sorted by kind.
pub(super) fn sentences(visitor: &Visitor, changed: &[&Difference], new: &[&Difference]) -> Text {
    let mut all = Vec::new();
    for same_kind in changed.chunk_by(|one, other| one.kind == other.kind) {
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for difference in same_kind {
            groups.entry(what_happened(difference)).or_default().push(difference);
        }
        for (happened, group) in groups.into_iter().rev() {
            let kind = Kind::of(group[0].kind);
            let who = match group[..] {
                [only] => kind.link(visitor, &only.id),
                _ => kind.counted(group.len()).into(),
            };
            all.push(who + format!(" {happened}."));
        }
    }
    if all.len() > SENTENCES {
        all.truncate(SENTENCES);
        all.push("More changes are listed below.".into());
    }
    let kinds = new.chunk_by(|one, other| one.kind == other.kind);
    let counts: Vec<_> = kinds.map(|all| Kind::of(all[0].kind).counted(all.len())).collect();
    all.extend(
        (!counts.is_empty()).then(|| format!("The ledger gained {}.", listed(&counts)).into()),
    );
    Text::join(all, " ")
}

/// Counts statuses, the commonest first, as in "55 trusted, 1 revoked".
pub(super) fn by_status(statuses: impl Iterator<Item = String>) -> String {
    let mut counts = BTreeMap::<_, usize>::new();
    statuses.for_each(|status| *counts.entry(status).or_default() += 1);
    let mut counts: Vec<_> = counts.into_iter().collect();
    counts.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
    let counts: Vec<_> = counts.iter().map(|(status, count)| format!("{count} {status}")).collect();
    counts.join(", ")
}

/// The change in a subject's status, if there is one.
pub(super) fn status(difference: &Difference) -> Option<&Changed> {
    difference.facts.iter().find(|fact| fact.name == "status")
}

/// What happened to a subject, as the rest of a sentence that starts with its name.
pub(super) fn what_happened(difference: &Difference) -> String {
    if difference.is_gone {
        return "stopped being used".to_owned();
    }
    let changed = |wanted: &str| difference.facts.iter().find(|fact| fact.name == wanted);
    if let Some(Changed { name, before, after }) = status(difference).or_else(|| changed("mode")) {
        let cause = CAUSES.into_iter().find_map(|name| changed(name)?.after.as_str());
        let cause = cause.map(|cause| format!(" ({cause})")).unwrap_or_default();
        return format!("went from {} to {}{cause}", said(name, before), said(name, after));
    }
    let reenrolled = changed("fingerprint").map(|_| "re-enrolled with new keys");
    let between = changed(IN_BETWEEN).and_then(|what| what.after.as_str());
    let events = Vec::from_iter(reenrolled.into_iter().chain(between));
    if !events.is_empty() {
        return format!("got {}", events.join(", and "));
    }
    let mut topics = Vec::new();
    for topic in difference.facts.iter().map(|fact| topic(&fact.name)) {
        if !topics.contains(&topic) {
            topics.push(topic);
        }
    }
    match &difference.facts[..] {
        [] => "changed".to_owned(),
        [Changed { name, .. }] if name == "script_erased" => "had a script erased".to_owned(),
        [only] if only.name == "passkey_labels" => {
            format!("had a passkey {}", passkey_change(only))
        }
        [Changed { name, after, .. }] if after.is_boolean() => {
            format!("had \u{201c}{}\u{201d} turned {}", label(name), said(name, after))
        }
        _ => format!("had changes to {}", listed(&topics)),
    }
}

/// Says what a change of `passkey_labels` means. Each of those is a passkey's id and then the blob
/// that holds its name, neither of which tells a person anything.
pub(super) fn passkey_change(Changed { before, after, .. }: &Changed) -> &'static str {
    let [before, after] = [before, after].map(|side| {
        let all = side.as_array().into_iter().flatten();
        Vec::from_iter(all.filter_map(|one| one.as_str()?.split(' ').next()))
    });
    match before.len().cmp(&after.len()) {
        Ordering::Less => "added",
        Ordering::Greater => "removed",
        Ordering::Equal if before == after => "renamed",
        Ordering::Equal => "replaced",
    }
}

fn listed(parts: &[String]) -> String {
    match parts {
        [first @ .., last] if !first.is_empty() => format!("{} and {last}", first.join(", ")),
        _ => parts.concat(),
    }
}
