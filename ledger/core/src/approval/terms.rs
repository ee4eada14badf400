//! The terms on which commands run: what a host demands, and what approvers have allowed in
//! advance.

use std::collections::BTreeMap;

use imbl::{OrdMap, OrdSet};
use regex_lite::{Regex, RegexBuilder};
use serde::{Deserialize, Serialize};

use super::{
    APPROVER_IS_PINNED, Manifest, OPERATOR_NEEDS_OPT_IN, PREAPPROVAL_COVERS_COMMAND,
    PREAPPROVAL_HAS_RUNS, PREAPPROVAL_IS_LIVE, PREAPPROVAL_TERMS, Program, Signed, TemplateRef,
    Variable,
};
use crate::rules::{OrNone, Violation};
use crate::{Digest, Id, PublicKey, Timestamp, json};

/// The approvers of one sensor's host, and how many of them must approve.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Host {
    /// The keys that are pinned now, by id.
    pub approvers: OrdMap<Id, PublicKey>,
    /// The ids of the keys that have been unpinned.
    pub unpinned: OrdSet<Id>,
    /// How many distinct keys must approve a command, or release its output.
    pub quorum: u32,
    /// Whether an operator's approval is enough, in place of the quorum.
    pub operator_only: bool,
    /// Whether the requester of a command may approve it, and release its output.
    pub self_approval: bool,
    /// Every pre-approval that has been signed for this sensor.
    pub preapprovals: OrdSet<Id>,
    /// The pre-approvals that have been revoked, each with the index of the entry that revoked it.
    pub revoked: OrdMap<Id, u64>,
}

impl Default for Host {
    fn default() -> Self {
        Self {
            approvers: OrdMap::new(),
            unpinned: OrdSet::new(),
            quorum: 1,
            operator_only: false,
            self_approval: false,
            preapprovals: OrdSet::new(),
            revoked: OrdMap::new(),
        }
    }
}

impl Host {
    /// The indexes of the approvals whose keys are still pinned, if there are enough for a quorum.
    pub(crate) fn quorum_of(&self, signed: &[Signed]) -> Option<Vec<u64>> {
        Some(self.pinned_approvals(signed)).filter(|entries| entries.len() >= self.quorum as usize)
    }

    /// The indexes of the approvals whose keys are still pinned.
    pub(super) fn pinned_approvals(&self, signed: &[Signed]) -> Vec<u64> {
        let is_pinned = |signed: &&Signed| {
            signed.approver.as_ref().is_some_and(|id| self.approvers.contains_key(id))
        };
        signed.iter().filter(is_pinned).map(|signed| signed.index).collect()
    }

    /// The index of an operator's approval, if there is one and the host accepts it.
    pub(super) fn operator_of(&self, signed: &[Signed]) -> Option<Vec<u64>> {
        signed
            .iter()
            .find(|signed| self.operator_only && signed.approver.is_none())
            .map(|signed| vec![signed.index])
    }

    /// Checks that the key is pinned now.
    pub fn check_pinned(&self, key: PublicKey) -> Result<(), Violation> {
        if self.approvers.get(&key.id()) != Some(&key) {
            return Err(APPROVER_IS_PINNED.broken("a key that the sensor has pinned", key.id()));
        }
        Ok(())
    }

    pub(super) fn check_opted_in(&self) -> Result<(), Violation> {
        if !self.operator_only {
            return Err(
                OPERATOR_NEEDS_OPT_IN.broken("an approver's statement", "an operator's word")
            );
        }
        Ok(())
    }
}

const MAX_PATTERN_BYTES: usize = 256;

/// The size limit of a compiled pattern, which bounds the time that a match takes.
const MAX_COMPILED_BYTES: usize = 256 << 10;

/// The terms of a pre-approval, which approves runs of one template version on one sensor in
/// advance.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(as = PreapprovalTerms))]
pub struct Terms {
    /// The sensor's id.
    pub sensor: Id,
    /// The id of the sensor's identity key, if that key has taken over the record from an earlier
    /// one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub identity: Option<Id>,
    /// The template.
    pub template: TemplateRef,
    /// The template's program. It is included so that the approver signs the script and not just
    /// its name.
    pub program: Program,
    /// For each variable, a regular expression that must match the whole of its value.
    pub patterns: BTreeMap<Variable, String>,
    /// When the pre-approval expires.
    pub expires_at: Timestamp,
    /// How many commands the pre-approval covers.
    pub runs: u32,
    /// Whether the pre-approval also releases the output of those commands.
    pub level: Level,
}

/// How much a pre-approval covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub enum Level {
    /// Commands run, and their output waits for a release.
    Commands,
    /// Commands run, and their output is released too.
    Output,
}

impl Terms {
    /// The pre-approval's id. It is derived from the terms, so that signing the same terms again
    /// does not give more runs.
    pub fn id(&self) -> Id {
        Digest::of(json::canonical(&json::to_value(self)).as_bytes()).into()
    }

    /// Checks that each pattern is a regular expression, within the limits.
    pub fn check_patterns(&self) -> Result<(), Violation> {
        self.patterns.iter().try_for_each(|(name, pattern)| Self::check_pattern(name, pattern))
    }

    /// Checks that one pattern is a regular expression, within the limits.
    pub fn check_pattern(name: &Variable, pattern: &str) -> Result<(), Violation> {
        compile_anchored(name, pattern).map(drop)
    }

    /// Checks that a command is within these terms. The caller checks the time, the runs and the
    /// signers.
    pub fn check_covers(&self, manifest: &Manifest) -> Result<(), Violation> {
        let rule = PREAPPROVAL_COVERS_COMMAND;
        rule.same(&self.sensor, &manifest.sensor)?;
        rule.same(OrNone(self.identity.as_ref()), OrNone(manifest.identity.as_ref()))?;
        rule.same(OrNone(Some(&self.template)), OrNone(manifest.template.as_ref()))?;
        rule.same(&self.program, &manifest.program)?;
        if !self.patterns.keys().eq(manifest.variables.keys()) {
            return Err(rule.broken(
                format!("the variables {:?}", self.patterns.keys()),
                format!("{:?}", manifest.variables.keys()),
            ));
        }
        for ((name, pattern), value) in self.patterns.iter().zip(manifest.variables.values()) {
            if !compile_anchored(name, pattern)?.is_match(value) {
                return Err(rule.broken(format!("{name} to match {pattern}"), format!("{value:?}")));
            }
        }
        Ok(())
    }
}

/// Compiles a pattern, anchored at both ends. It is compiled alone first, so that a pattern such as
/// `a)|(b` cannot escape the anchors.
fn compile_anchored(name: &Variable, pattern: &str) -> Result<Regex, Violation> {
    let refuse = |found: &dyn std::fmt::Display| {
        PREAPPROVAL_TERMS
            .broken(format!("a regular expression for {name}"), found)
            .saying("The pattern is not {expected}: {found}. Correct it and sign again.")
    };
    if pattern.len() > MAX_PATTERN_BYTES {
        return Err(refuse(&"more than 256 bytes"));
    }
    let compile = |pattern: &str| RegexBuilder::new(pattern).size_limit(MAX_COMPILED_BYTES).build();
    compile(pattern)
        .and_then(|_| compile(&format!(r"\A(?:{pattern})\z")))
        .map_err(|error| refuse(&error))
}

/// A pre-approval, and its use so far.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Preapproval {
    /// What the pre-approval covers.
    pub terms: Terms,
    /// The approvers' signatures so far.
    pub signers: Vec<Signed>,
    /// How many commands have been dispatched under the pre-approval.
    pub used: u32,
    /// Whether a clock correction, lost history or the replacement of its host has ended the
    /// pre-approval.
    pub lapsed: bool,
}

impl Preapproval {
    /// Checks that the pre-approval is neither revoked nor expired, and has a run left. `host` is
    /// the host of its sensor.
    pub fn check_usable(&self, id: &Id, host: &Host, at: Timestamp) -> Result<(), Violation> {
        self.check_live(id, host, at)?;
        if self.used >= self.terms.runs {
            return Err(PREAPPROVAL_HAS_RUNS
                .broken(format!("a run left of its {}", self.terms.runs), "none"));
        }
        Ok(())
    }

    pub(super) fn check_live(&self, id: &Id, host: &Host, at: Timestamp) -> Result<(), Violation> {
        let (found, ended) = match host.revoked.get(id) {
            Some(index) => (format!("one that entry {index} revoked"), "was revoked"),
            None if self.lapsed || at >= self.terms.expires_at => {
                (format!("one that expired at {}", self.terms.expires_at), "has expired")
            }
            None => return Ok(()),
        };
        Err(PREAPPROVAL_IS_LIVE.broken("a live pre-approval", found).showing(ended))
    }
}
