//! Delays new policy, commands and releases until witnesses have cosigned them, if the host
//! requires that.

use anyhow::{Context, Result};
use sigledger_api::sensor;
use sigledger_core::witness::Witnessed;
use sigledger_host as host;

use super::sensor::Sensor;
use crate::ledger::{Unwitnessed, Witnesses};

impl Sensor<'_> {
    /// Fails unless a quorum has recently cosigned the entry `index`, on which `what` depends. A
    /// fork halts the sensor at once, so that it acts on nothing else in the same offer.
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
