//! Checks the entries of an extract in order: the proof and the signatures of each, and that it
//! belongs to the scope.

use sigledger_core::approval::{ExportCommandsCounted, ScriptErased};
use sigledger_core::ledger::{
    CLOCK_CORRECTED, ClockCorrected, ExportCreated, Extract, KeyHistory, LedgerRecovered,
};
use sigledger_core::rules::{ENTRY_FOLLOWS, ENTRY_PREV, STATEMENT_SIGNATURE, Violation};
use sigledger_core::signing::{ProposalSigned, RECOVERY_KEY_SIGNED, SigningEnabled};
use sigledger_core::tree::{self, Hash, Head};
use sigledger_core::{
    Checkpoint, DecodeError, Entry, Envelope, Link, Proof, Timestamp, Vkey, ledger, signer_of,
};

use super::commands::CommandCounter;
use super::fault::{Fault, missing, scope_mismatch};
use super::parts::Part;
use crate::pipeline::{Stop, check_blobs};
use crate::wording::entries;
use crate::{Check, Commands, Evidence, Failure, Kind, Options, Report, Scope, Warning};

/// Checks the lines of one extract or receipt, and fills in the report as it goes.
pub(super) struct EntryChecker<'a> {
    evidence: &'a Evidence,
    checkpoint: &'a Checkpoint,
    scope: &'a Scope,
    options: &'a Options,
    report: &'a mut Report,
    /// How many entries have passed.
    pub(super) count: u64,
    /// The index and the link of the last entry that passed.
    before: Option<(u64, Link)>,
    /// The index and the time of the last entry that is about the subject, or is in the period's
    /// run.
    in_scope: Option<(u64, Timestamp)>,
    /// The index of the last `export.created` that records an extract with this scope.
    last_record: Option<u64>,
    /// Whether the checkpoint ends with the console's record of this extract.
    recorded: bool,
    /// Counts the commands, if this is the extract of a sensor.
    pub(super) counter: Option<CommandCounter>,
    /// The ledger's keys so far. This is `None` before entry 0, and for a receipt.
    keys: Option<KeyHistory>,
    /// Whether a receipt's entry was signed by an earlier ledger key, which the receipt does not
    /// contain.
    pub(super) by_earlier_key: bool,
    /// The head at the size of the earlier checkpoint, if a proof has shown it.
    pub(super) at_anchor: Option<Head>,
}

impl<'a> EntryChecker<'a> {
    pub(super) fn new(
        evidence: &'a Evidence,
        checkpoint: &'a Checkpoint,
        scope: &'a Scope,
        counter: Option<CommandCounter>,
        options: &'a Options,
        report: &'a mut Report,
    ) -> Self {
        Self {
            evidence,
            checkpoint,
            scope,
            options,
            report,
            count: 0,
            before: None,
            in_scope: None,
            last_record: None,
            recorded: false,
            counter,
            keys: None,
            by_earlier_key: false,
            at_anchor: None,
        }
    }

    /// Checks the next line, and returns its entry and its leaf hash.
    pub(super) fn step(&mut self, line: &[u8], part: Part) -> Result<(Entry, Hash), Fault> {
        let damaged_line = |violation: Violation| {
            let failure = Failure::of_entry(Kind::Tampering, 0, &violation);
            let (before, file) = (self.count_in(part), part.name());
            let message = format!("Line {} of {file} is damaged.", before + 1).into();
            (Check::CanonicalForm, Failure { index: None, message, ..failure })
        };
        let envelope = Envelope::parse(line).map_err(damaged_line)?;
        let (index, leaf) = (envelope.body()["index"].as_u64().unwrap_or(0), Hash::leaf(line));
        let proof = self.prove(index, leaf).map_err(|failure| (Check::Tree, failure.at(index)))?;
        if let Some((before, _)) = self.before.filter(|(before, _)| *before >= index) {
            return Err(scope_mismatch(
                format!("an entry after {before}"),
                format!("entry {index}"),
                Some(index),
            ));
        }
        // The checkpoint commits to this line, so the ledger key is to blame for any fault that is
        // found from here on.
        let broken = |violation| Stop::Broken { index, violation, signed: true }.explain(true);
        if let Some(key) = self.signer(line, &envelope) {
            envelope.verify(&key).map_err(broken)?;
        }
        let entry = Entry::decode(envelope).map_err(|error| match error {
            DecodeError::Invalid(violation) => broken(violation),
            newer => (Check::CanonicalForm, Failure::new(Kind::NewerVersion, newer).at(index)),
        })?;
        self.check_statements(&entry)
            .map_err(|violation| (Check::Signatures, broken(violation).1))?;
        self.update_key_history(&entry, &proof)
            .map_err(|violation| (Check::Signatures, broken(violation).1))?;
        if let Some((_, link)) = self.before.filter(|(before, _)| before + 1 == index)
            && entry.body().prev != Some(link)
        {
            return Err(broken(ENTRY_PREV.broken(link, "another link")));
        }
        if self.scope.of.is_some() && self.report.keys.is_empty() {
            return Err(scope_mismatch(
                "entry 0, with the first key",
                format!("entry {index}"),
                Some(0),
            ));
        }
        match (&mut self.counter, part) {
            (Some(counter), Part::Commands) => counter.see(&entry)?,
            (Some(counter), Part::Identities) => counter.identities.see(&entry)?,
            _ => self.check_in_scope(&entry)?,
        }
        let mut fetched = check_blobs(&entry, self.evidence).map_err(broken)?;
        if let Some(failure) = fetched.unreadable.pop() {
            return Err((Check::Blobs, failure.at(index)));
        }
        fetched.add_to(&mut self.report.blobs);
        // A receipt never carries blobs, so their absence is not noted.
        if self.scope.of.is_some() {
            self.report.absent.see(&entry, &fetched.absent);
        }
        // An operator's signature is over a claim in other entries, so it is not checked here.
        if entry.event().get::<ProposalSigned>().is_none() {
            self.report.rechecked.statements += entry.event().statements() as u64;
        }
        self.note_warning(&entry);
        (self.count, self.before) = (self.count + 1, Some((index, entry.link())));
        Ok((entry, leaf))
    }

    /// Reads and checks the entry's inclusion proof.
    fn prove(&mut self, index: u64, leaf: Hash) -> Result<Proof, Failure> {
        let (head, proof) = (self.checkpoint.claimed_head(), self.evidence.proof(index)?);
        let refuse = |found: &dyn std::fmt::Display| {
            let failure = Failure::new(Kind::Tampering, "The entry or its proof has been altered.");
            failure.rule("proof-inclusion", "a path from the entry to the checkpoint", found)
        };
        if (proof.index, &proof.checkpoint) != (index, self.checkpoint) {
            return Err(refuse(&"the proof of another entry or checkpoint"));
        }
        tree::check_inclusion(head, index, leaf, &proof.path).map_err(|error| refuse(&error))?;
        let anchor = self.options.since.as_ref().map(|since| since.claimed_head().size);
        if anchor == Some(head.size) {
            self.at_anchor = Some(head);
        } else if anchor == Some(index + 1) {
            self.at_anchor = Some(proof.head_through(leaf));
        }
        Ok(proof)
    }

    /// Returns the key that must have signed an entry. For a receipt only the trusted key is known,
    /// so this returns `None` if the entry names another.
    fn signer(&mut self, line: &[u8], envelope: &Envelope) -> Option<Vkey> {
        let trusted = &self.options.key;
        match self.report.keys.last() {
            Some(epoch) => LedgerRecovered::announced_by(line).or_else(|| Some(epoch.vkey.clone())),
            None if self.scope.of.is_none() => {
                self.by_earlier_key = envelope.key_id() != trusted.id();
                (!self.by_earlier_key).then(|| trusted.clone())
            }
            None => {
                let named = envelope.body()["data"]["ledger_key"].as_str();
                Some(named.and_then(|key| key.parse().ok()).unwrap_or_else(|| trusted.clone()))
            }
        }
    }

    /// Checks the signature of each statement in the entry. Whether its signer was authorized
    /// depends on the state, which an extract does not have.
    fn check_statements(&self, entry: &Entry) -> Result<(), Violation> {
        let origin = ledger::first_origin(self.checkpoint.claimed_origin());
        let mut statements = entry.body().data.0["statements"].as_array().into_iter().flatten();
        match statements.all(|statement| signer_of(statement, origin).is_some()) {
            true => Ok(()),
            false => Err(STATEMENT_SIGNATURE.broken("a claim signed for this ledger", "another")),
        }
    }

    /// Gives the entry to the key history, which checks it if it changes a key.
    fn update_key_history(&mut self, entry: &Entry, proof: &Proof) -> Result<(), Violation> {
        let keys = match &mut self.keys {
            Some(keys) => keys,
            // A receipt has no key history, and an extract's history starts at entry 0.
            None if self.scope.of.is_none() || entry.body().index > 0 => return Ok(()),
            none => none.insert(KeyHistory::from_first_entry(entry)?),
        };
        keys.follow(entry, || Some(proof.head_before()))?;
        if self.report.keys.len() != keys.epochs().len() {
            self.report.keys = keys.epochs().to_vec();
        }
        Ok(())
    }

    /// Checks that the entry belongs in the extract, and that no entry of the scope is missing
    /// before it.
    fn check_in_scope(&mut self, entry: &Entry) -> Result<(), Fault> {
        let (body, Scope { of, first, last, .. }) = (entry.body(), self.scope);
        let (index, previous) = (body.index, self.in_scope.map(|(index, _)| index));
        let is_key = self.report.keys.last().is_some_and(|epoch| epoch.index == index)
            || self.keys.as_ref().is_some_and(|keys| keys.recovery_keys().since() == index);
        let belongs = match of {
            Some(Extract::Subject(subject)) => body.subject == *subject,
            _ => (*first..=*last).contains(&index),
        };
        self.note_record(entry);
        if !belongs {
            let explains_script = entry.event().get::<ScriptErased>().is_some();
            let changes_rules = entry.event().get::<SigningEnabled>().is_some();
            let fits =
                is_key || explains_script || changes_rules || self.recorded && self.scope.recorded;
            return if fits {
                Ok(())
            } else {
                Err(scope_mismatch("none", format!("entry {index}"), Some(index)))
            };
        }
        let missing = |index| Err(missing(index));
        match (of, previous) {
            (Some(Extract::Subject(_)), _) if body.follows > previous => {
                return missing(body.follows.unwrap_or(0));
            }
            (Some(Extract::Subject(_)), Some(previous)) if body.follows < Some(previous) => {
                let violation = ENTRY_FOLLOWS.broken(previous, "an earlier entry, or none");
                return Err((Check::Links, Failure::of_entry(Kind::BrokenRule, index, &violation)));
            }
            (_, None) if index != *first => return missing(*first),
            (Some(Extract::Period { .. }), Some(previous)) if previous + 1 != index => {
                return missing(previous + 1);
            }
            (Some(Extract::Period { since, .. }), None) if index > 0 && body.at >= *since => {
                return missing(index - 1);
            }
            _ => {}
        }
        self.in_scope = Some((index, body.at));
        self.counter.iter_mut().for_each(|counter| counter.identities.see_own(entry));
        Ok(())
    }

    /// Watches for the console's record of this extract. The record is an `export.created` entry,
    /// which for a sensor is followed by the count of its command entries.
    fn note_record(&mut self, entry: &Entry) {
        let (index, event) = (entry.body().index, entry.event());
        let is_last = index + 1 == self.checkpoint.claimed_head().size;
        if event.get::<ExportCreated>().is_some_and(|export| export.extract == self.scope.of) {
            (self.last_record, self.recorded) = (Some(index), is_last);
        } else if let Some((counted, counter)) =
            event.get::<ExportCommandsCounted>().zip(self.counter.as_mut())
            && is_last
            && counted.sensor == counter.sensor
            && self.last_record.is_some_and(|record| record + 1 == index)
        {
            (counter.signed, self.recorded) = (Some(counted.entries), true);
        }
    }

    /// How many entries of one file have passed.
    fn count_in(&self, part: Part) -> u64 {
        let Some(counter) = &self.counter else { return self.count };
        match part {
            Part::Main => self.count - counter.entries - counter.identities.entries,
            Part::Commands => counter.entries,
            Part::Identities => counter.identities.entries,
        }
    }

    /// Adds the warnings that can be seen in an entry without a state.
    fn note_warning(&mut self, entry: &Entry) {
        let (body, warnings) = (entry.body(), &mut self.report.warnings);
        let corrected = entry.event().get::<ClockCorrected>();
        let corrected =
            corrected.map(|_| (CLOCK_CORRECTED, format!("the time went back to {}", body.at)));
        let recovered = entry.event().get().into_iter().flat_map(LedgerRecovered::warnings);
        let overridden = entry.event().get::<ProposalSigned>().filter(|by| by.operator.is_none());
        let overridden = overridden
            .map(|_| (RECOVERY_KEY_SIGNED, format!("the recovery key signed {}", body.subject)));
        for (name, detail) in corrected.into_iter().chain(recovered).chain(overridden) {
            let (index, detail) = (body.index, sigledger_core::text::visible(&detail).into_owned());
            match warnings.iter_mut().find(|warning| warning.name == name) {
                Some(warning) => warning.count += 1,
                None => warnings.push(Warning { name: name.into(), count: 1, index, detail }),
            }
        }
    }

    /// Checks the end of the scope, and returns the time of its last entry and the sensor's
    /// commands.
    pub(super) fn finish(&self) -> Result<(Timestamp, Option<Commands>), Fault> {
        let (scope, size) = (self.scope, self.checkpoint.claimed_head().size);
        let Some((last, end)) = self.in_scope.filter(|(last, _)| *last == scope.last) else {
            return Err(missing(scope.last));
        };
        let count = self.count_in(Part::Main);
        match (&scope.of, &self.counter) {
            (Some(Extract::Period { until, .. }), _) if end < *until && last + 1 < size => {
                Err(missing(last + 1))
            }
            _ if scope.recorded && !self.recorded => Err(missing(size - 1)),
            _ if count != scope.entries => {
                Err(scope_mismatch(entries(scope.entries), entries(count), None))
            }
            (_, Some(counter)) if scope.recorded => Ok((end, counter.finish()?)),
            (_, Some(counter)) => {
                Ok((counter.end.map_or(end, |at| at.max(end)), counter.finish()?))
            }
            (_, None) => Ok((end, None)),
        }
    }
}
