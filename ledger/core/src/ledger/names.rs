//! The entry from which on the rules take all spellings of a name for one name.

use serde::{Deserialize, Serialize};

use super::NAME_HAS_ONE_SPELLING;
use crate::access::Authority;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::Violation;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{State, Subject};

/// The kinds of subject whose id is a name that a person chose, and that an entry creates.
const KINDS_NAMED_BY_ID: [&str; 3] = ["policy", "template", "provider"];

/// From here on, names conflict in any letter case. What earlier entries allowed stays as it is.
///
/// The console writes this entry, when it starts on a ledger that has none. A second one changes
/// nothing.
///
/// Two names are *spellings* of each other if they are equal after three steps. Remove every dot at
/// the end. Replace U+03C2 with U+03C3. Replace each character up to U+058F, or from U+1E00 to
/// U+1FFF, with its simple lower-case mapping in Unicode 16. After this entry:
///
/// 1. A sensor's name is contested by every spelling of it, as `enrollment.requested` describes.
/// 2. The first entry about a policy, template or provider must not have an id that is a spelling
///    of an earlier id of that kind (`name-has-one-spelling`).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NamesUnified {}

impl Meaning for NamesUnified {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, _: &Names<'_>) -> String {
        "Began to treat names that differ only in letter case as the same name".to_owned()
    }
}

impl Transition for NamesUnified {
    fn authority(&self, _: &State) -> Authority {
        Authority::Console
    }

    fn apply(&self, _: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        state.names_unified = true;
        Ok(())
    }
}

impl State {
    /// Checks that the id of a new subject is not another spelling of an earlier one, and makes it
    /// known under all its spellings.
    pub(crate) fn add_spelling(&mut self, subject: &Subject) -> Result<(), Violation> {
        let kind = subject.kind();
        if self.names_unified
            && KINDS_NAMED_BY_ID.contains(&kind)
            && let Some(earlier) = self.spellings_of(kind, subject.id().as_str()).first()
        {
            let expected = format!("the {kind} to be spelt {earlier}, as before, or another name");
            return Err(NAME_HAS_ONE_SPELLING.broken(expected, subject.id()));
        }
        self.spellings.insert_if_unusual(subject);
        Ok(())
    }
}
