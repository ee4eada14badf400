//! Checks the cosignatures of witnesses, and how much of the evidence they cover.

use serde::Serialize;
use sigledger_core::tree::Head;
use sigledger_core::witness::{Anchor, AnchorError, Policy, Witnessed};
use sigledger_core::{Checkpoint, Entry, Timestamp, Vkey};

use crate::wording::entries;
use crate::{DATED_AFTER_TIMESTAMP, Failure, Kind, Warning};

/// How far the clocks of the console and a witness or a timestamp authority may differ before that is a warning.
pub(crate) const TOLERANCE: std::time::Duration = std::time::Duration::from_secs(60);
/// The name of the warning for an entry that is dated after a witness had cosigned it.
pub const DATED_AFTER: &str = "dated-after-cosignature";
const UNWITNESSED_TAIL: &str = "unwitnessed-tail";

/// The name and meaning of the warnings that come from witnesses and timestamps, and not from the rules.
pub const WITNESS_WARNINGS: &[(&str, &str)] = &[
    (
        DATED_AFTER,
        "An entry is dated over a minute after a witness had cosigned it: one of their clocks was wrong.",
    ),
    (
        DATED_AFTER_TIMESTAMP,
        "An entry is dated over a minute after a timestamp that covers it: one of the clocks was wrong.",
    ),
    (
        UNWITNESSED_TAIL,
        "The quorum covers the ledger only up to some entry. This one fails unless it is allowed.",
    ),
];

/// What the witnesses of a policy have cosigned.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Witnessing {
    /// For each witness, its cosignature on the largest tree.
    pub anchors: Vec<Anchor>,
    /// How many entries, counted from the first, a quorum has cosigned.
    pub covered: u64,
    /// The time of the oldest cosignature that covers those entries.
    pub as_of: Option<Timestamp>,
    /// How many entries a witness has seen after the end of the evidence.
    pub later: u64,
    /// Every cosignature. An earlier one can show that an entry is postdated, where the largest
    /// cannot.
    #[serde(skip)]
    all: Vec<Anchor>,
    #[serde(skip)]
    dated_after: Option<Warning>,
}

impl Witnessing {
    /// Checks the cosignatures on the evidence's own checkpoint, and those that came with it.
    pub(crate) fn check(
        policy: &Policy,
        checkpoint: &Checkpoint,
        mut witnessed: Vec<Witnessed>,
    ) -> Result<Self, Failure> {
        let head = checkpoint.claimed_head();
        witnessed.push(Witnessed { checkpoint: checkpoint.to_string(), consistency: Vec::new() });
        let all = policy
            .anchors(checkpoint.claimed_origin(), head, &witnessed)
            .map_err(|error| refuse(&error, head))?;
        let covered = policy.covered(&all).min(head.size);
        let largest = |key| {
            all.iter()
                .filter(|anchor| anchor.key == key)
                .max_by_key(|anchor| (anchor.size, anchor.at))
                .cloned()
        };
        let anchors: Vec<_> =
            policy.witnesses().iter().filter_map(|witness| largest(witness.key.clone())).collect();
        let as_of = anchors
            .iter()
            .filter(|anchor| covered > 0 && anchor.size >= covered)
            .map(|anchor| anchor.at)
            .min();
        let later =
            all.iter().map(|anchor| anchor.size.saturating_sub(head.size)).max().unwrap_or(0);
        Ok(Self { anchors, covered, as_of, later, all, dated_after: None })
    }

    /// Notes a warning if the entry is dated after a cosignature that covers it.
    pub(crate) fn see(&mut self, entry: &Entry) {
        let (index, at) = (entry.body().index, entry.body().at);
        let Some(Anchor { witness, at: cosigned, .. }) =
            self.all.iter().find(|anchor| index < anchor.size && at > anchor.at + TOLERANCE)
        else {
            return;
        };
        let detail = || format!("it is dated {at}, and {witness} had cosigned it by {cosigned}");
        let first = || Warning { name: DATED_AFTER.into(), count: 0, index, detail: detail() };
        self.dated_after.get_or_insert_with(first).count += 1;
    }

    /// Adds the witnesses' warnings, and checks that a quorum covers all `size` entries. If `allow`
    /// has `unwitnessed-tail`, an uncovered end is only a warning.
    pub(crate) fn conclude(
        &self,
        policy: &Policy,
        keys: &[Vkey],
        size: u64,
        allow: &[String],
        warnings: &mut Vec<Warning>,
    ) -> Result<(), Failure> {
        warnings.extend(self.dated_after.clone());
        if !policy.logs().is_empty() && !keys.iter().any(|key| policy.logs().contains(key)) {
            return Err(Failure::usage(
                "The policy's `log` lines name none of this ledger's keys.",
            ));
        }
        let covered = self.covered;
        if covered == size || !policy.has_quorum() {
            return Ok(());
        }
        let message = match covered {
            0 => "No quorum of the policy's witnesses has cosigned any of this history.".to_owned(),
            _ if allow.iter().any(|name| name == UNWITNESSED_TAIL) => {
                let detail = "no quorum has cosigned it, or any entry after it".into();
                warnings.push(Warning {
                    name: UNWITNESSED_TAIL.into(),
                    count: size - covered,
                    index: covered,
                    detail,
                });
                return Ok(());
            }
            _ => format!(
                "The witnesses have not cosigned the end of this history. Take new evidence, or accept \
                 that with --allow {UNWITNESSED_TAIL}."
            ),
        };
        let expected = format!("a quorum on {}", entries(size));
        Err(Failure::new(Kind::Unwitnessed, message).rule(
            "witness-quorum",
            expected,
            format!("one on {covered}"),
        ))
    }
}

fn refuse(error: &AnchorError, head: Head) -> Failure {
    match error {
        // With equal sizes no consistency proof is involved, so only the signers can have caused
        // the difference.
        AnchorError::Inconsistent { cosigned, .. } => {
            let kind = if cosigned.size == head.size { Kind::Fork } else { Kind::Tampering };
            Failure::new(kind, format!("{error}.")).rule("witness-consistency", cosigned, head)
        }
        _ => Failure::new(Kind::Tampering, "A cosigned checkpoint has been altered.").rule(
            "witness-signature",
            "cosignatures that hold",
            format_args!("that {error}"),
        ),
    }
}
