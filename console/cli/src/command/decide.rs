//! An approver's decisions: approving or rejecting a command, and releasing or withholding its
//! output.

use anyhow::{Context, Result};
use clap::Args;
use sigledger_api::command::Approval;
use sigledger_core::approval::{Decision, DecisionClaim, ReleaseClaim};

use super::address;
use super::review::Review;
use super::signer::{Proposal, SignerArgs};
use crate::session::Connection;

#[derive(Args)]
pub(super) struct Decide {
    /// The link, or - to read it from standard input. With --as-operator, the command's id
    link: String,
    /// Decide with your API key and sign nothing. To approve or release, the host must have opted in
    #[arg(long, conflicts_with_all = ["key", "public_key", "step", "signature", "print"])]
    as_operator: bool,
    #[command(flatten)]
    signer: SignerArgs,
}

impl Decide {
    pub(super) fn command(self, connection: Connection, decision: Decision) -> Result<()> {
        let (verb, done) = match decision {
            Decision::Approve => ("approve", "Approved the command"),
            Decision::Reject => ("reject", "Withdrew the command"),
        };
        if self.as_operator {
            return self.operator(connection, verb, done);
        }
        let signer = self.signer.load()?;
        Review::open(connection, &self.link, signer.from.clone(), |session, review| {
            review.check_not_in_vain(decision, signer.key)?;
            review.check_pinned(signer.key)?;
            let (manifest, origin) = (review.manifest(), &review.view().origin);
            let claim = DecisionClaim {
                command: manifest.command.clone(),
                sensor: manifest.sensor.clone(),
                decision,
                at: signer.at,
                approver: signer.key.id(),
                reason: signer.reason.clone(),
                manifest: manifest.digest(origin),
            };
            let act = format!("{verb} command {}", manifest.command);
            let proposal = Proposal { claim, origin, wrap: Approval::Command, act };
            signer.finish(session, review.sheet(), proposal)
        })
    }

    pub(super) fn output(self, connection: Connection, decision: Decision) -> Result<()> {
        let (verb, done) = match decision {
            Decision::Approve => ("release", "Released the output"),
            Decision::Reject => ("withhold", "Gave up the output"),
        };
        if self.as_operator {
            return self.operator(connection, verb, done);
        }
        let signer = self.signer.load()?;
        Review::open(connection, &self.link, signer.from.clone(), |session, review| {
            review.check_not_in_vain(decision, signer.key)?;
            review.check_pinned(signer.key)?;
            let (manifest, view) = (review.manifest(), review.view());
            let id = &manifest.command;
            let output = review.executed().and_then(|claim| claim.output).with_context(|| {
                let status = view.command.status;
                format!("the sensor has signed no output of command {id}, whose status is {status}")
            })?;
            let claim = ReleaseClaim {
                command: id.clone(),
                sensor: manifest.sensor.clone(),
                decision,
                at: signer.at,
                approver: signer.key.id(),
                reason: signer.reason.clone(),
                output,
            };
            let mut sheet = review.sheet();
            sheet.say("Read the output on the sensor's host, and compare both digests:");
            sheet.say(format!("  sigledger-sensor output {id}"));
            let act = format!("{verb} the output of command {id}");
            let proposal = Proposal { claim, origin: &view.origin, wrap: Approval::Output, act };
            signer.finish(session, sheet, proposal)
        })
    }

    fn operator(self, connection: Connection, verb: &str, done: &str) -> Result<()> {
        let id =
            address::parse_id(&self.link).ok().context("--as-operator takes the command's id")?;
        let body = sigledger_api::Decision { reason: self.signer.reason };
        connection.with(|session| {
            let path = address::path(&id, &format!("/{verb}"));
            session.change(&path, &body, format!("{done} as an operator"))
        })
    }
}
