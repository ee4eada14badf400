//! What the state records about each command, from its request to the delivery of its output.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{COMMAND_NOT_EXPIRED, Manifest};
use crate::access::Maker;
use crate::rules::{Rule, Violation};
use crate::{BlobRef, Digest, FormatError, Id, Reason, Timestamp};

/// A request to run a script on one sensor, and all that has come of it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Command {
    /// The index of its request.
    pub index: u64,
    /// The time of its request.
    pub requested_at: Timestamp,
    /// Who asked for it.
    pub requested_by: Option<Maker>,
    /// The operator whose word approved it, on a host that allows that.
    pub approved_by: Option<Maker>,
    /// The operator whose word released its output, on a host that allows that.
    pub released_by: Option<Maker>,
    /// What was asked for.
    pub manifest: Manifest,
    /// The manifest's digest.
    pub digest: Digest,
    /// The blob that holds the script.
    pub script: BlobRef,
    /// How far it has come.
    pub stage: Stage,
    /// Whether a clock correction or a recovery has ended its wait, or its host has been replaced.
    pub lapsed: bool,
    /// Who has approved it.
    pub approvals: Vec<Signed>,
    /// The index of its dispatch, and the approval that it was dispatched on.
    pub dispatch: Option<(u64, Basis)>,
    /// What the sensor signed after running it.
    pub result: Option<ExecutedClaim>,
    /// Who has released its output.
    pub releases: Vec<Signed>,
    /// Where its output is, once it has left the sensor.
    pub delivered: Option<OutputDelivered>,
    /// Why it was rejected or refused, or its output withheld.
    pub reason: Option<Reason>,
}

impl Command {
    /// Whether it is too late at `at` to approve or dispatch it.
    pub fn has_expired(&self, at: Timestamp) -> bool {
        self.lapsed || at >= self.manifest.expires_at
    }

    /// The digests of its output, if the sensor has signed any.
    pub fn output(&self) -> Option<&Digests> {
        self.result.as_ref()?.output.as_ref()
    }

    pub(super) fn check_stage(&self, stage: Stage, rule: &'static Rule) -> Result<(), Violation> {
        if self.stage != stage {
            return Err(rule.broken(
                format!("a command that is {stage}"),
                format!("one that is {}", self.stage),
            ));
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
    /// It waits to be approved, or for its sensor. It may have expired.
    Waiting,
    /// An approver rejected it, or an operator withdrew it.
    Rejected,
    /// The console has handed it to the sensor.
    Dispatched,
    /// The sensor would not run it.
    Refused,
    /// The sensor started it, and holds any output.
    Executed,
    /// Its output will not leave the sensor.
    Withheld,
    /// Its output is with the console.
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
    /// The index of its entry.
    pub index: u64,
    /// The approver's id, or null for an operator's word.
    pub approver: Option<Id>,
}

/// The approval on which a command runs, or its output leaves.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Basis {
    /// Whose approval.
    pub by: By,
    /// The indexes of all the entries that give it, in order.
    pub entries: Vec<u64>,
}

impl fmt::Display for Basis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} in entries {:?}", self.by, self.entries)
    }
}

/// Whose approval: written `approvers`, `preapproval:<id>` or `operator`.
#[derive(Clone, PartialEq, Eq)]
pub enum By {
    /// A quorum of approvers, each of whom signed for this command.
    Approvers,
    /// A quorum of approvers, each of whom signed this pre-approval.
    Preapproval(Id),
    /// An operator, as the host allows.
    Operator,
}

impl By {
    /// Names the source of the approval in a sentence.
    pub(super) fn in_words(&self) -> String {
        match self {
            Self::Approvers => "its approvers' signatures".to_owned(),
            Self::Preapproval(id) => format!("the pre-approval {id}"),
            Self::Operator => "an operator's word".to_owned(),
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
    /// By itself.
    Exited,
    /// By a signal that was not the sensor's.
    Signaled,
    /// At its timeout.
    TimedOut,
    /// The sensor stopped after starting it, and will not start it again.
    Unknown,
}

serde_plain::derive_display_from_serialize!(Outcome);

sensor_claim! {
    /// The sensor says: I ran this, on this approval, and this came of it.
    #[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
    ExecutedClaim = "command.executed" {
        /// The command's id.
        pub command: Id,
        /// The digest of the manifest that it ran.
        pub manifest: Digest,
        /// The approval that it acted on.
        pub approval: Basis,
        /// When it started, by the sensor's clock.
        pub at: Timestamp,
        /// How it ended.
        pub outcome: Outcome,
        /// Its exit code, or 128 and the number of its signal. Absent if the outcome is unknown.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub exit_code: Option<u8>,
        /// The digests of its output. Absent if the sensor has none.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub output: Option<Digests>,
        /// Whether output past the cap was dropped.
        pub truncated: bool,
        /// Why the sensor's policy would have blocked it, had that been enforced.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub against_policy: Option<Reason>,
    }
}

/// The SHA-256 of each stream's salt followed by its bytes. The sensor keeps the salts with the
/// output, so that short output cannot be guessed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Digests {
    /// Of standard output.
    pub stdout: Digest,
    /// Of standard error.
    pub stderr: Digest,
}

impl fmt::Display for Digests {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "stdout {} and stderr {}", self.stdout, self.stderr)
    }
}

/// The console received a command's released output.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct OutputDelivered {
    /// The release that it left on.
    pub release: Basis,
    /// The digests that the sensor signed.
    pub output: Digests,
    /// The blob that holds standard output, after its salt.
    pub stdout: BlobRef,
    /// The blob that holds standard error, after its salt.
    pub stderr: BlobRef,
}
