//! Describes the blobs that the evidence leaves out, in the text report and as `left_out` in JSON.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Serialize, Serializer};
use sigledger_core::BlobRef;
use sigledger_core::content::{Absences, Cause, Content};
use sigledger_core::text::counted;

/// The absent blobs that hold the same kind of content and have the same cause.
#[derive(Serialize)]
pub(crate) struct LeftOut {
    content: Content,
    cause: Cause,
    count: u64,
    /// The index of the first entry that names one of these blobs.
    index: u64,
    /// The blob that the entry at `index` names.
    blob: BlobRef,
    /// The index of the entry that erased `blob`, if one did.
    erased_in: Option<u64>,
}

/// Groups the absences, with the missing content first.
pub(crate) fn groups(absences: &Absences) -> Vec<LeftOut> {
    let mut groups = BTreeMap::new();
    for absence in absences.iter() {
        let (cause, content) = (absence.cause(), absence.content);
        let (index, blob, erased_in) = (absence.index, absence.blob, absence.erased_in);
        let first = LeftOut { content, cause, count: 0, index, blob, erased_in };
        groups.entry((cause, content)).or_insert(first).count += 1;
    }
    groups.into_values().collect()
}

pub(crate) fn serialize<S: Serializer>(absences: &Absences, to: S) -> Result<S::Ok, S::Error> {
    groups(absences).serialize(to)
}

impl fmt::Display for LeftOut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { content, cause, count, index, erased_in, .. } = self;
        let which = if *count == 1 { "named in" } else { "the first named in" };
        write!(f, "{}, {which} entry {index}: ", counted(*count, &content.to_string()))?;
        match (erased_in, cause, content) {
            (Some(erasure), ..) => write!(f, "an admin erased it in entry {erasure}")?,
            (None, Cause::Private, Content::Output) => {
                f.write_str("evidence has the output of commands only if it is asked for")?
            }
            (None, Cause::Private, _) => f.write_str("evidence may leave out personal data")?,
            (None, Cause::Restricted, _) => {
                f.write_str("the console shows it only to an admin's API key, and in an export")?
            }
            (None, ..) => f.write_str("MISSING, and no entry records an erasure")?,
        }
        let others = erased_in.is_some() && *count > 1;
        f.write_str(if others { ", and the others are erased on the record too." } else { "." })
    }
}
