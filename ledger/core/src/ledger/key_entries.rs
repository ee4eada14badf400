//! Reading key changes from entries, for callers that have no state.

use serde_json::Value;

use super::{
    GENESIS_FIRST, KeyHistory, KeyRotated, LedgerCreated, LedgerRecovered, RecoveryKeyRotated,
    RecoveryKeys,
};
use crate::rules::Violation;
use crate::tree::Head;
use crate::{Entry, Envelope, PublicKey, Vkey, statement};

impl KeyHistory {
    /// Starts a history from entry 0, which must be `ledger.created`.
    pub fn from_first_entry(entry: &Entry) -> Result<Self, Violation> {
        let body = entry.body();
        let genesis = entry.event().get::<LedgerCreated>().filter(|_| body.index == 0);
        let genesis = genesis.ok_or_else(|| GENESIS_FIRST.broken("ledger.created", &body.kind))?;
        Ok(Self::new(&genesis.ledger_key, genesis.recovery_key, body.at))
    }

    /// Checks and records the key change in `entry`, and returns whether there was one. Entries of
    /// other types change nothing. Pass every key change, in the order of the ledger.
    ///
    /// `head_before` gives the size and root of the entries before this one. It is called only for
    /// a recovery, which is refused if it returns `None`.
    ///
    /// The caller checks the entry's own signature. Only [`crate::rules::apply`] checks that the
    /// actor had the right role and that the new key has never been used.
    pub fn follow(
        &mut self,
        entry: &Entry,
        head_before: impl FnOnce() -> Option<Head>,
    ) -> Result<bool, Violation> {
        let (event, index, at) = (entry.event(), entry.body().index, entry.body().at);
        let recovery_key = self.recovery_keys.current();
        if let Some(KeyRotated { statements: [statement], overlap_until, .. }) = event.get() {
            self.rotate(statement, *overlap_until, Some(recovery_key), index, at)?;
        } else if let Some(LedgerRecovered { statements: [statement], .. }) = event.get() {
            self.recover(statement, recovery_key, head_before(), index, at)?;
        } else if let Some(RecoveryKeyRotated { statements, .. }) = event.get() {
            self.hand_over(statements, index)?;
        } else {
            return Ok(false);
        }
        Ok(true)
    }
}

impl KeyRotated {
    /// The new key that a line announces, if the line is a rotation. Nothing is verified. This lets
    /// a replay check signatures ahead of the rules, which then confirm that the key was right.
    pub fn announced_by(line: &[u8]) -> Option<Vkey> {
        let entry =
            Entry::decode(envelope_of_type(line, br#""type":"ledger.key_rotated""#)?).ok()?;
        Some(entry.event().get::<Self>()?.statements[0].unverified().ledger_key.clone())
    }
}

impl LedgerRecovered {
    /// The new key that a line announces, if the line is a recovery of any format version. That key
    /// signs the recovery itself. Nothing is verified.
    pub fn announced_by(line: &[u8]) -> Option<Vkey> {
        let envelope = envelope_of_type(line, br#""type":"ledger.recovered""#)?;
        raw_statement(envelope.body())["claim"]["ledger_key"].as_str()?.parse().ok()
    }

    /// Whether `recovery_key` signed the statement of a recovery that this release may be unable to
    /// read.
    pub fn is_vouched(envelope: &Envelope, origin: &str, recovery_key: PublicKey) -> bool {
        statement::signer_of(raw_statement(envelope.body()), origin) == Some(recovery_key)
    }
}

fn raw_statement(body: &Value) -> &Value {
    &body["data"]["statements"][0]
}

/// Parses a line only if it has the type in `mark`. This is fast for lines of other types.
fn envelope_of_type(line: &[u8], mark: &[u8]) -> Option<Envelope> {
    // In canonical form, a body ends with its type and version.
    let body = &line[..line.len().saturating_sub(crate::envelope::AFTER_BODY)];
    let mut windows = body[body.len().saturating_sub(62)..].windows(mark.len());
    // Every entry comes here, so compare one byte first, which rules out nearly all positions.
    windows.find(|window| window.get(2) == mark.get(2) && *window == mark)?;
    Envelope::parse(line).ok()
}

impl RecoveryKeys {
    /// Records the handover in the entry at `index`, if both the recovery key in force and the new
    /// one have signed it.
    pub fn follow(
        &mut self,
        origin: &str,
        index: u64,
        handover: &RecoveryKeyRotated,
    ) -> Result<(), Violation> {
        self.hand_over(origin, index, &handover.statements)
    }
}
