//! The query `explain`: the state of some subjects at one moment, and the entries that led to it.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::{fmt, io};

use serde::{Deserialize, Serialize};
use sigledger_core::approval::{By, Manifest};
use sigledger_core::fleet::{Sensor, Stage, Via};
use sigledger_core::policy::Assignment;
use sigledger_core::signing::Outcome;
use sigledger_core::{Entry, Envelope, Id, Name, State, Subject};
use sigledger_replay::{Failure, Report};

use super::moment::StateCapture;
use super::rows::{Spool, first, titled};
use super::{At, Facts, Moment, Rows, Scratch, StateAt};
use crate::inquiry::reread;
use crate::subjects::Selector;
use crate::{Inquiry, Meant, Names, Refused};

/// The answer of the query `explain`. Its `Display` and serialised forms are the verifier's output.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Explanation {
    /// The subject that was asked about, or the first of several.
    pub subject: Subject,
    /// The subject's name, if the evidence has one.
    pub name: Option<Name>,
    /// The moment that was asked about.
    pub moment: Moment,
    /// The subject's state at that moment.
    pub facts: Facts,
    /// Every subject that was asked about, with its state.
    pub subjects: Vec<Explained>,
    /// The entries that led to that state: the subject's own, and those that they depend on.
    pub entries: Rows,
    /// The report on the evidence.
    pub evidence: Report,
}

/// One of the subjects of an [`Explanation`].
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Explained {
    /// The subject. For a machine's name, it is the identity that the machine had at the moment.
    #[serde(flatten)]
    pub meant: Meant,
    /// The subject's state at the moment.
    pub facts: Facts,
}

/// Shows the state of subjects at one moment, and the entries that led to it. The evidence must be
/// a whole ledger. The list of entries is kept in `scratch`.
pub fn explain(
    inquiry: Inquiry<'_>,
    subjects: &[&str],
    at: At,
    scratch: impl Scratch,
) -> Result<Explanation, Refused> {
    let source = inquiry.source;
    let (names, mut selector) = (Names::of(source), Selector::new(subjects.iter().copied()));
    let mut capture = StateCapture::new(at);
    let evidence = inquiry.replay(Some("explain a state"), |seen| {
        selector.see(seen, &names, true);
        capture.see(seen);
    })?;
    let subjects = selector.meant(&evidence, &names)?;
    let (state, moment) = capture.finish(evidence.state.as_ref())?;
    let subjects = subjects.iter().map(|meant| {
        let (title, at) = (titled(meant), moment.at);
        as_of(&state, &names, meant).ok_or_else(|| {
            Failure::usage(format_args!("{title} did not exist yet at {at}: see its `history`."))
        })
    });
    let subjects = subjects.collect::<Result<Vec<_>, _>>()?;

    // Only now is it known which entries matter. They are read again, so that the replay need not
    // keep them all.
    let (causes, mut spool) = (Causes::of(&state, &subjects), Spool::new(scratch));
    let read =
        reread(&source.open()?, evidence.valid_checkpoint()?.claimed_head(), |index, line, _| {
            if index <= moment.index && causes.include(index, &serde_json::from_slice(line)?) {
                let envelope = Envelope::parse(line).map_err(io::Error::other)?;
                let entry = Entry::decode(envelope).map_err(io::Error::other)?;
                spool.push(&entry, None, Some(&state), &names);
            }
            Ok(())
        });
    read.map_err(|error| {
        error.downcast().unwrap_or_else(|error| Failure::unreadable("the entries", error))
    })?;
    let then = StateAt { state: &state, at: moment.at, names: &names };
    let facts = |subject: &Subject| then.facts(subject.kind(), &subject.id()).unwrap_or_default();
    let Meant { subject, name, .. } = first(&subjects)?;
    let explained = |meant: Meant| Explained { facts: facts(&meant.subject), meant };
    Ok(Explanation {
        facts: facts(&subject),
        subjects: subjects.into_iter().map(explained).collect(),
        entries: spool.finish(None)?,
        subject,
        name,
        moment,
        evidence,
    })
}

/// Returns the subject as it was in an earlier state, when a machine may have had another identity.
fn as_of(state: &State, names: &Names<'_>, meant: &Meant) -> Option<Meant> {
    let existing = meant.all().filter(|subject| state.last_about(subject).is_some());
    let mut identities: BTreeSet<_> = existing.cloned().collect();
    let rank = |subject: &&Subject| {
        let sensor = state.fleet().sensor(&subject.id())?;
        let was_enrolled = sensor.enrolled_entry.is_some();
        let is_meant = **subject == meant.subject;
        Some((is_meant && was_enrolled, !sensor.has_ended(), was_enrolled, sensor.stage_entry))
    };
    let subject = identities.iter().max_by_key(rank)?.clone();
    identities.remove(&subject);
    Some(Meant { name: names.name(Some(state), &subject), subject, identities })
}

/// The two fields of an entry that decide whether it matters.
#[derive(Deserialize)]
struct Line {
    body: Heading,
}

#[derive(Deserialize)]
struct Heading {
    subject: String,
    #[serde(rename = "type")]
    kind: String,
}

/// The entries that a subject's state depends on.
struct Causes<'a> {
    state: &'a State,
    indexes: HashSet<u64>,
    /// For each subject that matters, the prefixes of the entry types that count.
    subjects: HashMap<String, Vec<&'static str>>,
}

/// The prefix that every type has.
const ALL: &str = "";

impl<'a> Causes<'a> {
    fn of(state: &'a State, subjects: &[Meant]) -> Self {
        let mut causes = Self { state, indexes: HashSet::new(), subjects: HashMap::new() };
        for subject in subjects.iter().flat_map(Meant::all) {
            causes.add(subject.kind(), subject.id(), ALL);
        }
        for Meant { subject, .. } in subjects {
            causes.gather(subject.kind(), &subject.id());
        }
        causes
    }

    fn include(&self, index: u64, Line { body }: &Line) -> bool {
        let mut starts = self.subjects.get(&body.subject).into_iter().flatten();
        self.indexes.contains(&index)
            || body.kind != "export.created" && starts.any(|start| body.kind.starts_with(start))
    }

    fn add(&mut self, kind: &str, id: impl fmt::Display, types: &'static str) {
        self.subjects.entry(format!("{kind}:{id}")).or_default().push(types);
    }

    fn gather(&mut self, kind: &str, id: &Id) -> Option<()> {
        let (fleet, access, policies) =
            (self.state.fleet(), self.state.access(), self.state.policies());
        match kind {
            "sensor" => self.sensor(id, fleet.sensor(id)?),
            "token" => {
                let asked =
                    |request: &Sensor| matches!(&request.via, Via::Token(token) if token == id);
                for (sensor, _) in fleet.sensors().filter(|(_, request)| asked(request)) {
                    self.add("sensor", sensor, "enrollment.requested");
                }
                // Turning signing on makes the requests of every earlier token wait for approval.
                let made = fleet.token(id)?.index;
                self.indexes.extend(self.state.signing().enabled().filter(|index| *index > made));
            }
            "operator" => {
                for (key, _) in access.api_keys().filter(|(_, key)| key.operator == *id) {
                    self.add("api_key", key, ALL);
                }
                for (key, _) in self.state.signing().keys().filter(|(_, key)| key.operator == *id) {
                    self.add("signing_key", key, ALL);
                }
            }
            // A key may have ended in an entry about its owner.
            "signing_key" => self.indexes.extend(self.state.signing().key(id)?.ended),
            "proposal" => {
                let record = self.state.signing().proposal(id)?;
                record.signers.iter().for_each(|by| self.add("signing_key", &by.key, ALL));
                if let Some(Outcome::Done { last, .. }) = record.outcome {
                    self.indexes.extend(record.signers.last()?.entry..=last);
                }
            }
            "api_key" => self.add("operator", &access.api_key(id)?.operator, ALL),
            // The activation of the current CA explains why an earlier one was replaced.
            "ca" => self.indexes.extend(fleet.active_ca()?.1.activated),
            "policy" => {
                policies.versions(id).for_each(|(_, pack)| self.add("policy_key", &pack.key, ALL));
            }
            "command" => {
                let command = self.state.approvals().command(id)?;
                self.manifest(&command.manifest, command.index);
                if let By::Preapproval(grant) = &command.dispatch.as_ref()?.1.by {
                    self.add("preapproval", grant, ALL);
                }
            }
            "preapproval" => {
                let terms = &self.state.approvals().preapproval(id)?.terms;
                self.add("sensor", &terms.sensor, "approver.");
                self.add("template", &terms.template.name, ALL);
            }
            _ => {}
        }
        Some(())
    }

    fn sensor(&mut self, id: &Id, sensor: &Sensor) {
        let (fleet, policies) = (self.state.fleet(), self.state.policies());
        let merged = |record: &Sensor| {
            record.stage == Stage::Merged && record.merge_into.as_ref() == Some(id)
        };
        for (request, record) in
            fleet.sensors().filter(|(_, record)| merged(record)).chain([(id, sensor)])
        {
            self.add("sensor", request, ALL);
            self.indexes.insert(record.stage_entry);
            match &record.via {
                Via::Token(token) => self.add("token", token, "token.created"),
                Via::Sensor(sponsor) => self.add("sensor", sponsor, "sensor.enrolled"),
            }
        }
        // Earlier certificates may be from CAs that the state no longer ties to the sensor.
        for (ca, _) in fleet.cas().filter(|_| sensor.current.is_some()) {
            self.add("ca", ca, ALL);
        }
        let applied = policies.state_of(id).applied.and_then(|index| policies.assignment(index));
        for Assignment { index, policy, version, .. } in
            policies.assigned_to(id, sensor).into_iter().chain(applied)
        {
            self.indexes.insert(*index);
            if let Some(pack) = policies.pack(policy, *version) {
                self.indexes.insert(pack.index);
                self.add("policy_key", &pack.key, ALL);
            }
        }
        if let Some(terms) = self.state.licensing().terms() {
            self.add("license", &terms.license_id, ALL);
        }
    }

    fn manifest(&mut self, manifest: &Manifest, requested: u64) {
        let keys = self.state.approvals().code_keys().iter().map(|(index, _)| index);
        self.indexes.extend(keys.filter(|index| *index < requested).max());
        self.add("sensor", &manifest.sensor, "approver.");
        manifest.template.iter().for_each(|template| self.add("template", &template.name, ALL));
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let told =
            |(name, value): &(String, String)| value != "-" && name != "id" && name != "name";
        for Explained { meant, facts } in &self.subjects {
            writeln!(f, "{} at {}", titled(meant), self.moment)?;
            for (name, value) in facts.words().filter(told) {
                writeln!(f, "  {name:<18} {value}")?;
            }
            writeln!(f)?;
        }
        write!(f, "Because of these entries:\n\n{}\n{}", self.entries, self.evidence.footer())
    }
}
