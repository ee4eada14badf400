//! Nothing that an entry changes escapes a comparison of two states, or the command `state`.

use std::collections::BTreeSet;

use serde_json::{Value, json};
use sigledger_core::State;
use sigledger_replay::{ReplayedEntry, replay};
use sigledger_verify::{Names, Source};
use sigledger_views::{StateAt, compare};

use crate::builder::Ledger;
use crate::queries::answer;

/// The whole state, without the fields that only follow the entries.
fn substance(state: &State) -> Value {
    let mut all = json!(state);
    let counters =
        ["/size", "/at", "/link", "/subjects", "/access/departed", "/approvals/command_entries"];
    let of_signing = ["/signing/after", "/signing/decisions", "/signing/unsigned_grants"];
    for counter in counters.into_iter().chain(of_signing) {
        all.pointer_mut(counter).unwrap().take();
    }
    all
}

#[test]
fn every_entry_that_changes_the_state_makes_a_difference_with_a_fact() {
    let evidence = Ledger::story().bundle();
    let folder = evidence.folder();
    let source = Source::path(folder.path());
    let (names, mut states) = (Names::of(&source), Vec::new());
    let keep = |seen: ReplayedEntry<'_>| {
        states.push((seen.entry.event().name(), seen.state.unwrap().clone()))
    };
    assert!(replay(&source, &evidence.options, |_, _| {}, keep).state.is_some());

    let (mut wrong, mut without_a_fact) = (BTreeSet::new(), BTreeSet::new());
    for ((_, old), (name, new)) in states.iter().zip(&states[1..]) {
        let [before, after] =
            [old, new].map(|state| StateAt { state, at: new.at(), names: &names });
        let found = compare(&before, &after).unwrap();
        if found.is_empty() != (substance(old) == substance(new)) {
            wrong.insert(*name);
        }
        // A sensor that reports what the ledger already knows changes only the number of its claim.
        let mut stored = found.iter().flat_map(|difference| &difference.stored);
        let has_fact = found.iter().any(|difference| !difference.facts.is_empty());
        if !has_fact && stored.any(|field| field.name != "seq") {
            without_a_fact.insert(*name);
        }
    }
    assert_eq!((wrong, without_a_fact), (BTreeSet::new(), BTreeSet::new()));
}

#[test]
fn the_state_shows_operator_only_approval_and_every_kind_of_subject() {
    let mut ledger = Ledger::story();
    let end = answer(&ledger, "state .");
    for list in ["providers", "templates", "preapprovals", "commands"] {
        assert!(end[list][0]["id"].is_string(), "{list}");
    }
    assert_eq!(end["settings"]["certificate_seconds"], 7 * 24 * 60 * 60);
    assert_eq!(end["access_kept"], json!(["API key ci"]));
    let any =
        |list: &str, is_so: fn(&Value) -> bool| end[list].as_array().unwrap().iter().any(is_so);
    assert!(any("commands", |command| command["script_erased"] == true), "{}", end["commands"]);

    ledger = Ledger::with_fleet();
    let operator_only =
        |ledger: &Ledger| answer(ledger, "explain web .")["facts"]["operator_only"].take();
    assert_eq!(operator_only(&ledger), false);
    ledger.quorum(1, true);
    assert_eq!(operator_only(&ledger), true);
}
