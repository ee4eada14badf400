//! Exporting evidence, and erasing personal data.

use serde::{Deserialize, Serialize};

use super::{ERASURE_OF_PERSONAL_BLOB, EXPORT_WITHIN_LEDGER};
use crate::access::{Authority, Role};
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{SUBJECT_EXISTS, Violation};
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{BlobRef, Reason, State, Subject, Timestamp};

/// Someone exported an evidence bundle or an extract.
///
/// This entry requires the `viewer` role. It is allowed only if:
///
/// 1. Its subject is `extract.subject` if there is one, and otherwise `ledger:self`
///    (`subject-fits-type`).
/// 2. `size` is from 1 to `index` + 1 and is absent with an `extract`, and `since` is before
///    `until` (all `export-within-ledger`).
/// 3. An earlier entry has the subject `extract.subject`, if there is one (`subject-exists`).
///
/// Without `size`, the evidence ends with this entry, or with the `export.commands_counted` that
/// follows it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ExportCreated {
    /// How many entries a bundle holds. When absent, the evidence ends with this entry.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub size: Option<u64>,
    /// Which entries the export holds, if it is an extract.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub extract: Option<Extract>,
    /// Whether the export holds the output of commands.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub output: bool,
}

/// Which entries an extract holds.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub enum Extract {
    /// All entries about one subject. The extract's `export.created` has the same subject, so its
    /// `follows` names the last of them.
    Subject(Subject),
    /// All entries of one period.
    Period {
        /// The start of the period, which is included.
        since: Timestamp,
        /// The end of the period, which is excluded.
        until: Timestamp,
    },
}

impl Meaning for ExportCreated {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Read;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        let entries = match (&self.extract, self.size) {
            (None, None) => "the whole ledger".to_owned(),
            (None, Some(size)) => format!("the first {size} entries"),
            (Some(Extract::Subject(subject)), _) => {
                format!("the entries about {}", names.with_kind(subject))
            }
            (Some(Extract::Period { since, until }), _) => {
                format!("the entries from {since} until {until}")
            }
        };
        let output = if self.output { ", with the output of commands" } else { "" };
        format!("Exported {entries}{output}")
    }

    /// An extract about a person, a key or a CA is notable, like the other entries about them.
    fn severity(&self) -> Severity {
        match self.subject().map(Subject::kind) {
            Some("operator" | "api_key" | "ca" | "policy_key" | "code_key") => Severity::Notable,
            _ => Self::SEVERITY,
        }
    }
}

impl Transition for ExportCreated {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Viewer)
    }

    fn subject(&self) -> Option<&Subject> {
        match &self.extract {
            Some(Extract::Subject(subject)) => Some(subject),
            _ => None,
        }
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        match (self.size, &self.extract) {
            (Some(size), None) if size == 0 || size > step.index + 1 => {
                Err(EXPORT_WITHIN_LEDGER
                    .broken(format!("a size from 1 to {}", step.index + 1), size))
            }
            (Some(size), Some(_)) => {
                Err(EXPORT_WITHIN_LEDGER.broken("no size for an extract", size))
            }
            (_, Some(Extract::Period { since, until })) if since >= until => {
                Err(EXPORT_WITHIN_LEDGER.broken(format!("a period that ends after {since}"), until))
            }
            // An entry about an unknown subject would prevent that subject from ever being created.
            (_, Some(Extract::Subject(subject))) if state.last_about(subject).is_none() => {
                Err(SUBJECT_EXISTS.broken(format!("an entry about {subject}"), "none"))
            }
            _ => Ok(()),
        }
    }
}

/// An admin had the console remove a personal blob. Its address stays in the ledger, so every proof
/// remains valid.
///
/// This entry requires the `admin` role. It is allowed only if `blob` is a personal blob of the
/// subject `of` (`erasure-of-personal-blob`).
///
/// The personal blobs are every `profile` and `label` that an operator has had, every `profile` of
/// an approver, which is also the operator's once the key is their signing key, the `address`
/// of a sensor's `enrollment.requested`, and the `stdout` and `stderr` of a command's
/// `output.delivered`. The same blob may be erased again. This entry names no blob for step 14 of a
/// replay.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BlobErased {
    /// The blob that was removed.
    pub blob: BlobRef,
    /// The operator, approver, sensor or command that the blob belongs to.
    pub of: Subject,
    /// The reason that the actor gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Meaning for BlobErased {
    const SEVERITY: Severity = Severity::Serious;
    const OCSF: OcsfActivity = OcsfActivity::Delete;
    // An erasure is the only remedy for a damaged blob that has no copy, so it must never wait.
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::Yes;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Erased personal data of {}", names.with_kind(&self.of))
    }
}

impl Transition for BlobErased {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Admin)
    }

    fn apply(&self, _: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        if !state.personal_blobs(&self.of).contains(&self.blob) {
            return Err(ERASURE_OF_PERSONAL_BLOB
                .broken(format!("a personal blob of {}", self.of), self.blob));
        }
        state.access.note_erased(&self.of.id(), self.blob);
        Ok(())
    }

    fn erases(&self) -> Option<BlobRef> {
        Some(self.blob)
    }

    fn mentions(&self) -> Vec<String> {
        vec![self.of.to_string(), self.blob.to_string()]
    }
}

impl State {
    /// The blobs that can be erased: the names of an operator, their keys and an approver, the
    /// address that a sensor asked from, and a command's output. Each is salted, so no other entry
    /// names the same bytes.
    pub fn personal_blobs(&self, subject: &Subject) -> Vec<BlobRef> {
        let id = subject.id();
        match subject.kind() {
            "operator" => (self.access.operator(&id).into_iter())
                .flat_map(|operator| {
                    operator
                        .earlier_profiles
                        .iter()
                        .chain([&operator.profile])
                        .chain(&operator.key_labels)
                })
                .copied()
                .chain(self.approver_profiles_of(&id))
                .collect(),
            "approver" => self.approvals.profiles_of(&id).to_vec(),
            "sensor" => {
                self.fleet.sensor(&id).and_then(|sensor| sensor.address).into_iter().collect()
            }
            "command" => {
                let delivered =
                    self.approvals.command(&id).and_then(|command| command.delivered.as_ref());
                delivered.into_iter().flat_map(|output| [output.stdout, output.stderr]).collect()
            }
            _ => Vec::new(),
        }
    }
}
