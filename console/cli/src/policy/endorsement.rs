//! Endorsing a new policy key with an old one, or with the recovery key.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use sigledger_core::policy::{Custody, EndorsementClaim};
use sigledger_core::{Statement, json};
use sigledger_host as host;
use sigledger_runtime::key_files;

use crate::consent::Consent;
use crate::origin::{Origin, origin_of};
use crate::output;
use crate::session::Session;

#[derive(Args)]
#[command(after_help = "Example:
  sigledger policy endorse new.pub --key policy.key --vkey ledger.vkey > endorsement.json
  sigledger policy key pin new.pub --endorsement endorsement.json")]
pub(super) struct Endorse {
    /// The new public key: a file, or the key itself in base64
    #[arg(value_name = "NEW_PUB")]
    new: PathBuf,
    /// The private half of a pinned offline policy key, or of the recovery key
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// Agree that the console holds the new key, and so can sign packs alone
    #[arg(long)]
    console: bool,
    #[command(flatten)]
    origin: Origin,
    #[command(flatten)]
    consent: Consent,
}

// Where the endorsement of a key that is being pinned comes from.
#[derive(Args)]
#[group(multiple = false)]
pub(super) struct Source {
    /// What `sigledger policy endorse` printed
    #[arg(long, value_name = "FILE")]
    endorsement: Option<PathBuf>,
    /// Endorse it here, with this private key, which is not sent
    #[arg(long, value_name = "FILE")]
    endorse_with: Option<PathBuf>,
}

impl Endorse {
    pub(super) fn run(self) -> Result<()> {
        let origin = self.origin.read()?.context("give --vkey or --origin")?;
        let custody = if self.console { Custody::Console } else { Custody::Offline };
        let claim = EndorsementClaim { key: key_files::given_public(&self.new)?, custody };
        output::json(&sign(claim, &origin, &self.key, self.consent)?)
    }
}

impl Source {
    pub(super) fn statement(
        &self,
        session: &Session,
        claim: EndorsementClaim,
        consent: Consent,
    ) -> Result<Option<Statement<EndorsementClaim>>> {
        if let Some(path) = &self.endorse_with {
            return sign(claim, &origin_of(session)?, path, consent).map(Some);
        }
        let Some(path) = &self.endorsement else { return Ok(None) };
        let read = || anyhow::Ok(json::read(host::read_text(path)?.trim().as_bytes())?);
        read().map(Some).with_context(|| format!("cannot read the endorsement {}", path.display()))
    }
}

fn sign(
    claim: EndorsementClaim,
    origin: &str,
    key_file: &Path,
    consent: Consent,
) -> Result<Statement<EndorsementClaim>> {
    let key = key_files::read_private(key_file)?;
    let (endorsed, custody) = (claim.key, claim.custody);
    let act = format!("endorse the policy key {endorsed}, in {custody} custody, for {origin}");
    consent.ask(key.public(), act)?;
    Ok(Statement::sign(claim, origin, &key))
}
