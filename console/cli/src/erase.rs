//! `sigledger erase`: erases personal data, a command's output or a script.

use anyhow::Result;
use clap::Args;
use sigledger_api::fleet::Appended;
use sigledger_api::log::NewErasure;
use sigledger_core::text::counted;

use crate::output::{self, remark};
use crate::session::{Connection, Session};
use crate::several::one_by_one;
use crate::values::Why;

/// Erase an operator's or an approver's name, a sensor's address, a command's output or a script, for good. Every proof holds
#[derive(Args)]
#[command(after_help = "Examples:
  sigledger erase sensor:web-1 --reason 'request 2026-114'
  sigledger erase operator:3f9a1c0b7d2e4a68
  sigledger erase command:5d41402abc4b2a76
  sigledger erase script:5d41402abc4b2a76 --reason 'it held a password'
  sigledger erase script:disk-usage@2")]
pub(crate) struct EraseArgs {
    /// operator:, approver:, sensor: or command:, and then an id or a name; or script:, and then a command's id or TEMPLATE@VERSION
    #[arg(id = "subject", value_name = "SUBJECT", required = true)]
    subjects: Vec<String>,
    #[command(flatten)]
    why: Why,
    #[command(flatten)]
    connection: Connection,
}

impl EraseArgs {
    pub(crate) fn run(self) -> Result<()> {
        let Self { subjects, why: Why { reason }, connection } = self;
        connection.with(|session| {
            one_by_one(&subjects, |subject| {
                erase(
                    session,
                    &NewErasure { subject: subject.trim().into(), reason: reason.clone() },
                )
            })?;
            if !session.json {
                remark(
                    "Earlier backups and exports keep their copies, as do other people's mirrors.",
                );
            }
            Ok(())
        })
    }
}

fn erase(session: &Session, new: &NewErasure) -> Result<()> {
    let appended: Appended = session.append("/api/v1/erasures", new)?;
    if session.json {
        return output::json(&appended);
    }
    let (blobs, index) = (counted(appended.entries, "blob"), appended.receipt.index);
    output::line(format!("Erased {blobs} of {} (entry {index}).", new.subject))?;
    if new.subject.starts_with("script:") {
        remark("Every command and template with the same script has lost it.");
    }
    Ok(())
}
