//! Incidents are problems that a request has revealed, and that a person must be told of. Any
//! domain reports them here, and the alerts domain turns them into alerts on its next tick.

use std::collections::BTreeMap;
use std::sync::Mutex;

use sigledger_api::alert::Finding;
use sigledger_core::{Id, Subject};

use crate::sync::lock;

/// The incidents that have been reported and not yet taken, one for each code and subject.
#[derive(Default)]
pub struct Incidents(Mutex<BTreeMap<(String, Subject), Finding>>);

impl Incidents {
    /// Records that an incident has occurred.
    pub fn report(&self, finding: Finding) {
        lock(&self.0).insert((finding.code.clone(), finding.subject.clone()), finding);
    }

    /// Removes all the incidents, and returns them.
    pub fn take(&self) -> Vec<Finding> {
        std::mem::take(&mut *lock(&self.0)).into_values().collect()
    }
}

/// A finding about the subject with this kind and id.
pub fn about(kind: &str, id: &Id, code: &str, detail: impl Into<String>) -> Finding {
    let subject = format!("{kind}:{id}").parse().unwrap_or_else(|_| Subject::ledger());
    Finding { code: code.to_owned(), subject, detail: detail.into() }
}
