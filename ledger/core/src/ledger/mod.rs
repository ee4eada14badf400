//! Entries about the ledger itself.

mod evidence;
mod handover;
mod key_history;
mod key_receipts;
mod origin;
mod recovery;
mod rotation;
mod run;
mod settings;

use serde::{Deserialize, Serialize};

pub use evidence::{BlobErased, ExportCreated, Extract};
pub use handover::{HandoverClaim, RecoveryKeyRotated};
pub use key_history::{Epoch, KeyHistory, RecoveryKeys};
pub use key_receipts::{KeyChanges, PartialKeyHistory, Successor};
pub use origin::{first_origin, later_origin, mirror_prefix};
pub use recovery::{Abandoned, LedgerRecovered, RecoveryClaim};
pub use rotation::{KeyRotated, SuccessionClaim};
pub use run::{ConsoleStarted, ConsoleStopped};
pub use settings::{Settings, SettingsChanged};

use crate::access::{Authority, Role};
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{KEYS_ARE_SEPARATE, Violation, strong};
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{PublicKey, Reason, State, Vkey};

event_types! {
    LedgerCreated = "ledger.created" about "ledger";
    KeyRotated = "ledger.key_rotated" about "ledger";
    LedgerRecovered = "ledger.recovered" about "ledger";
    RecoveryKeyRotated = "recovery_key.rotated" about "ledger";
    SettingsChanged = "settings.changed" about "ledger";
    ClockCorrected = "clock.corrected" about "ledger";
    ExportCreated = "export.created" about "ledger";
    BlobErased = "blob.erased" about "ledger";
    ConsoleStarted = "console.started" about "console";
    ConsoleStopped = "console.stopped" about "console";
}

rules! {
    GENESIS_FIRST = "genesis-first": "The first entry, and no other, is ledger.created.";
    KEY_NAMES_ORIGIN = "key-names-origin": "The ledger key's name is the origin. Only a recovery after lost history changes it, to the first origin with /recovered- and a new ending.";
    SETTING_IN_RANGE = "setting-in-range": "A setting stays within its limits, and no threshold passes the one that follows it.";
    EXPORT_WITHIN_LEDGER = "export-within-ledger": "An export holds at least one entry, and none after the entry that records it. An extract has no size, and its period is not empty.";
    ROTATION_NEEDS_NEW_KEY = "rotation-needs-new-key": "No two of a ledger's keys have the same key id.";
    RECOVERY_CONTINUES_LEDGER = "recovery-continues-ledger": "A recovery names the size and root of the entries before it.";
    ERASURE_OF_PERSONAL_BLOB = "erasure-of-personal-blob": "Only the name of an operator or a passkey, a sensor's address or a command's output is erased.";
}

/// The warning that the ledger's time was set back.
pub const CLOCK_CORRECTED: &str = "clock-corrected";

/// The warning that the recovery key replaced the ledger key.
pub const LEDGER_RECOVERED: &str = "ledger-recovered";

/// The warning that entries were lost, and the ledger went on from before them.
pub const HISTORY_ABANDONED: &str = "history-abandoned";

/// The reason for the quarantine that lost history puts every sensor in.
pub const LOST_HISTORY: &str = "the ledger has lost history, which may have held a revocation";

/// The first entry.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LedgerCreated {
    /// The ledger's name.
    pub origin: String,
    /// The key that signs entries and checkpoints.
    pub ledger_key: Vkey,
    /// The offline key that can replace it.
    pub recovery_key: PublicKey,
}

impl Meaning for LedgerCreated {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Create;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, _: &Names<'_>) -> String {
        format!("Created the ledger {}", self.origin)
    }
}

impl Transition for LedgerCreated {
    fn authority(&self, _: &State) -> Authority {
        Authority::Console
    }

    fn apply(&self, _: &Step<'_>, _: &mut State) -> Result<(), Violation> {
        KEY_NAMES_ORIGIN.same(self.origin.as_str(), self.ledger_key.name())?;
        KEY_NAMES_ORIGIN.same(first_origin(&self.origin), &self.origin)?;
        if self.recovery_key == self.ledger_key.public() {
            return Err(KEYS_ARE_SEPARATE.broken("a recovery key of its own", "the ledger key"));
        }
        strong(&self.recovery_key)
    }
}

/// An admin set the ledger's time back to the entry's own, after the clock had run ahead.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ClockCorrected {
    /// What happened.
    pub reason: Reason,
}

impl Meaning for ClockCorrected {
    const SEVERITY: Severity = Severity::Serious;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, _: &Names<'_>) -> String {
        "Set the ledger's clock back".to_owned()
    }
}

impl Transition for ClockCorrected {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Admin)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let (from, to) = (state.at, step.at);
        state.fleet.turn_back(from, to);
        state.access.turn_back(from);
        state.approvals.turn_back(from, to);
        state.licensing.turn_back(to);
        state.warn(CLOCK_CORRECTED, format!("the time went back from {from} to {to}"));
        Ok(())
    }
}
