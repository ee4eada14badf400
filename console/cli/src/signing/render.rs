//! Writes a claim out for a person, from nothing but the bytes that are signed.

use std::collections::{BTreeSet, HashMap};

use serde_json::Value;
use sigledger_core::signing::{ActionStep, SshKey};
use sigledger_core::text::counted;
use sigledger_core::{BlobRef, Draft, Subject};

use super::claim::Claim;
use crate::output::{joined, named, time};

/// How many subjects of a bulk action, or lines of a blob, a summary shows.
const SUMMARY: usize = 20;
const SUBJECTS_IN_A_LINE: usize = 3;

/// How much of a claim is shown. Every term always is.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Extent {
    /// Long lists and blobs are cut short, since they have been compared with the request.
    Summary,
    Whole,
}

impl Claim {
    /// The claim as lines of text, which may hold control characters.
    pub(super) fn lines(&self, extent: Extent) -> Vec<String> {
        let terms = &self.terms;
        let limit = if extent == Extent::Whole { usize::MAX } else { SUMMARY };
        let mut lines = vec![
            format!("Claim {}: {}", terms.id(), self.title()),
            format!("  Ledger     {}", terms.ledger),
            format!("  Requester  {}", terms.requester),
            format!("  Expires    {}", time(terms.expires_at)),
            "Once it is signed, the ledger records:".to_owned(),
        ];
        let mut shown = BTreeSet::new();
        for alike in self.groups() {
            let (step, draft) = alike[0];
            let own_name = |subject: &Subject| {
                draft.event().subject_name().filter(|_| *subject == step.subject).cloned()
            };
            let name_of = |subject: &Subject| self.name_of(step, subject).or(own_name(subject));
            let likewise = match alike.len() - 1 {
                0 => String::new(),
                more => format!(", and {} like it", counted(more as u64, "more step")),
            };
            lines.push(format!("  {}{likewise}", draft.sentence(None, &name_of)));
            let subjects = alike.iter().take(limit);
            let subjects =
                subjects.map(|(step, _)| named(self.name_of(step, &step.subject), &step.subject));
            for some in Vec::from_iter(subjects).chunks(SUBJECTS_IN_A_LINE) {
                lines.push(format!("    {}: {}", step.kind, joined(some).unwrap_or_default()));
            }
            lines.extend(left_out(alike.len(), limit).map(|more| format!("    and {more} more")));
            self.write_terms(&mut lines, step, "", &shared_data(step));
            for address in draft.event().blobs().into_iter().filter(|blob| shown.insert(*blob)) {
                self.write_blob(&mut lines, address, limit);
            }
        }
        lines
    }

    /// Groups the steps that differ only in their subjects, in the order of each group's first step.
    fn groups(&self) -> Vec<Vec<(&ActionStep, &Draft)>> {
        let (mut groups, mut positions) = (Vec::<Vec<_>>::new(), HashMap::new());
        for (step, draft) in self.terms.steps.iter().zip(&self.drafts) {
            let likeness = (&step.kind, shared_data(step).to_string());
            let position = *positions.entry(likeness).or_insert(groups.len());
            groups.resize_with(groups.len().max(position + 1), Vec::new);
            groups[position].push((step, draft));
        }
        groups
    }

    /// Writes a line for each term in `value`, which is at `path` in the step's data.
    fn write_terms(&self, lines: &mut Vec<String>, step: &ActionStep, path: &str, value: &Value) {
        let below = |name: &str| format!("{path}{}{name}", if path.is_empty() { "" } else { "." });
        match value {
            Value::Object(fields) if path.is_empty() || !fields.is_empty() => {
                for (name, value) in fields {
                    self.write_terms(lines, step, &below(name), value);
                }
            }
            Value::Array(items) if items.iter().any(|item| item.is_object() || item.is_array()) => {
                for (position, item) in items.iter().enumerate() {
                    self.write_terms(lines, step, &below(&position.to_string()), item);
                }
            }
            Value::Array(items) if !items.is_empty() => {
                let items = joined(items.iter().map(|item| self.term(step, item)));
                lines.push(format!("    {path}: {}", items.unwrap_or_default()));
            }
            _ => lines.push(format!("    {path}: {}", self.term(step, value))),
        }
    }

    /// One value as JSON, so that no text can pass for another term. An id is followed by its name,
    /// and a key by its fingerprint.
    fn term(&self, step: &ActionStep, value: &Value) -> String {
        let text = value.as_str().unwrap_or_default();
        let mut subjects = step.names.keys();
        let subject = subjects.find(|one| one.id().as_str() == text || one.to_string() == text);
        let name = subject.and_then(|subject| self.name_of(step, subject)).map(|n| n.to_string());
        match name.or_else(|| Some(text.parse::<SshKey>().ok()?.fingerprint())) {
            Some(name) => format!("{value} ({name})"),
            None => value.to_string(),
        }
    }

    fn write_blob(&self, lines: &mut Vec<String>, address: BlobRef, limit: usize) {
        match self.blobs.get(&address).map(|bytes| (str::from_utf8(bytes), bytes.len() as u64)) {
            None => lines.push(format!("    The console did not send the blob {address}.")),
            Some((Err(_), size)) => {
                lines.push(format!(
                    "    The blob {address} is not text ({}).",
                    counted(size, "byte")
                ));
            }
            Some((Ok(text), _)) => {
                // Only a line feed ends a line, so that a carriage return is seen.
                let all = text.split_terminator('\n');
                lines.push(format!("    The blob {address} holds:"));
                lines.extend(all.clone().take(limit).map(|line| format!("    | {line}")));
                let more = left_out(all.count(), limit);
                lines.extend(more.map(|more| format!("    and {}", counted(more, "more line"))));
            }
        }
    }
}

/// A step's data, without the field that only repeats its subject.
fn shared_data(step: &ActionStep) -> Value {
    let mut data = step.data.0.clone();
    if step.field::<Subject>("of").is_some_and(|of| of == step.subject)
        && let Some(fields) = data.as_object_mut()
    {
        fields.remove("of");
    }
    data
}

fn left_out(count: usize, limit: usize) -> Option<u64> {
    (count > limit).then(|| (count - limit) as u64)
}
