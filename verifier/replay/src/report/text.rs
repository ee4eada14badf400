//! The text form of the report.

use std::fmt::{self, Formatter};

use sigledger_core::ledger::{Epoch, HISTORY_ABANDONED};
use sigledger_core::text::{counted, visible};
use sigledger_core::witness::Anchor;

use super::summary::Summary;
use super::{Partial, Rechecked, Report, left_out};
use crate::wording::{entries, span};
use crate::{Check, Failure, Status, Verdict, Warning};

impl fmt::Display for Report {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if let (Some(origin), Some(size), Some(root)) = (&self.origin, self.size, self.root) {
            writeln!(f, "Ledger       {}", visible(origin))?;
            writeln!(f, "Checkpoint   size {size}, root {root}")?;
        }
        if self.checks.values().any(|status| *status != Status::Unfinished) {
            if let Some(signer) = &self.signer {
                writeln!(f, "Trusted key  {}\nFingerprint  {}\n", signer.vkey, signer.fingerprint)?;
            }
            if self.keys.len() > 1 {
                for Epoch { vkey, index, at, recovered, .. } in &self.keys {
                    let how = if *recovered { ", by recovery" } else { "" };
                    writeln!(f, "Key from entry {index} ({at}){how}\n  {vkey}")?;
                }
                writeln!(f)?;
            }
            self.checks
                .iter()
                .try_for_each(|(check, status)| self.write_check(f, *check, *status))?;
            writeln!(f)?;
        }
        if let Some(state) = &self.state {
            writeln!(f, "{}{}", self.rechecked, Summary::of(state))?;
        }
        self.signing.iter().try_for_each(|signing| write!(f, "{signing}"))?;
        write!(f, "{}", self.caveats())?;
        match &self.failure {
            Some(failure) => write_failure(f, failure),
            None => {
                self.write_proof_limits(f).and_then(|()| writeln!(f, "\n{}", self.verdict_line()))
            }
        }?;
        self.exported.iter().try_for_each(|extent| writeln!(f, "Exported {extent}."))?;
        self.command.iter().try_for_each(|chain| write!(f, "\n{chain}"))
    }
}

impl Report {
    /// Returns a short form of the report on valid evidence, to print below an answer that was
    /// drawn from it.
    pub fn footer(&self) -> impl fmt::Display {
        fmt::from_fn(|f| {
            if self.checks.get(&Check::Signatures) == Some(&Status::Skipped) {
                self.write_check(f, Check::Signatures, Status::Skipped)?;
            }
            write!(f, "{}", self.caveats())?;
            self.write_proof_limits(f)?;
            let origin = visible(self.origin.as_deref().unwrap_or_default());
            writeln!(f, "\nFrom the ledger {origin}. {}", self.verdict_line())
        })
    }

    /// Returns the part of the text report that lists the absent blobs and the warnings.
    pub fn caveats(&self) -> impl fmt::Display {
        fmt::from_fn(|f| self.write_left_out(f).and_then(|()| self.write_warnings(f)))
    }

    fn write_left_out(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let is_receipt = self.extract.as_ref().is_some_and(|part| part.scope.of.is_none());
        if is_receipt && self.blobs.withheld > 0 {
            let blobs = counted(self.blobs.withheld, "blob");
            return writeln!(f, "Left out: the entry's {blobs}, since a receipt holds none.\n");
        }
        let groups = left_out::groups(&self.absent);
        if groups.is_empty() {
            return Ok(());
        }
        writeln!(f, "Left out of this evidence:")?;
        groups.iter().try_for_each(|group| writeln!(f, "  - {group}"))?;
        writeln!(f)
    }

    /// Returns the words that qualify a valid verdict, because the options accepted less than a
    /// whole ledger that was checked in full.
    fn reservations(&self) -> String {
        let is_quick =
            self.extract.is_none() && self.checks.get(&Check::Signatures) == Some(&Status::Skipped);
        let lost_history = self.warnings.iter().any(|warning| warning.name == HISTORY_ABANDONED);
        let is_unfinished = self.signing.iter().any(|signing| signing.unfinished.is_some());
        let all = [
            (is_unfinished, "; they end in the middle of a signed action"),
            (lost_history, "; history was lost"),
            (self.absent.missing().next().is_some(), "; content is missing"),
            (is_quick, "; --quick skipped most of their signatures"),
        ];
        all.into_iter().filter(|(applies, _)| *applies).map(|(_, words)| words).collect()
    }

    fn write_warnings(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.warnings.iter().try_for_each(|Warning { name, count, index, detail }| {
            let entries = entries(*count);
            writeln!(f, "[WARN] {name} in {entries}, first at entry {index}: {detail}\n")
        })
    }

    fn verdict_line(&self) -> String {
        let whole = entries(self.size.unwrap_or(0));
        let verdict = match &self.extract {
            None => format!("VALID: {whole}"),
            Some(Partial { scope, .. }) => {
                format!("VALID {}: only {} of {whole}", scope.noun().to_uppercase(), scope.entries)
            }
        };
        verdict + &self.reservations()
    }

    fn write_check(&self, f: &mut Formatter<'_>, check: Check, status: Status) -> fmt::Result {
        let is_part =
            self.checks.get(&Check::Rules) == Some(&Status::Skipped) || self.extract.is_some();
        let (name, meaning) = match check {
            Check::Links if is_part => ("links", "entries that are neighbours link up"),
            Check::Tree if is_part => ("tree", "each entry's proof leads to the checkpoint's root"),
            Check::Scope => ("scope", "it holds all that it says it does"),
            Check::CanonicalForm => ("canonical form", "every entry is well formed"),
            Check::Signatures => ("signatures", "the key signed every entry"),
            Check::Links => ("links", "every entry follows the one before it"),
            Check::Blobs => {
                let (checked, withheld) = (self.blobs.checked, self.blobs.withheld);
                ("blobs", &*format!("{checked} checked, {withheld} withheld"))
            }
            Check::Tree => ("tree", "the entries hash to the checkpoint's root"),
            Check::Checkpoint => ("checkpoint", "the key signed it"),
            Check::Rules => ("rules", "every entry was allowed at its place"),
            Check::Grants => ("grants", "operators signed each one from the demanded entry on"),
            Check::Since => ("since", "the ledger extends the earlier checkpoint"),
            Check::Witnesses => ("witnesses", "the policy is met"),
            Check::Timestamps => ("timestamps", "a trusted authority has stamped this history"),
        };
        let missing = self.absent.missing().count();
        match status {
            Status::Unfinished if check == Check::Blobs && missing > 0 => {
                writeln!(f, "[--]   {name}: {} checked, {missing} missing", self.blobs.checked)
            }
            Status::Ok => writeln!(f, "[OK]   {name}: {meaning}"),
            Status::Failed => writeln!(f, "[FAIL] {name}"),
            Status::Unfinished => writeln!(f, "[--]   {name}: not checked to the end"),
            Status::Skipped if check == Check::Rules => {
                writeln!(f, "[SKIP] {name}: they can be checked only on the whole ledger")
            }
            Status::Skipped if is_part => {
                writeln!(
                    f,
                    "[SKIP] {name}: the entry's is by an earlier key; the checkpoint covers it"
                )
            }
            Status::Skipped => writeln!(
                f,
                "[SKIP] {name}: --quick checks the ledger key's on entry 0, rotations, recoveries and the checkpoint only. It still checks every operator's signature"
            ),
        }
    }

    /// Writes what valid evidence proves, and which entries no earlier checkpoint or witness
    /// covers.
    fn write_proof_limits(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let size = self.size.unwrap_or(0);
        if let Some(Partial { scope, proves, does_not_prove, .. }) = &self.extract {
            for (verb, items) in [("proves", proves), ("does not prove", does_not_prove)] {
                writeln!(f, "This {} {verb}:", scope.noun())?;
                items.iter().try_for_each(|item| writeln!(f, "  - {item}"))?;
            }
            writeln!(f)?;
        }
        if self.anchored > 0 {
            writeln!(f, "The earlier checkpoint anchors {}.", span(0, self.anchored))?;
        }
        if let Some(witnesses) = &self.witnesses {
            for Anchor { witness, size: cosigned, at, .. } in &witnesses.anchors {
                let beyond = if *cosigned > size {
                    format!(", as part of {}", entries(*cosigned))
                } else {
                    String::new()
                };
                writeln!(
                    f,
                    "Witness {} cosigned {} at {at}{beyond}.",
                    visible(witness),
                    span(0, size.min(*cosigned))
                )?;
            }
            if let Some(as_of) = witnesses.as_of {
                writeln!(f, "The witnesses anchor {}, as of {as_of}.", span(0, witnesses.covered))?;
            }
            if witnesses.later > 0 {
                let end = self
                    .state
                    .as_ref()
                    .map(|state| format!(", of {}", state.at()))
                    .unwrap_or_default();
                writeln!(
                    f,
                    "This evidence is NOT the whole ledger as of then: it stops at entry {}{end},",
                    size.saturating_sub(1)
                )?;
                writeln!(
                    f,
                    "and lacks the {} after that, which may have undone anything here.",
                    entries(witnesses.later)
                )?;
            }
        }
        let mut stamped = self.timestamps.iter().flat_map(|timestamps| timestamps.sentences(size));
        stamped.try_for_each(|sentence| writeln!(f, "{sentence}"))?;
        let (anchored, other) =
            (self.anchored_by_any(), if self.is_stamped() { "other " } else { "" });
        if anchored == 0 {
            writeln!(
                f,
                "No {other}anchor covers any entry: a cut-off tail, or a rewrite by the key's holder,"
            )?;
            writeln!(
                f,
                "would not show. Give an earlier checkpoint with --since, or witnesses with --witness-policy."
            )?;
        } else if anchored < size {
            writeln!(f, "No {other}anchor covers {}.", span(anchored, size))?;
        }
        Ok(())
    }
}

impl fmt::Display for Rechecked {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if *self == Self::default() {
            return Ok(());
        }
        let counts = [
            (self.statements, "statement"),
            (self.policy_files, "policy file"),
            (self.licenses, "license"),
        ];
        let present = counts.into_iter().filter(|(count, _)| *count > 0);
        let parts: Vec<_> = present.map(|(count, noun)| counted(count, noun)).collect();
        writeln!(f, "Signatures re-checked under their own keys: {}.", parts.join(", "))?;
        if self.policy_files_withheld > 0 {
            let files = counted(self.policy_files_withheld, "withheld policy file");
            writeln!(f, "Not checked: the signature and digest of {files}.")?;
        }
        writeln!(f)
    }
}

fn write_failure(f: &mut Formatter<'_>, failure: &Failure) -> fmt::Result {
    let verdict = if failure.kind.verdict() == Verdict::Invalid { "INVALID" } else { "UNDECIDED" };
    write!(f, "{verdict}: {}", failure.kind)?;
    if let Some(index) = failure.index {
        write!(f, " at entry {index}")?;
    }
    writeln!(f, "\n  {failure}")?;
    let Failure { rule, expected, found, .. } = failure;
    for (label, value) in [("rule", rule), ("expected", expected), ("found", found)] {
        if let Some(value) = value {
            writeln!(f, "  {label:<9} {value}")?;
        }
    }
    Ok(())
}
