//! The lists of all rules and all warnings, from which the reference pages are generated.

use super::{Rule, common};
use crate::{access, approval, fleet, ledger, license, policy, signing, withdrawal};

/// Every rule that this release knows.
pub fn all() -> impl Iterator<Item = &'static Rule> {
    [
        common::RULES,
        ledger::RULES,
        access::RULES,
        signing::RULES,
        fleet::RULES,
        policy::RULES,
        license::RULES,
        approval::RULES,
    ]
    .into_iter()
    .flatten()
    .copied()
}

/// The name and meaning of every warning: something that is allowed, and that an auditor must know.
pub const WARNINGS: &[(&str, &str)] = &[
    (
        fleet::CLAIM_GAP,
        "A sensor's claims skip a number: it signed something that is not in the ledger, or dropped policy reports that had piled up.",
    ),
    (
        ledger::CLOCK_CORRECTED,
        "An admin set the ledger's time back. Entries before that may be dated too late.",
    ),
    (
        ledger::HISTORY_ABANDONED,
        "Entries were lost, and the recovery key let the ledger continue from before them, under a new origin. The verdict is undecided unless this warning is allowed.",
    ),
    (
        ledger::LEDGER_RECOVERED,
        "The recovery key replaced a lost ledger key. Ask the recovery key's holder to confirm this, and to say why.",
    ),
    (
        signing::RECOVERY_KEY_SIGNED,
        "The recovery key signed an action in place of the operators that it needed. Ask the recovery key's holder to confirm this, and to say why.",
    ),
    (
        signing::PROPOSAL_CUT_SHORT,
        "The console made only some of the steps that operators had signed together.",
    ),
    (
        policy::UNSIGNED_POLICY,
        "A sensor loaded policy files that have no signature, as its host allows.",
    ),
    (
        approval::NO_APPROVER,
        "A command was dispatched, or its output delivered, with only an operator's approval, as its host allows.",
    ),
    (
        withdrawal::ACCESS_OUTLIVED_MAKER,
        "An API key, token, request or command still gave access after the person who made it had left or lost the role to make it. An admin may have kept it on purpose.",
    ),
];
