//! `sigledger key`: lists and rotates the ledger key, and rotates the recovery key.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::{Args, Subcommand};
use sigledger_api::Page;
use sigledger_api::ledger_key::{LedgerKeyStatus, LedgerKeyView};
use sigledger_api::log::{LedgerKeyRotated, NewLedgerKey, NewRecoveryKey};
use sigledger_core::ledger::{HandoverClaim, KeyRotated};
use sigledger_core::{Entry, Envelope, Receipt};
use sigledger_runtime::key_files::read_private;
use sigledger_runtime::values::overlap;

use crate::consent::Consent;
use crate::group::Run;
use crate::origin::{Origin, origin_of};
use crate::output::{self, cell, remark, time};
use crate::session::Session;
use crate::values::Why;
use crate::witness;

const KEYS: &str = "/api/v1/ledger-keys";

#[derive(Subcommand)]
pub(crate) enum Action {
    /// List the ledger's keys. The last is in force
    #[command(after_help = "Example:\n  sigledger key list")]
    List,
    /// Replace the key that signs the ledger. Sensors follow by themselves
    #[command(after_help = "Example:\n  sigledger key rotate --overlap 7d --reason yearly")]
    Rotate {
        /// How long published checkpoints carry the old key's signature too. 0 is not at all
        /// [default: 30d]
        #[arg(long, value_name = "TIME", value_parser = overlap)]
        overlap: Option<u64>,
        #[command(flatten)]
        why: Why,
    },
    /// Replace the recovery key. Both keys sign here, and neither is sent
    #[command(after_help = "Example:
  openssl genpkey -algorithm ed25519 -out next.pem
  sigledger key rotate-recovery --old recovery-key.pem --new next.pem")]
    RotateRecovery(Handover),
}

#[derive(Args)]
pub(crate) struct Handover {
    /// The private recovery key that is in force
    #[arg(long, value_name = "FILE")]
    old: PathBuf,
    /// The private key that takes over
    #[arg(long, value_name = "FILE")]
    new: PathBuf,
    #[command(flatten)]
    origin: Origin,
    #[command(flatten)]
    why: Why,
    #[command(flatten)]
    consent: Consent,
}

impl Handover {
    fn run(self, session: &Session) -> Result<()> {
        let (old, new) = (read_private(&self.old)?, read_private(&self.new)?);
        let origin = self.origin.read()?.map_or_else(|| origin_of(session), Ok)?;
        check_outside_data_folders(&self.new)?;
        let act = format!("make {} the recovery key of {origin}", new.public());
        self.consent.ask(old.public(), act)?;
        let statements = HandoverClaim::sign(&origin, &old, &new);
        let request = NewRecoveryKey { statements, reason: self.why.decision().reason };
        let receipt: Receipt = session.append("/api/v1/recovery-keys", &request)?;
        if session.json {
            return output::json(&receipt);
        }
        output::line(format!(
            "Rotated the recovery key (entry {}). The new key is:",
            receipt.index
        ))?;
        output::line(format!("  {}", new.public()))?;
        remark("Take it offline, and take a backup: an earlier backup knows only the old key.");
        remark("Sensors follow by themselves. Give auditors a checkpoint from after this entry.");
        Ok(())
    }
}

/// Refuses a new recovery key that is inside a console's data folder. A data folder is recognized
/// by its `ledger.vkey` and `guard`.
fn check_outside_data_folders(file: &Path) -> Result<()> {
    let Ok(place) = file.canonicalize() else { return Ok(()) };
    let is_data = |dir: &&Path| dir.join("ledger.vkey").is_file() && dir.join("guard").is_dir();
    let Some(dir) = place.ancestors().find(is_data) else { return Ok(()) };
    bail!(
        "{} is in the data folder {}, so every copy of that folder would hold the recovery key; \
         make the new key elsewhere",
        file.display(),
        dir.display()
    )
}

impl Run for Action {
    fn run(self, session: &Session) -> Result<()> {
        match self {
            Self::List => list(session),
            Self::RotateRecovery(handover) => handover.run(session),
            Self::Rotate { overlap, why } => rotate(
                session,
                &NewLedgerKey { overlap_seconds: overlap, reason: why.decision().reason },
            ),
        }
    }
}

fn list(session: &Session) -> Result<()> {
    let keys = session.client.get::<Page<LedgerKeyView>>(KEYS, &())?.items;
    let overlap_until = keys.last().map(|active| active.overlap_until);
    let witnesses = if session.json { Vec::new() } else { witness::fetch(session)? };
    session.list(keys, ["STATUS", "ENTRY", "SINCE", "OVERLAP UNTIL", "KEY"], |key| {
        let overlap = overlap_until.filter(|_| key.status == LedgerKeyStatus::Overlapping);
        let (status, overlap) = (key.status.name(), cell(overlap.map(time)));
        [status.into(), key.index.to_string(), time(key.at), overlap, key.vkey.to_string()]
    })?;
    witness::remark_on_keys(&witnesses);
    Ok(())
}

fn rotate(session: &Session, new: &NewLedgerKey) -> Result<()> {
    let rotated: LedgerKeyRotated = session.append(KEYS, new)?;
    if session.json {
        return output::json(&rotated);
    }
    let LedgerKeyRotated { receipt, witnesses_to_follow } = rotated;
    let entry = Entry::decode(Envelope::parse(receipt.entry.as_bytes())?)?;
    let KeyRotated { statements: [by], overlap_until, .. } =
        entry.event().get().context("the console's receipt is not for a rotation")?;
    output::line(format!("Rotated the ledger key (entry {}). The new key is:", receipt.index))?;
    output::line(format!("  {}", by.unverified().ledger_key))?;
    remark("Give it to auditors and approvers, by another way than this console. An old key still");
    remark("verifies the whole ledger, but only the new one is safe if the old one is stolen.");
    remark(match *overlap_until > entry.body().at {
        true => {
            format!("Published checkpoints carry the old key too until {}.", time(*overlap_until))
        }
        false => "Published checkpoints no longer carry the old key.".into(),
    });
    if let Some(names) = output::joined(witnesses_to_follow) {
        remark(format!("These witnesses have yet to follow: {names}."));
        remark("No witness follows by itself, and a new list of a public network changes no key.");
        remark(
            "Ask each one's operator to add the new key and drop the old one. As proof, send the",
        );
        remark(format!("files from `sigledger log show {} --save proof`.", receipt.index));
        remark("Until then the console asks them with the old key too, so they go on cosigning.");
        remark("A thief of the old key can have a witness cosign a fork until it drops that key.");
        remark("`sigledger witness list` and an alert show which are left.");
    }
    remark(
        "Sensors follow by themselves. Back up the data folder: no earlier backup has this key.",
    );
    Ok(())
}
