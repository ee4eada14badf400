use std::collections::BTreeMap;
use std::sync::Arc;

use regex_lite::{Regex, RegexBuilder};
use serde::{Deserialize, Serialize};

use super::{
    Host, Manifest, PREAPPROVAL_COVERS_COMMAND, PREAPPROVAL_HAS_RUNS, PREAPPROVAL_IS_LIVE,
    PREAPPROVAL_TERMS, Program, Signed, TemplateRef, Variable, check_host,
};
use crate::access::Authority;
use crate::fleet::{SensorClaim, open_claim};
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{Maybe, STATEMENT_FITS_ENTRY, STATEMENT_SIGNER, Violation, existing};
use crate::text::counted;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{Actor, Claim, Digest, Id, Reason, State, Statement, Timestamp, json};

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

/// An approver says: commands within these terms need not ask me.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct GrantClaim {
    /// The terms.
    pub terms: Terms,
    /// When, by the approver's clock.
    pub at: Timestamp,
    /// The id of the approver's key.
    pub approver: Id,
    /// Why.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Claim for GrantClaim {
    const KIND: &'static str = "preapproval.grant";
}

/// An approver signed a pre-approval. It takes one such entry for each key of the quorum.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PreapprovalGranted {
    /// The approver's statement.
    pub statements: [Statement<GrantClaim>; 1],
}

impl PreapprovalGranted {
    /// The terms, if the statement's key signed them. Whether it is pinned is for the caller to say.
    pub fn open(&self, origin: &str) -> Result<&Terms, Violation> {
        let claim = self.statements[0].open(origin)?;
        STATEMENT_SIGNER
            .same(&claim.approver, &self.statements[0].key().id())
            .map(|()| &claim.terms)
    }
}

impl Meaning for PreapprovalGranted {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Create;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        let terms = &self.statements[0].unverified().terms;
        let (runs, template) = (counted(terms.runs.into(), "run"), &terms.template.name);
        let (sensor, until) = (names.of("sensor", &terms.sensor), terms.expires_at);
        format!("Pre-approved {runs} of the template {template} on {sensor} until {until}")
    }
}

impl Transition for PreapprovalGranted {
    fn authority(&self, _: &State) -> Authority {
        Authority::Only(Actor::Approver(self.statements[0].key().id()))
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let (terms, key) = (self.open(&state.origin)?, self.statements[0].key());
        STATEMENT_FITS_ENTRY.same(&step.id, &terms.id())?;
        let host = state.approvals.host(&terms.sensor);
        host.check_pinned(key)?;
        check_host(state, &terms.sensor, terms.identity.as_ref())?;
        state.approvals.check_template(
            PREAPPROVAL_TERMS,
            &terms.template,
            &terms.program,
            terms.patterns.keys(),
        )?;
        terms.check_patterns()?;
        if terms.runs == 0 {
            return Err(PREAPPROVAL_TERMS.broken("one run or more", 0));
        }
        state.approvals.host_mut(&terms.sensor).preapprovals.insert(step.id.clone());
        let new = || {
            Arc::new(Preapproval {
                terms: terms.clone(),
                signers: Vec::new(),
                used: 0,
                lapsed: false,
            })
        };
        let grant =
            Arc::make_mut(state.approvals.preapprovals.entry(step.id.clone()).or_insert_with(new));
        // An id is only 64 bits of a digest.
        if grant.terms != *terms {
            return Err(STATEMENT_FITS_ENTRY
                .broken("the terms that this id was first signed with", "others"));
        }
        grant.check_live(&step.id, &host, step.at)?;
        grant.signers.push(Signed::first(step, Some(key.id()), &grant.signers)?);
        Ok(())
    }

    fn mentions(&self) -> Vec<String> {
        let terms = &self.statements[0].unverified().terms;
        vec![format!("sensor:{}", terms.sensor), format!("template:{}", terms.template.name)]
    }

    fn statements(&self) -> usize {
        1
    }
}

/// A pinned approver, or the sensor for its host, says: this pre-approval is over.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RevocationClaim {
    /// The pre-approval's id.
    pub preapproval: Id,
    /// Its sensor's id.
    pub sensor: Id,
    /// The claim's number, if the sensor signs it. An approver's has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seq: Option<u64>,
    /// When, by the signer's clock.
    pub at: Timestamp,
    /// Why.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Claim for RevocationClaim {
    const KIND: &'static str = "preapproval.revocation";
}

impl SensorClaim for RevocationClaim {
    fn numbered(&self) -> (&Id, u64) {
        (&self.sensor, self.seq.unwrap_or(0))
    }
}

/// A pre-approval was revoked. The commands that ran under it stand.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PreapprovalRevoked {
    /// The approver's statement, or the sensor's.
    pub statements: [Statement<RevocationClaim>; 1],
}

impl Meaning for PreapprovalRevoked {
    const SEVERITY: Severity = Severity::Serious;
    const OCSF: OcsfActivity = OcsfActivity::Deactivate;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::Yes;

    fn sentence(&self, names: &Names<'_>) -> String {
        let sensor = names.of("sensor", &self.statements[0].unverified().sensor);
        format!("Revoked the pre-approval {} on {sensor}", names.subject())
    }
}

impl Transition for PreapprovalRevoked {
    fn authority(&self, _: &State) -> Authority {
        Authority::Only(match self.statements[0].unverified() {
            RevocationClaim { seq: Some(_), sensor, .. } => Actor::Sensor(sensor.clone()),
            _ => Actor::Approver(self.statements[0].key().id()),
        })
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let [statement] = &self.statements;
        let claim = statement.open(&state.origin)?;
        STATEMENT_FITS_ENTRY.same(&step.id, &claim.preapproval)?;
        if claim.seq.is_some() {
            // A host may revoke any id, for itself alone: it cannot know what the console has logged.
            open_claim(statement, &claim.sensor, state)?;
        } else {
            let host = state.approvals.host(&claim.sensor);
            host.check_pinned(statement.key())?;
            let grant = existing(state.approvals.preapproval(&step.id), "preapproval", &step.id)?;
            STATEMENT_FITS_ENTRY.same(&grant.terms.sensor, &claim.sensor)?;
            grant.check_live(&step.id, &host, step.at)?;
        }
        state
            .approvals
            .host_mut(&claim.sensor)
            .revoked
            .entry(step.id.clone())
            .or_insert(step.index);
        Ok(())
    }

    fn mentions(&self) -> Vec<String> {
        vec![format!("sensor:{}", self.statements[0].unverified().sensor)]
    }

    fn statements(&self) -> usize {
        1
    }
}
