//! The names and texts of the rules about the ledger itself.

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
