//! A policy's pack, as the command line and the pages both check and compare it.

pub mod diff;

use anyhow::{Context, Result, ensure};
use sigledger_api::policy::{File, check_pack};
use sigledger_core::policy::PackClaim;
use sigledger_core::{PublicKey, Signature, Statement, json};

/// The file that holds the claim.
pub const MANIFEST: &str = "pack.json";

/// What `pack.json` says.
pub struct Manifest {
    pub claim: PackClaim,
    pub origin: String,
}

/// A pack with its signatures, which have not been checked.
pub struct Pack {
    pub manifest: Manifest,
    /// The signature of the claim.
    pub sig: Signature,
    pub files: Vec<File>,
}

impl Manifest {
    /// The signature covers the canonical claim, so the file's layout and encoding do not matter.
    pub fn parse(text: &str) -> Result<Self> {
        let (claim, origin) = Statement::read_fields(&json::parse(text.trim().as_bytes())?)?;
        Ok(Self { claim, origin })
    }

    pub fn title(&self) -> String {
        format!("version {} of {}", self.claim.version, self.claim.policy)
    }
}

impl Pack {
    /// Whether `key` signed any part of it.
    pub fn bears(&self, key: PublicKey) -> bool {
        self.statement(key).is_some()
            || self.files.iter().any(|file| file.check_signature(key).is_ok())
    }

    /// The statement, if `key` signed the claim.
    pub fn statement(&self, key: PublicKey) -> Option<Statement<PackClaim>> {
        let Manifest { claim, origin } = &self.manifest;
        let statement = Statement::assemble(claim.clone(), origin, key, self.sig);
        statement.open(origin).is_ok().then_some(statement)
    }

    /// The statement, if `key` signed the claim and these are its files.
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

    /// Which of these keys signed the claim, or else any file.
    pub fn signer(&self, keys: &[PublicKey]) -> Option<PublicKey> {
        let keys = || keys.iter().copied();
        keys()
            .find(|key| self.statement(*key).is_some())
            .or_else(|| keys().find(|key| self.bears(*key)))
    }
}
