//! Resolves the subjects of a request that changes several things at once.

use std::collections::HashSet;

use sigledger_core::Id;
use sigledger_core::rules::MAX_NAMED;

use crate::http::{Answer, Refusal};

/// The most things that one bulk request may name.
pub const MAX_BULK: usize = 1000;
const UNCHANGED: &str = " Nothing was changed.";

/// Resolves each id or name, keeps their order and drops repeats. It refuses a list that is empty
/// or too long.
pub fn resolve_each(
    subjects: &[impl AsRef<str>],
    resolve: impl Fn(&str) -> Answer<Id>,
) -> Answer<Vec<Id>> {
    check_count(subjects.len())?;
    let ids = subjects.iter().map(|subject| resolve(subject.as_ref()));
    let (mut ids, mut seen) = (all_or_none(ids)?, HashSet::new());
    ids.retain(|id| seen.insert(id.clone()));
    Ok(ids)
}

/// Returns the result for every member of a request, or one refusal that names all those at fault.
/// That refusal has the status and the code of the first.
pub fn all_or_none<T>(members: impl IntoIterator<Item = Answer<T>>) -> Answer<Vec<T>> {
    let (mut done, mut first, mut faults) = (Vec::new(), None, Vec::new());
    for member in members {
        match member {
            Ok(member) => done.push(member),
            Err(refusal) if refusal.status().is_server_error() => return Err(refusal),
            Err(refusal) => {
                let fault = refusal.to_string().replace(UNCHANGED, "");
                if !faults.contains(&fault) {
                    faults.push(fault);
                }
                first.get_or_insert(refusal);
            }
        }
    }
    let Some(first) = first else { return Ok(done) };
    if faults.len() == 1 {
        return Err(first);
    }
    let more = match faults.len().saturating_sub(MAX_NAMED) {
        0 => String::new(),
        1 => " 1 more was refused.".to_owned(),
        more => format!(" {more} more were refused."),
    };
    faults.truncate(MAX_NAMED);
    Err(first.saying(format_args!("{}{more}{UNCHANGED}", faults.join(" "))))
}

/// Checks a request that names either subjects or labels, given how many it has of each.
pub fn check_subjects_or_labels(subjects: usize, labels: usize) -> Answer<()> {
    if (subjects == 0) == (labels == 0) {
        return Err(Refusal::bad_request("json_invalid", "Name sensors or labels, and not both."));
    }
    check_count(subjects + labels)
}

fn check_count(count: usize) -> Answer<()> {
    if !(1..=MAX_BULK).contains(&count) {
        let detail = format!("Choose at least 1 and at most {MAX_BULK}.");
        return Err(Refusal::bad_request("json_invalid", detail));
    }
    Ok(())
}
