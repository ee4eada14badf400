//! What the state records about each command, from its request to the delivery of its output.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{COMMAND_NOT_EXPIRED, Manifest};
use crate::access::Maker;
use crate::rules::{Rule, Violation};
use crate::{BlobRef, Digest, FormatError, Id, Reason, Timestamp};

/// A request to run a script on one sensor, and everything that has happened to it since.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Command {
    /// The index of the entry that requested the command.
    pub index: u64,
    /// When the command was requested.
    pub requested_at: Timestamp,
    /// Who requested the command.
    pub(crate) requested_by: Option<Maker>,
    /// The operator who approved the command, on a host that accepts an operator's approval.
    pub(crate) approved_by: Option<Maker>,
    /// The operator who released the output, on a host that accepts an operator's release.
    pub(crate) released_by: Option<Maker>,
    /// The indexes of the operators' approvals and releases in which the requester took part while
    /// signing was on.
    pub(super) own_decisions: Vec<u64>,
    /// What was requested.
    pub manifest: Manifest,
    /// The manifest's digest.
    pub digest: Digest,
    /// The blob that holds the script.
    pub script: BlobRef,
    /// How far the command has come.
    pub stage: Stage,
    /// Whether the command was ended by a clock correction, a recovery, the replacement of its host
    /// or the start of signing.
    pub lapsed: bool,
    /// The approvals so far.
    pub approvals: Vec<Signed>,
    /// The index of the entry that dispatched the command, and the approval that allowed it.
    pub dispatch: Option<(u64, Basis)>,
    /// The report that the sensor signed after running the command.
    pub result: Option<ExecutedClaim>,
    /// The releases of the output so far.
    pub releases: Vec<Signed>,
    /// Where the output is stored, once it has left the sensor.
    pub delivered: Option<OutputDelivered>,
    /// Why the command was rejected or refused, or its output withheld.
    pub reason: Option<Reason>,
}

impl Command {
    /// Whether it is too late at `at` to approve or dispatch the command.
    pub fn has_expired(&self, at: Timestamp) -> bool {
        self.lapsed || at >= self.manifest.expires_at
    }

    /// The digests of the command's output, if the sensor has signed any.
    pub fn output(&self) -> Option<&Digests> {
        self.result.as_ref()?.output.as_ref()
    }

    pub(super) fn check_stage(&self, stage: Stage, rule: &'static Rule) -> Result<(), Violation> {
        if self.stage != stage {
            let so_far = match self.stage {
                Stage::Waiting => "it is waiting for approval",
                Stage::Rejected => "it was rejected",
                Stage::Dispatched => "it was sent to its sensor",
                Stage::Refused => "its sensor refused to run it",
                Stage::Executed => "it has already run",
                Stage::Withheld => "its output was withheld",
                Stage::Delivered => "its output was delivered",
            };
            let found = format!("one that is {}", self.stage);
            return Err(rule.broken(format!("a command that is {stage}"), found).showing(so_far));
        }
        Ok(())
    }

    pub(super) fn check_not_expired(&self, at: Timestamp) -> Result<(), Violation> {
        if self.has_expired(at) {
            return Err(COMMAND_NOT_EXPIRED.broken(
                "a command that has not expired",
                format!("one whose time ended by {}", self.manifest.expires_at),
            ));
        }
        Ok(())
    }
}

/// How far a command has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Stage {
    /// The command waits for approval, or for its sensor. It may have expired.
    Waiting,
    /// An approver rejected the command, or an operator cancelled it.
    Rejected,
    /// The console has sent the command to the sensor.
    Dispatched,
    /// The sensor refused to run the command.
    Refused,
    /// The sensor started the command, and holds any output.
    Executed,
    /// The output will not leave the sensor.
    Withheld,
    /// The console has the output.
    Delivered,
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// One approval, release or signature of a pre-approval.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Signed {
    /// The index of the entry that holds the approval.
    pub index: u64,
    /// The approver's id, or null if an operator approved.
    pub approver: Option<Id>,
}

/// The approval that allows a command to run, or its output to leave the sensor.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Basis {
    /// Who gave the approval.
    pub by: By,
    /// The indexes of all the entries that give the approval, in order.
    pub entries: Vec<u64>,
}

impl fmt::Display for Basis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} in entries {:?}", self.by, self.entries)
    }
}

/// Who gave an approval, written `approvers`, `preapproval:<id>` or `operator`.
#[derive(Clone, PartialEq, Eq)]
pub enum By {
    /// A quorum of approvers, each of whom signed for this command.
    Approvers,
    /// A quorum of approvers, each of whom signed this pre-approval.
    Preapproval(Id),
    /// An operator, on a host that accepts an operator's approval.
    Operator,
}

impl By {
    /// Names the source of the approval in a sentence.
    pub(super) fn in_words(&self) -> String {
        match self {
            Self::Approvers => "its approvers' signatures".to_owned(),
            Self::Preapproval(id) => format!("the pre-approval {id}"),
            Self::Operator => "an operator's approval alone".to_owned(),
        }
    }
}

impl fmt::Display for By {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Approvers => f.write_str("approvers"),
            Self::Preapproval(id) => write!(f, "preapproval:{id}"),
            Self::Operator => f.write_str("operator"),
        }
    }
}

impl std::str::FromStr for By {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        match (text, text.strip_prefix("preapproval:")) {
            ("approvers", _) => Ok(Self::Approvers),
            ("operator", _) => Ok(Self::Operator),
            (_, Some(id)) => id.parse().map(Self::Preapproval),
            _ => Err(FormatError::expected(
                "approval",
                "approvers, preapproval:<id> or operator",
                text,
            )),
        }
    }
}

written_as_text!(By);

/// How a command ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    /// The script exited by itself.
    Exited,
    /// A signal ended the script, and the sensor did not send it.
    Signaled,
    /// The sensor ended the script at its timeout.
    TimedOut,
    /// The sensor cannot tell how the script ended or that it has, and will not start it again.
    Unknown,
}

serde_plain::derive_display_from_serialize!(Outcome);

sensor_claim! {
    /// The claim with which a sensor reports that it ran a command, with which approval and with
    /// which result.
    #[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
    ExecutedClaim = "command.executed" {
        /// The command's id.
        pub command: Id,
        /// The digest of the manifest that the sensor ran.
        pub manifest: Digest,
        /// The approval that the sensor relied on.
        pub approval: Basis,
        /// When the command started, by the sensor's clock.
        pub at: Timestamp,
        /// How the command ended.
        pub outcome: Outcome,
        /// The exit code, or 128 plus the number of the signal. It is absent if the outcome is
        /// unknown.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub exit_code: Option<u8>,
        /// The digests of the output. They are absent if the sensor has no output.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub output: Option<Digests>,
        /// Whether output was cut, at the size limit or because a stream was left open.
        pub truncated: bool,
        /// Why the sensor's policy would have blocked the command, if the policy had been enforced.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub against_policy: Option<Reason>,
    }
}

/// The SHA-256 of each stream's salt followed by its bytes. The sensor keeps the salts with the
/// output, so that short output cannot be guessed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Digests {
    /// The digest of standard output.
    pub stdout: Digest,
    /// The digest of standard error.
    pub stderr: Digest,
}

impl fmt::Display for Digests {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "stdout {} and stderr {}", self.stdout, self.stderr)
    }
}

/// The console received a command's released output.
///
/// The console writes this entry. The command must exist, and its output must be held
/// (`output-is-held`). `output` must be the one that the sensor signed (`release-names-output`),
/// and the manifest must name the sensor's current host (`command-names-identity`).
///
/// `release` must be the first of these bases that exists (`delivery-needs-release`). The first is
/// by `approvers`, from the releases. The second is by the pre-approval of the dispatch, if its
/// `level` is `output` and it is live, even with no run left. The third is by `operator`, from the
/// releases, and gives the warning `no-approver`. The SHA-256 of each blob that is present must be
/// its stream's digest (`blob-matches-digest`).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct OutputDelivered {
    /// The release that allowed the output to leave the sensor.
    pub release: Basis,
    /// The digests that the sensor signed.
    pub output: Digests,
    /// The blob that holds standard output, after its salt.
    pub stdout: BlobRef,
    /// The blob that holds standard error, after its salt.
    pub stderr: BlobRef,
}
