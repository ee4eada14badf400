//! Counts of the blobs and the signatures that a replay has checked.

use serde::Serialize;
use sigledger_core::Event;
use sigledger_core::license::LicenseImported;
use sigledger_core::policy::PolicySigned;

/// Counts of blobs. A blob that several entries name counts once for each of them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Blobs {
    /// How many blobs were present and correct.
    pub checked: u64,
    /// How many blobs were absent, for any cause. [`Report::absent`](crate::Report::absent) has the
    /// causes.
    pub withheld: u64,
}

/// Counts of the signatures that were made by someone other than the console. A quick replay checks
/// these too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Rechecked {
    /// The number of statements, which includes each policy pack's list of its files.
    pub statements: u64,
    /// The number of policy files whose own signature is valid.
    pub policy_files: u64,
    /// The number of policy files that were absent, so that their signature could not be checked.
    pub policy_files_withheld: u64,
    /// The number of license bundles.
    pub licenses: u64,
}

impl Rechecked {
    /// Counts the signatures in an accepted event. `blobs` has the counts of that event's blobs.
    pub(crate) fn count(&mut self, event: &Event, blobs: Blobs) {
        self.statements += event.statements() as u64;
        self.licenses += u64::from(event.get::<LicenseImported>().is_some());
        if event.get::<PolicySigned>().is_some() {
            self.policy_files += blobs.checked;
            self.policy_files_withheld += blobs.withheld;
        }
    }
}
