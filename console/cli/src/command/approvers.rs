//! `sigledger command approver`: lists the approvers, and gives their keys names.

use std::path::Path;

use anyhow::Result;
use clap::Subcommand;
use sigledger_api::command::{ApproverView, NewApproverName};
use sigledger_core::Name;

use super::approver_key;
use crate::output::cell;
use crate::session::Session;
use crate::values::Why;

const APPROVERS: &str = "/api/v1/approvers";

#[derive(Subcommand)]
pub(super) enum Action {
    /// List the keys that have been named, or that an enrolled sensor has pinned
    #[command(after_help = "Example:\n  sigledger command approver list")]
    List,
    /// Give a name to the key of an approver who has no account. `sigledger erase` can erase it
    #[command(after_help = "Examples:
  sigledger command approver name approver.pub 'Sam Okafor'
  sigledger command approver name 9f86d081884c7d65 'Security team'")]
    Name {
        /// The file of the public key, or the approver's id or present name
        approver: String,
        /// The name, which replaces any earlier one
        name: Name,
        #[command(flatten)]
        why: Why,
    },
}

impl Action {
    pub(super) fn run(self, session: &Session) -> Result<()> {
        let Self::Name { approver, name, why } = self else { return list(session) };
        let file = Path::new(&approver);
        let approver = match approver == "-" || file.exists() {
            true => approver_key::read_public(file)?.to_string(),
            false => approver,
        };
        let done = format!("Named the approver {name}");
        session.change(APPROVERS, &NewApproverName { approver, name, reason: why.reason }, done)
    }
}

fn list(session: &Session) -> Result<()> {
    let header = ["ID", "NAME", "OPERATOR", "SENSORS", "FINGERPRINT"];
    session.list(session.all(APPROVERS)?, header, |approver: &ApproverView| {
        [
            approver.id.to_string(),
            cell(approver.name.as_ref()),
            cell(approver.operator.as_ref()),
            approver.sensors.to_string(),
            approver.key.fingerprint().to_string(),
        ]
    })
}
