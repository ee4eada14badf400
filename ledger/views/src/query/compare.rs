//! Compares two states.
//!
//! The states are compared in their serialised form, so a field that is added to the state is
//! compared without a change here. Their [facts](super::Facts) are compared as well, because those
//! are easier to read, and because they also change as time passes.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;
use serde_json::value::{RawValue, to_raw_value};
use sigledger_core::{Id, Subject};

use super::StateAt;

/// The maps of the state whose keys are the ids of subjects, each with the kind of those subjects.
const RECORDS: [(&[&str], &str); 18] = [
    (&["access", "operators"], "operator"),
    (&["access", "api_keys"], "api_key"),
    (&["access", "providers"], "provider"),
    (&["access", "channels"], "channel"),
    (&["fleet", "sensors"], "sensor"),
    (&["fleet", "tokens"], "token"),
    (&["fleet", "cas"], "ca"),
    (&["policies", "keyring"], "policy_key"),
    (&["policies", "packs"], "policy"),
    (&["policies", "states"], "sensor"),
    (&["approvals", "hosts"], "sensor"),
    (&["approvals", "templates"], "template"),
    (&["approvals", "scripts", "published"], "template"),
    (&["approvals", "preapprovals"], "preapproval"),
    (&["approvals", "commands"], "command"),
    (&["signing", "keys"], "signing_key"),
    (&["signing", "proposals"], "proposal"),
    (&["signing", "open"], "proposal"),
];

/// The only parts of the state that are not compared. Each says where in the ledger the state is,
/// or is an index or a count of parts that are compared.
const BOOKKEEPING: [&[&str]; 22] = [
    &["size"],
    &["at"],
    &["link"],
    &["subjects"],
    &["spellings"],
    &["restricted_blobs"],
    &["access", "departed"],
    &["fleet", "active_ca"],
    &["fleet", "holders"],
    &["fleet", "certified"],
    &["fleet", "names"],
    &["fleet", "enrolled"],
    &["fleet", "waiting"],
    &["policies", "newest"],
    &["approvals", "open"],
    &["approvals", "command_entries"],
    &["signing", "after"],
    &["signing", "decisions"],
    &["signing", "done"],
    &["signing", "running"],
    &["signing", "signed_grants"],
    &["signing", "unsigned_grants"],
];

/// A subject that is not the same in two states. What belongs to no other subject belongs to the
/// ledger.
#[derive(Debug)]
pub struct Difference {
    /// The subject's kind, which is one of [`StateAt::KINDS`].
    pub kind: &'static str,
    /// The subject's id.
    pub id: Id,
    /// Whether the earlier state has no such subject.
    pub is_new: bool,
    /// Whether the later state has no such subject.
    pub is_gone: bool,
    /// The facts that differ.
    pub facts: Vec<Changed>,
    /// The stored fields that differ. For a new subject they are left out.
    pub stored: Vec<Changed>,
}

/// A value in each of two states. It is null in a state that lacks it.
#[derive(Debug)]
pub struct Changed {
    /// The name of the fact or field.
    pub name: String,
    /// The value in the earlier state.
    pub before: Value,
    /// The value in the later state.
    pub after: Value,
}

/// A part of the serialised state that differs, with the keys that lead to it.
struct Part<'a> {
    path: Vec<String>,
    sides: [Option<&'a RawValue>; 2],
}

/// Returns every subject that differs, in the order of [`StateAt::KINDS`]. It serialises both
/// states, so its cost grows with their size.
pub fn compare(before: &StateAt<'_>, after: &StateAt<'_>) -> serde_json::Result<Vec<Difference>> {
    let (old, new) = (to_raw_value(before.state)?, to_raw_value(after.state)?);
    let mut parts = Vec::new();
    find_parts(Part { path: Vec::new(), sides: [Some(&old), Some(&new)] }, &mut parts);
    let mut owned = BTreeMap::<_, BTreeMap<_, Vec<_>>>::new();
    for mut part in parts {
        let (kind, id) = take_owner(&mut part.path, after);
        owned.entry(kind).or_default().entry(id).or_default().push(part);
    }

    let mut found = Vec::new();
    for kind in StateAt::KINDS {
        let mut owned = owned.remove(kind).unwrap_or_default();
        let known: BTreeSet<_> = before.ids(kind).into_iter().collect();
        let mut ids = known.clone();
        ids.extend(after.ids(kind).into_iter().chain(owned.keys().cloned()));
        for id in ids {
            let is_new = !known.contains(&id);
            let old = before.values(kind, &id).filter(|_| !is_new);
            let new = after.values(kind, &id);
            let is_gone = new.is_none();
            let facts = changed(old.unwrap_or_default(), new.unwrap_or_default());
            let parts = owned.remove(&id).filter(|_| !is_new).unwrap_or_default();
            let stored: Vec<_> = parts.iter().map(Part::read).collect::<Result<_, _>>()?;
            if is_new || !facts.is_empty() || !stored.is_empty() {
                found.push(Difference { kind, id, is_new, is_gone, facts, stored });
            }
        }
    }
    Ok(found)
}

impl StateAt<'_> {
    /// Returns a subject's facts for a person to read: without its own id, with names in place of
    /// other ids, and with each setting as a fact of its own.
    pub fn values(&self, kind: &str, id: &Id) -> Option<Vec<(String, Value)>> {
        let (facts, mut values) = (self.facts(kind, id)?, Vec::new());
        for (name, value) in
            facts.0.iter().filter(|(name, _)| *name != "id" && !name.ends_with("_name"))
        {
            match facts.get(&format!("{name}_name")).unwrap_or(value) {
                Value::Object(fields) => values.extend(fields.clone()),
                value => values.push(((*name).to_owned(), value.clone())),
            }
        }
        Some(values)
    }
}

impl Part<'_> {
    fn read(&self) -> serde_json::Result<Changed> {
        let [before, after] =
            self.sides.map(|side| serde_json::from_str(side.map_or("null", RawValue::get)));
        Ok(Changed { name: self.path.join(" "), before: before?, after: after? })
    }
}

/// Descends into the objects that both sides have, and collects the parts that differ.
fn find_parts<'a>(part: Part<'a>, found: &mut Vec<Part<'a>>) {
    let [old, new] = part.sides.map(|side| side.map(RawValue::get));
    if old == new || BOOKKEEPING.iter().any(|skipped| part.path == *skipped) {
        return;
    }
    let fields =
        |side: Option<&'a str>| serde_json::from_str::<BTreeMap<String, &RawValue>>(side?).ok();
    let (Some(old), Some(new)) = (fields(old), fields(new)) else { return found.push(part) };
    for name in old.keys().chain(new.keys()).collect::<BTreeSet<_>>() {
        let path = part.path.iter().chain([name]).cloned().collect();
        find_parts(Part { path, sides: [old.get(name).copied(), new.get(name).copied()] }, found);
    }
}

/// Returns the subject that a part of the state belongs to, and shortens the path to the field's name.
fn take_owner(path: &mut Vec<String>, after: &StateAt<'_>) -> (&'static str, Id) {
    for (map, kind) in RECORDS {
        let key = path.get(map.len()).filter(|_| path[..map.len()] == *map);
        if let Some(id) = key.and_then(|key| key.parse().ok()) {
            let fields = path.split_off(map.len() + 1);
            *path = if fields.is_empty() { vec![map.join(" ")] } else { fields };
            return (kind, id);
        }
    }
    let owner = match path.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["policies", "assignments", index, ..] => (index.parse().ok())
            .and_then(|index| after.state.policies().assignment(index))
            .map(|assignment| ("policy", assignment.policy.clone())),
        ["approvals", "scripts", "erased", blob] => (after.state.approvals().script_uses())
            .find(|used| blob.parse().is_ok_and(|blob| used.blob == blob))
            .map(|used| (if used.version.is_some() { "template" } else { "command" }, used.id)),
        ["licensing", field, ..] if field != "vendor_key" => {
            after.ids("license").pop().map(|id| ("license", id))
        }
        _ => None,
    };
    owner.unwrap_or_else(|| ("ledger", Subject::ledger().id()))
}

fn changed(before: Vec<(String, Value)>, after: Vec<(String, Value)>) -> Vec<Changed> {
    let mut before: BTreeMap<_, _> = before.into_iter().collect();
    let pair =
        |(name, after)| Changed { before: before.remove(&name).unwrap_or_default(), name, after };
    let mut all: Vec<_> = after.into_iter().map(pair).collect();
    all.extend(before.into_iter().map(|(name, before)| Changed {
        name,
        before,
        after: Value::Null,
    }));
    all.retain(|changed| changed.before != changed.after);
    all
}
