//! The alerts about operators' signatures: a proposal that waits, a quorum that cannot be met, an
//! ended key that a host still pins, and a use of the recovery key.

use std::collections::BTreeSet;

use sigledger_api::alert::Finding;
use sigledger_api::signing::PROPOSAL_WAITING;
use sigledger_core::signing::{ActionKind, Lacking, RECOVERY_KEY_SIGNED};
use sigledger_core::{State, Subject, Timestamp, text};
use sigledger_host::webhook::shortened;
use sigledger_runtime::Runtime;
use sigledger_runtime::http::Answer;
use sigledger_runtime::incidents::about;
use sigledger_runtime::notes::{Note, note};
use sigledger_views::Names;

pub(super) const RECOVERY_KEY_USED: &str = "recovery_key_signed";
/// The note that holds the indexes of the recovery key's signatures that have raised their alert.
const REPORTED: &str = "recovery-key-signatures";
/// The longest title in a notice, which leaves room for the link in a one-line summary.
const MAX_TITLE_BYTES: usize = 120;

/// Returns a notice for each proposal that waits. It names people by id, so that the saved notices
/// hold nothing to erase.
pub(super) fn waiting(runtime: &Runtime, state: &State, now: Timestamp) -> Vec<Finding> {
    let names = Names::new(|_| None);
    let site = runtime.config.site.url.as_deref().unwrap_or_default().trim_end_matches('/');
    let notices = state.waiting_proposals(now).map(|(id, record, claim)| {
        let title = claim.title(&|subject| names.name(Some(state), subject));
        let detail = format!(
            "{} asks to {}. It lacks {}: {site}/proposals/{id}",
            record.requester,
            shortened(&title, MAX_TITLE_BYTES),
            in_words(&claim.lacking(state, &record.signers)),
        );
        about("proposal", id, PROPOSAL_WAITING, detail)
    });
    notices.collect()
}

/// Warns if the admins who have keys are too few to endorse a key or change a quorum.
pub(super) fn too_few_admins(state: &State) -> Option<Finding> {
    state.signing().enabled()?;
    let needed = u64::from(state.signing().quorum(ActionKind::Signing).signers);
    let found = state.admins_with_keys() as u64;
    let detail = format!(
        "It takes {} to endorse a signing key or change a quorum, and {found} can sign. Have the \
         recovery key endorse another admin's key, or lower the quorum.",
        text::counted(needed, "admin")
    );
    let code = "too_few_signers".into();
    (found < needed).then(|| Finding { code, subject: Subject::ledger(), detail })
}

/// Warns of each ended key that a host pins. The ledger refuses its approvals, but a sensor would
/// accept them from a hostile console.
pub(super) fn ended_keys_still_pinned(state: &State) -> impl Iterator<Item = Finding> {
    let ended = state.signing().keys().filter(|(_, key)| key.ended.is_some());
    ended.filter_map(|(id, _)| {
        let detail = format!(
            "The signing key {id} has ended, and is still pinned on {}. On each host, run \
             `sigledger-sensor unpin {id}`.",
            state.where_pinned(id)?
        );
        Some(about("signing_key", id, "ended_key_pinned", detail))
    })
}

/// Reports an incident for each new signature by the recovery key, even one that was made while no
/// console ran. Returns the note to write once their alerts are saved.
pub(super) fn report_recovery_key(runtime: &Runtime, state: &State) -> Answer<Option<Note>> {
    let Some((_, warned)) = state.warnings().find(|(name, _)| *name == RECOVERY_KEY_SIGNED) else {
        return Ok(None);
    };
    let reported: BTreeSet<u64> = runtime.notes.get(REPORTED)?.unwrap_or_default();
    if reported.len() as u64 == warned.count {
        return Ok(None);
    }
    let mut all = BTreeSet::new();
    for (id, record) in state.signing().proposals() {
        for entry in record.signers.iter().filter(|by| by.operator.is_none()).map(|by| by.entry) {
            all.insert(entry);
            if !reported.contains(&entry) {
                let detail = format!(
                    "In entry {entry}, the recovery key signed the proposal {id} in place of its \
                     quorum. Unless its holder meant to, the key is stolen: replace it, and undo \
                     what `sigledger proposal show {id}` lists."
                );
                runtime.incidents.report(about("proposal", id, RECOVERY_KEY_USED, detail));
            }
        }
    }
    Ok((all != reported).then(|| note(REPORTED, &all)))
}

fn in_words(Lacking { signers, requester, new_keys }: &Lacking) -> String {
    let parts = [
        (*signers > 0).then(|| text::counted((*signers).into(), "more signature")),
        requester.then(|| "the requester's signature".to_owned()),
        (!new_keys.is_empty()).then(|| "the new key's signature".to_owned()),
    ];
    let words = parts.into_iter().flatten().reduce(|all, next| format!("{all} and {next}"));
    // A quorum can come to be met without an entry, as when a signer is promoted.
    words.unwrap_or_else(|| "a last signature".to_owned())
}
