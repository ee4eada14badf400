//! `sigledger witness`: shows how far the witnesses have cosigned.

use anyhow::Result;
use clap::Subcommand;
use sigledger_api::Page;
use sigledger_api::log::WitnessView;

use crate::group::Run;
use crate::output::{cell, remark, time};
use crate::session::Session;

#[derive(Subcommand)]
pub(crate) enum Action {
    /// List the witnesses, and how many entries each has cosigned
    #[command(after_help = "Example:\n  sigledger witness list")]
    List,
}

impl Run for Action {
    fn run(self, session: &Session) -> Result<()> {
        let witnesses = session.client.get::<Page<WitnessView>>("/api/v1/witnesses", &())?.items;
        if witnesses.is_empty() && !session.json {
            remark(
                "This console has no witnesses; `sigledger serve --witness-policy` gives it some.",
            );
        }
        session.list(witnesses, ["NAME", "ENTRIES", "COSIGNED", "PROBLEM"], |witness| {
            let (size, at) = (cell(witness.size), cell(witness.at.map(time)));
            [witness.name.clone(), size, at, cell(witness.error.as_ref())]
        })
    }
}
