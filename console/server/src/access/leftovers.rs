//! Ending, at start-up, the access that an earlier release left in place after its maker had left.

use std::collections::BTreeSet;

use anyhow::Context;
use sigledger_runtime::{Runtime, incidents};
use sigledger_store::{Error, Proposal};
use sigledger_views::Names;

/// The most items that an alert names.
const MAX_NAMED: usize = 20;

/// Ends the access that has outlived its maker. A console calls this before it serves anyone. The
/// call blocks until the entries are durable.
pub(crate) fn end_leftovers(runtime: &Runtime) -> anyhow::Result<()> {
    // Another console that shares the store may end the same things first.
    let again = |error| if let Error::Refused(_) = error { sweep(runtime) } else { Err(error) };
    sweep(runtime).or_else(again).context("cannot end the access that earlier leavers left")
}

fn sweep(runtime: &Runtime) -> Result<(), Error> {
    let view = runtime.ledger.view()?;
    let leftovers = view.state().leftovers(runtime.ledger.now().max(view.state().at()));
    if leftovers.is_empty() {
        return Ok(());
    }
    let drafts = view.state().entries_that_end(leftovers.clone(), &BTreeSet::new());
    let proposal = drafts.into_iter().fold(Proposal::default(), Proposal::draft);
    match runtime.ledger.submit(proposal)?.wait() {
        // The entries are in the store, and a failing guard has an alert of its own.
        Ok(_) | Err(Error::GuardFailing(_)) => {}
        Err(error) => return Err(error),
    }
    let names = Names::new(|address| view.blob(address).ok()?);
    for (doubt, dependents) in leftovers {
        let (maker, mut ended) = (doubt.subject(), Vec::new());
        for dependent in &dependents {
            let subject = &dependent.subject;
            tracing::warn!("ended {subject}, which had outlived the access of its maker, {maker}");
            // An alert goes to other systems, so it names no person.
            let name =
                names.name(Some(view.state()), subject).filter(|_| subject.kind() != "operator");
            ended.push(name.map_or(subject.to_string(), |name| format!("{subject} ({name})")));
        }
        let detail = format!(
            "What {maker} made still gave access after they had left, lost a role, or lost their \
             sign-in in a reset. The console has ended it: {}{}. Replace whatever is still needed.",
            ended[..ended.len().min(MAX_NAMED)].join(", "),
            if ended.len() > MAX_NAMED { ", and more" } else { "" }
        );
        let finding = incidents::about("operator", &maker.id(), "leftover_access_ended", detail);
        runtime.incidents.report(finding);
    }
    Ok(())
}
