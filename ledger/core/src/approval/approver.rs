//! Approvers' keys, and the names that people know them by.

use serde::{Deserialize, Serialize};

use super::Approvals;
use crate::access::{Authority, Role};
use crate::content::Content;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{ID_FROM_FINGERPRINT, KEYS_ARE_SEPARATE, Violation, check_strong};
use crate::signing::SshKey;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{BlobRef, FormatError, Id, PublicKey, Reason, State};

/// An admin gave a name to the key of an approver who has no account.
///
/// This entry requires the `admin` role. It is allowed only if:
///
/// 1. `key` is strong, and the subject's id is its id (`id-from-fingerprint`).
/// 2. `key` is not, and never was, a signing key (`keys-are-separate`).
///
/// `profile` becomes a personal blob of the approver, and replaces any earlier name. No sensor
/// needs to have pinned the key.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ApproverNamed {
    /// The approver's public key.
    pub key: PublicKey,
    /// A personal blob: JSON with `name` and a random `salt`.
    pub profile: BlobRef,
    /// The reason that the actor gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Meaning for ApproverNamed {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        match (names.name_of)(names.subject) {
            Some(name) => format!("Named the key {} of the approver {name}", self.key.id()),
            None => format!("Named the approver {}", self.key.id()),
        }
    }
}

impl Transition for ApproverNamed {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Admin)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        check_strong(&self.key)?;
        ID_FROM_FINGERPRINT.same(&self.key.id(), &step.id)?;
        if state.signing.key(&step.id).is_some() {
            let taken = KEYS_ARE_SEPARATE.broken("a key of its own", "an operator's signing key");
            return Err(taken.saying(
                "This is an operator's signing key, so it has that operator's name. Change the name of their account instead.",
            ));
        }
        let unnamed = || NamedApprover { key: self.key, profiles: Vec::new() };
        let approver = state.approvals.named.entry(step.id.clone()).or_insert_with(unnamed);
        approver.profiles.push(self.profile);
        Ok(())
    }

    fn blobs(&self) -> Vec<BlobRef> {
        vec![self.profile]
    }

    fn content(&self) -> Content {
        Content::Personal
    }
}

/// An approver whose key an admin has named.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NamedApprover {
    /// The public key.
    pub key: PublicKey,
    /// The personal blob of each name that the key has had, oldest first.
    pub profiles: Vec<BlobRef>,
}

impl Approvals {
    /// Every approver whose key has been named, in the order of their ids.
    pub fn named_approvers(&self) -> impl Iterator<Item = (&Id, &NamedApprover)> {
        self.named.iter()
    }

    /// The personal blobs of the names that this approver's key has been given, oldest first.
    pub(crate) fn profiles_of(&self, approver: &Id) -> &[BlobRef] {
        self.named.get(approver).map_or(&[], |named| &named.profiles)
    }
}

impl State {
    /// The personal blob that names an approver: that of the operator whose signing key this is or
    /// was, or else the last that `approver.named` gave it.
    pub(crate) fn approver_profile(&self, approver: &Id) -> Option<BlobRef> {
        match self.signing.key(approver) {
            Some(key) => Some(self.access.operator(&key.operator)?.profile),
            None => self.approvals.profiles_of(approver).last().copied(),
        }
    }

    /// The names that an operator's signing keys had as approvers, before they became that
    /// operator's.
    pub(crate) fn approver_profiles_of(&self, operator: &Id) -> Vec<BlobRef> {
        let is_theirs = |id| self.signing.key(id).is_some_and(|key| key.operator == *operator);
        let theirs = self.approvals.named.iter().filter(|(id, _)| is_theirs(*id));
        theirs.flat_map(|(_, named)| named.profiles.iter().copied()).collect()
    }
}

impl SshKey {
    /// The same key as an approver's. Sensors check plain Ed25519 signatures, which P-256 keys and
    /// security keys cannot make.
    pub fn as_approver(&self) -> Result<PublicKey, FormatError> {
        let plain = self.ed25519().filter(|_| self.application().is_none());
        plain.ok_or_else(|| not_plain_ed25519(self.algorithm()))
    }
}

impl PublicKey {
    /// Reads an approver's key from OpenSSH's one-line form, which may have options and a comment.
    /// It returns `None` if the text has no such line. No error quotes more than the key's type.
    pub fn from_openssh(text: &str) -> Option<Result<Self, FormatError>> {
        let is_type = |word: &str| {
            ["ssh-", "ecdsa-", "sk-"].iter().any(|start| word.starts_with(start))
                && word.len() <= 64
        };
        let words = Vec::from_iter(text.split_whitespace());
        let pairs = words.iter().zip(words.iter().skip(1));
        let mut keys = pairs.filter(|(kind, bytes)| is_type(kind) && bytes.starts_with("AAAA"));
        let refuse = |problem| FormatError::new("approver's key", problem);
        Some(match (keys.next()?, keys.next()) {
            (_, Some(_)) => Err(refuse("there are several keys; give one at a time")),
            ((&"ssh-ed25519", bytes), None) => format!("ssh-ed25519 {bytes}")
                .parse::<SshKey>()
                .map_err(|_| refuse("it is cut short, damaged or weak; copy its whole line again"))
                .and_then(|key| key.as_approver()),
            ((kind, _), None) => Err(not_plain_ed25519(kind)),
        })
    }
}

fn not_plain_ed25519(kind: &str) -> FormatError {
    let problem = format!(
        "it is of the type {}, and sensors check only plain Ed25519 signatures, which P-256 keys, \
         RSA keys and security keys cannot make; make a key with `ssh-keygen -t ed25519`",
        crate::text::visible(kind)
    );
    FormatError::new("approver's key", problem)
}
