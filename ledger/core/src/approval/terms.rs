//! The terms on which commands run: what a host demands, and what approvers have allowed in advance.

use std::collections::BTreeMap;

use imbl::{OrdMap, OrdSet};
use regex_lite::{Regex, RegexBuilder};
use serde::{Deserialize, Serialize};

use super::{
    APPROVER_IS_PINNED, Manifest, OPERATOR_NEEDS_OPT_IN, PREAPPROVAL_COVERS_COMMAND,
    PREAPPROVAL_HAS_RUNS, PREAPPROVAL_IS_LIVE, PREAPPROVAL_TERMS, Program, Signed, TemplateRef,
    Variable,
};
use crate::rules::{Maybe, Violation};
use crate::{Digest, Id, PublicKey, Timestamp, json};

/// A sensor's approvers, and how many of them it takes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Host {
    /// The keys that are pinned now, by id.
    #[doc(hidden)]
    pub approvers: OrdMap<Id, PublicKey>,
    /// The ids of those that have been unpinned.
    #[doc(hidden)]
    pub unpinned: OrdSet<Id>,
    /// How many distinct keys must approve a command, or release its output.
    pub quorum: u32,
    /// Whether an operator's word is enough instead.
    pub operator_only: bool,
    /// Every pre-approval that has been signed for this sensor.
    #[doc(hidden)]
    pub preapprovals: OrdSet<Id>,
    /// Those that have been revoked, each with the index of the entry that did it.
    #[doc(hidden)]
    pub revoked: OrdMap<Id, u64>,
}

impl Default for Host {
    fn default() -> Self {
        Self {
            approvers: OrdMap::new(),
            unpinned: OrdSet::new(),
            quorum: 1,
            operator_only: false,
            preapprovals: OrdSet::new(),
            revoked: OrdMap::new(),
        }
    }
}

impl Host {
    /// The entries of those who count now, if they make a quorum.
    pub fn quorum_of(&self, signed: &[Signed]) -> Option<Vec<u64>> {
        let pinned = |signed: &&Signed| {
            signed.approver.as_ref().is_some_and(|id| self.approvers.contains_key(id))
        };
        let entries: Vec<_> = signed.iter().filter(pinned).map(|signed| signed.index).collect();
        (entries.len() >= self.quorum as usize).then_some(entries)
    }

    /// The entry of an operator, if that counts now.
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

/// What a pattern may compile to, which bounds the time that a match takes.
const MAX_COMPILED_BYTES: usize = 256 << 10;

/// A standing approval of one template version on one sensor.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(as = PreapprovalTerms))]
pub struct Terms {
    /// The sensor's id.
    pub sensor: Id,
    /// The id of that sensor's identity key, if the key has taken over an earlier one's record.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub identity: Option<Id>,
    /// The template.
    pub template: TemplateRef,
    /// Its program, so that the approver signs the script and not just its name.
    pub program: Program,
    /// For each variable, a regular expression that must match the whole of its value.
    pub patterns: BTreeMap<Variable, String>,
    /// When it ends.
    pub expires_at: Timestamp,
    /// How many commands it covers.
    pub runs: u32,
    /// Whether it releases their output too.
    pub level: Level,
}

/// How much a pre-approval covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub enum Level {
    /// Commands run, and their output waits for a release.
    Commands,
    /// Their output leaves too.
    Output,
}

impl Terms {
    /// The pre-approval's id, which comes from its terms: the same terms never get a second count of runs.
    pub fn id(&self) -> Id {
        Digest::of(json::canonical(&json::to_value(self)).as_bytes()).into()
    }

    /// Checks that each pattern is a regular expression, within the limits.
    pub fn check_patterns(&self) -> Result<(), Violation> {
        self.patterns.iter().try_for_each(|(name, pattern)| Self::check_pattern(name, pattern))
    }

    /// Checks one.
    pub fn check_pattern(name: &Variable, pattern: &str) -> Result<(), Violation> {
        whole(name, pattern).map(drop)
    }

    /// Checks that a command is within these terms. Time, runs and signers are the caller's to check.
    pub fn check_covers(&self, manifest: &Manifest) -> Result<(), Violation> {
        let rule = PREAPPROVAL_COVERS_COMMAND;
        rule.same(&self.sensor, &manifest.sensor)?;
        rule.same(Maybe(self.identity.as_ref()), Maybe(manifest.identity.as_ref()))?;
        rule.same(Maybe(Some(&self.template)), Maybe(manifest.template.as_ref()))?;
        rule.same(&self.program, &manifest.program)?;
        if !self.patterns.keys().eq(manifest.variables.keys()) {
            return Err(rule.broken(
                format!("the variables {:?}", self.patterns.keys()),
                format!("{:?}", manifest.variables.keys()),
            ));
        }
        for ((name, pattern), value) in self.patterns.iter().zip(manifest.variables.values()) {
            if !whole(name, pattern)?.is_match(value) {
                return Err(rule.broken(format!("{name} to match {pattern}"), format!("{value:?}")));
            }
        }
        Ok(())
    }
}

/// The pattern, anchored at both ends. It is compiled alone first, so that `a)|(b` cannot break out.
fn whole(name: &Variable, pattern: &str) -> Result<Regex, Violation> {
    let refuse = |found: &dyn std::fmt::Display| {
        PREAPPROVAL_TERMS.broken(format!("a regular expression for {name}"), found)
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
    /// What it covers.
    pub terms: Terms,
    /// Who has signed it.
    pub signers: Vec<Signed>,
    /// How many commands have been dispatched under it.
    pub used: u32,
    /// Whether it had expired when the clock was corrected, or its host has been replaced.
    pub lapsed: bool,
}

impl Preapproval {
    /// Checks that it is live and has a run left. `host` is its sensor's.
    pub fn check_usable(&self, id: &Id, host: &Host, at: Timestamp) -> Result<(), Violation> {
        self.check_live(id, host, at)?;
        if self.used >= self.terms.runs {
            return Err(PREAPPROVAL_HAS_RUNS
                .broken(format!("a run left of its {}", self.terms.runs), "none"));
        }
        Ok(())
    }

    pub(super) fn check_live(&self, id: &Id, host: &Host, at: Timestamp) -> Result<(), Violation> {
        let found = match host.revoked.get(id) {
            Some(index) => format!("one that entry {index} revoked"),
            None if self.lapsed || at >= self.terms.expires_at => {
                format!("one that expired at {}", self.terms.expires_at)
            }
            None => return Ok(()),
        };
        Err(PREAPPROVAL_IS_LIVE.broken("a live pre-approval", found))
    }
}
