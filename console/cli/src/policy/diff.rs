//! `sigledger policy diff`.

use anyhow::Result;
use clap::Args;
use serde_json::json;
use sigledger_server::policy::pack::diff::{self, Changed};

use super::common;
use super::packs::fetch;
use crate::output;
use crate::session::Session;
use crate::values::Target;

#[derive(Args)]
#[command(after_help = "Example:\n  sigledger policy diff baseline 1 2")]
pub(super) struct Diff {
    /// The policy's name
    name: Target,
    /// The version to start from
    #[arg(value_name = "V1", value_parser = common::version())]
    from: u64,
    /// The version to compare it with [default: the newest]
    #[arg(value_name = "V2", value_parser = common::version())]
    to: Option<u64>,
}

impl Diff {
    pub(super) fn run(self, session: &Session) -> Result<()> {
        let old = fetch(session, &self.name, Some(self.from))?;
        let new = fetch(session, &self.name, self.to)?;
        let to = new.manifest.claim.version;
        let mut lines = Vec::new();
        for Changed { old, new, hunks } in diff::between((self.from, &old.files), (to, &new.files))
        {
            lines.extend([format!("--- {old}"), format!("+++ {new}")].into_iter().chain(hunks));
        }
        if session.json {
            let diff: String = lines.iter().map(|line| format!("{line}\n")).collect();
            return output::json(&json!({ "from": self.from, "to": to, "diff": diff }));
        }
        if lines.is_empty() {
            output::remark(format!("Versions {} and {to} have the same files.", self.from));
        }
        lines.iter().try_for_each(output::line)
    }
}
