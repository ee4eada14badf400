//! `sigledger clock`: corrects the ledger's time.

use anyhow::Result;
use clap::Subcommand;
use sigledger_api::license::ClockCorrection;
use sigledger_core::Reason;

use crate::group::Run;
use crate::session::Session;

#[derive(Subcommand)]
pub(crate) enum Action {
    /// Set the ledger's time back to that of the console's clock. Every audit reports it
    #[command(after_help = "Example:\n  sigledger clock correct --reason 'NTP jumped to 2036'")]
    Correct {
        /// What happened. It goes into the ledger, for ever
        #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
        reason: Reason,
    },
}

impl Run for Action {
    fn run(self, session: &Session) -> Result<()> {
        let Self::Correct { reason } = self;
        let correction = ClockCorrection { reason };
        session.change("/api/v1/clock/correct", &correction, "Corrected the ledger's time")
    }
}
