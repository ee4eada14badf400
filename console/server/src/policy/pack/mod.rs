//! A signed pack as its author provides it. The command line and the pages both check packs with
//! this module.

pub mod diff;

use anyhow::{Context, Result, ensure};
use sigledger_api::policy::{File, check_pack};
use sigledger_core::policy::PackClaim;
use sigledger_core::{PublicKey, Signature, Statement, json};

/// The name of the file that holds the claim, which lists the pack's files.
pub const MANIFEST: &str = "pack.json";

/// The content of `pack.json`.
pub struct Manifest {
    /// The policy, the version and the digests of the files.
    pub claim: PackClaim,
    /// The origin of the ledger that the pack is signed for.
    pub origin: String,
}

/// A pack with its signatures, which have not been checked.
pub struct Pack {
    /// The content of `pack.json`.
    pub manifest: Manifest,
    /// The signature of the claim.
    pub sig: Signature,
    /// The YAML files, each with its signature.
    pub files: Vec<File>,
}

impl Manifest {
    /// Parses `pack.json`. The signature covers the canonical form of the claim, so the file's
    /// layout and encoding do not matter.
    pub fn parse(text: &str) -> Result<Self> {
        let (claim, origin) = Statement::read_fields(&json::parse(text.trim().as_bytes())?)?;
        Ok(Self { claim, origin })
    }

    /// Names the pack, as in "version 2 of baseline".
    pub fn title(&self) -> String {
        format!("version {} of {}", self.claim.version, self.claim.policy)
    }
}

impl Pack {
    /// Returns whether `key` signed the claim or any file.
    pub fn bears(&self, key: PublicKey) -> bool {
        self.statement(key).is_some()
            || self.files.iter().any(|file| file.check_signature(key).is_ok())
    }

    /// Returns the statement, if `key` signed the claim.
    pub fn statement(&self, key: PublicKey) -> Option<Statement<PackClaim>> {
        let Manifest { claim, origin } = &self.manifest;
        let statement = Statement::assemble(claim.clone(), origin, key, self.sig);
        statement.open(origin).is_ok().then_some(statement)
    }

    /// Checks that `key` signed the claim and every file, and returns the statement.
    pub fn check(&self, key: PublicKey) -> Result<Statement<PackClaim>> {
        let statement = self.statement(key);
        ensure!(
            statement.is_some() || self.bears(key),
            "{MANIFEST}: its signature does not hold, nor does any file's: key {} did not sign \
             this pack",
            key.id()
        );
        let statement = statement.with_context(|| {
            format!(
                "{MANIFEST}: its signature does not hold: it was changed, or {MANIFEST}.sig is \
                 from another version"
            )
        })?;
        check_pack(&self.manifest.claim, &self.files, key)?;
        Ok(statement)
    }

    /// Returns the key that signed the claim or, if none did, a key that signed any file.
    pub fn signer(&self, keys: &[PublicKey]) -> Option<PublicKey> {
        let keys = || keys.iter().copied();
        keys()
            .find(|key| self.statement(*key).is_some())
            .or_else(|| keys().find(|key| self.bears(*key)))
    }
}
