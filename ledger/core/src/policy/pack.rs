//! Publishing a signed policy pack.

use serde::{Deserialize, Serialize};

use super::{
    Custody, Keyring, PACK_FILE_DIGEST, PACK_FILE_SIGNATURE, PACK_LISTS_ITS_FILES,
    PACK_VERSION_INCREASES, Pack,
};
use crate::access::{Authority, Role};
use crate::content::Content;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::name::is_id;
use crate::rules::{STATEMENT_FITS_ENTRY, Violation};
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{BlobRef, Claim, Digest, Id, Signature, State, Statement};

/// The maximum number of files in a pack.
pub const MAX_FILES: usize = 64;

checked_text! {
    /// The name of a file in a pack. It is never a path, and never hidden.
    FileName, "file name",
    "at most 128 of the characters A-Z a-z 0-9 . _ -, from a letter or digit to .yaml or .yml",
    |text| is_id(text) && text.starts_with(|c: char| c.is_ascii_alphanumeric())
        && (text.ends_with(".yaml") || text.ends_with(".yml"))
}

impl FileName {
    /// The text that is signed before the file's content, so that the file cannot be renamed.
    pub fn context(&self) -> String {
        format!("sigledger-policy-v1:{self}\n")
    }
}

/// A file's name and the SHA-256 of its bytes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FileDigest {
    /// The name.
    pub name: FileName,
    /// The digest.
    pub digest: Digest,
}

/// The claim with which a policy key states the exact files of one version of a policy.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PackClaim {
    /// The policy's name.
    pub policy: Id,
    /// The version, from 1.
    pub version: u64,
    /// The files, in the order of their names.
    pub files: Vec<FileDigest>,
}

impl Claim for PackClaim {
    const KIND: &'static str = "policy.pack";
}

/// The blob of one file of a pack, and the signature that goes in its `.sig` file.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PackFile {
    /// The blob that holds the file's bytes.
    pub blob: BlobRef,
    /// The policy key's signature of the file's name and bytes.
    pub sig: Signature,
}

/// An operator published a pack that a policy key signed.
///
/// This entry requires the `operator` role, or the `admin` role if the statement's key has the id
/// of a key in `console` custody. It is allowed only if:
///
/// 1. The statement opens, and its key is pinned (`pack-needs-pinned-key`).
/// 2. The claim has 1 to 64 files, whose names strictly ascend by their bytes, and `files` has as
///    many (`pack-lists-its-files`).
/// 3. The claim's `policy` is the subject's id (`statement-fits-entry`).
/// 4. `version` is above 0, is new to this policy, and is above every earlier one whose key is not
///    compromised (`pack-version-increases`).
/// 5. Each blob that is present has the file's `digest` as its SHA-256 (`pack-file-digest`), and
///    its `sig` is a valid signature of the policy file under the statement's key
///    (`pack-file-signature`).
///
/// The entry adds the version. Replay does not parse the YAML.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PolicySigned {
    /// The blob and signature of each file of the claim, in the same order.
    pub files: Vec<PackFile>,
    /// The policy key's statement.
    pub statements: [Statement<PackClaim>; 1],
}

impl PolicySigned {
    /// Returns the claim, if it is well formed and its key was pinned at `index`, the index of this
    /// entry.
    pub fn open(
        &self,
        origin: &str,
        keyring: &Keyring,
        index: u64,
    ) -> Result<&PackClaim, Violation> {
        let [statement] = &self.statements;
        let claim = statement.open(origin)?;
        keyring.pinned_at(statement.key(), index)?;
        if !(1..=MAX_FILES).contains(&claim.files.len()) {
            return Err(PACK_LISTS_ITS_FILES.broken("from 1 to 64 files", claim.files.len()));
        }
        if let Some([a, b]) = claim.files.array_windows().find(|[a, b]| a.name >= b.name) {
            return Err(PACK_LISTS_ITS_FILES.broken(format!("a name after {}", a.name), &b.name));
        }
        PACK_LISTS_ITS_FILES.same(claim.files.len(), self.files.len())?;
        Ok(claim)
    }

    /// Each file of the claim, with its blob and signature.
    pub fn each_file(&self) -> impl Iterator<Item = (&FileDigest, &PackFile)> {
        self.statements[0].unverified().files.iter().zip(&self.files)
    }
}

impl Meaning for PolicySigned {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Create;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        let version = self.statements[0].unverified().version;
        let signer = names.of("policy_key", &self.statements[0].key().id());
        format!("Published version {version} of the policy {}, signed by {signer}", names.subject())
    }
}

impl Transition for PolicySigned {
    fn authority(&self, state: &State) -> Authority {
        // If the console holds the key, then publishing a pack also signs it, which requires the
        // admin role.
        match state.policies.keyring.get(&self.statements[0].key().id()) {
            Some(key) if key.custody == Custody::Console => Authority::Role(Role::Admin),
            _ => Authority::Role(Role::Operator),
        }
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let claim = self.open(&state.origin, &state.policies.keyring, step.index)?;
        STATEMENT_FITS_ENTRY.same(&step.id, &claim.policy)?;
        // Versions by compromised keys do not count. Otherwise a thief could sign the highest
        // possible version, and block the policy's name for ever.
        let last = state.policies.newest_version(&step.id);
        let versions = state.policies.packs.entry(step.id.clone()).or_default();
        if claim.version <= last || versions.contains_key(&claim.version) {
            return Err(PACK_VERSION_INCREASES
                .broken(format!("an unused version above {last}"), claim.version));
        }
        versions.insert(
            claim.version,
            Pack { index: step.index, at: step.at, key: self.statements[0].key().id() },
        );
        Ok(())
    }

    fn blobs(&self) -> Vec<BlobRef> {
        self.files.iter().map(|file| file.blob).collect()
    }

    fn content(&self) -> Content {
        Content::PolicyFile
    }

    fn mentions(&self) -> Vec<String> {
        vec![format!("policy_key:{}", self.statements[0].key().id())]
    }

    fn statements(&self) -> usize {
        1
    }

    fn check_blob(&self, address: BlobRef, bytes: &[u8]) -> Result<(), Violation> {
        let key = self.statements[0].key();
        for (FileDigest { name, digest }, file) in
            self.each_file().filter(|(_, file)| file.blob == address)
        {
            PACK_FILE_DIGEST.same(*digest, Digest::of(bytes))?;
            if !key.verifies(&name.context(), bytes, &file.sig) {
                let expected = format!("a signature of {name} by {}", key.id());
                return Err(PACK_FILE_SIGNATURE.broken(expected, "one that does not hold"));
            }
        }
        Ok(())
    }
}
