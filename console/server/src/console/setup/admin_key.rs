use std::io::{self, Write};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use clap::Args;
use serde_json::json;
use sigledger_api::host;
use sigledger_store::{Ledger, Proposal, Recoverable};

use super::vouching::Vouching;
use super::{Folder, start_logging};
use crate::console::access::Credentials;
use crate::console::notes::Notes;
use crate::console::{log, names, scrub};

/// Make a new API key for an admin who has lost theirs. Stop the console first.
#[derive(Args)]
#[command(after_help = "Example:\n  sigledger admin-key --dir data")]
pub(crate) struct AdminKeyArgs {
    #[command(flatten)]
    folder: Folder,
    #[command(flatten)]
    vouching: Vouching,
    /// The admin's id or name [default: the admin who has been there longest]
    #[arg(long, value_name = "OPERATOR")]
    admin: Option<String>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

impl AdminKeyArgs {
    /// It takes the store and the key file, with which anyone could sign this entry anyway.
    pub(crate) fn run(self) -> Result<()> {
        start_logging();
        let (store, seal) = self.folder.open()?;
        let credentials = Credentials::open(Arc::clone(&store), &seal)?;
        let key = log::ledger_keys(&*store, &seal)?;
        let guard = self.vouching.guard_for(&self.folder, &*store)?;
        if let Err(failed) = scrub::Last::open(&Notes(Arc::clone(&store)))?.check_sound() {
            // While the entries are sound, the remedy may be an erasure, and that takes a key.
            Recoverable::check(Arc::clone(&store))
                .map_err(|_| anyhow!("{failed}. {}", scrub::ADVICE))?;
        }
        let ledger =
            Ledger::locked(Arc::clone(&store), Arc::new(host::now)).guarded_by(guard.signed());
        ledger.unlock(key)?;
        let view = ledger.view()?;
        let admin = match &self.admin {
            Some(admin) => names::one(&view, ledger.now(), "operator", admin)
                .map_err(|refusal| anyhow!("{refusal}"))?,
            None => (view.state().access().operators())
                .filter(|(_, operator)| operator.is_local_admin())
                .min_by_key(|(_, operator)| operator.created_at)
                .map(|(id, _)| id.clone())
                .context("the ledger has no admin")?,
        };
        let (key, proposal) =
            credentials.propose_admin_key(Proposal::default(), admin, "made on the host")?;
        ledger.submit(proposal)?.wait()?;
        guard
            .keep_stored(&*store)
            .context("the key is not shown; mend the guard and run this again")?;
        let said = match self.json {
            true => json!({ "id": key.id, "api_key": *key.text }).to_string(),
            false => format!("export SIGLEDGER_API_KEY={}", *key.text),
        };
        Ok(writeln!(io::stdout(), "{said}")?)
    }
}
