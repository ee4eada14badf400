//! Holds back what is new until the witnesses have seen it, if the host demands that.

use anyhow::{Context, Result};
use sigledger_api::{host, sensor};
use sigledger_core::witness::Witnessed;

use super::sensor::Sensor;
use crate::ledger::{Unwitnessed, Witnesses};

impl Sensor<'_> {
    /// Fails until a fresh quorum covers the entry `index`, on which `what` rests. A fork halts the
    /// sensor here, so that nothing else of the same offer is acted on.
    pub(super) fn await_quorum(&self, what: String, index: u64) -> Result<()> {
        let Some(witnesses) = &self.witnesses else { return Ok(()) };
        self.session.folder.check_not_halted()?;
        let Err(error) = self.ask_witnesses(witnesses, index) else { return Ok(()) };
        self.session.folder.halt_on(&error)?;
        self.session.folder.check_not_halted()?;
        Err(error.context(Unwitnessed(what)))
    }

    fn ask_witnesses(&self, witnesses: &Witnesses, index: u64) -> Result<()> {
        let state = &self.session.state;
        let seen = state.ledger.seen()?.context("the state has no checkpoint")?;
        let shown: Vec<Witnessed> =
            self.session.anonymous()?.post(sensor::WITNESSED, &state.ledger.public_request()?)?;
        witnesses.check_quorum(&seen, state.ledger.vkey.name(), &shown, index, host::now())
    }
}
