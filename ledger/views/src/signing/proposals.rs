//! Follows proposals through a replay. The state forgets a claim once its proposal has ended, and
//! never holds a signature.

use std::collections::BTreeMap;

use sigledger_core::Id;
use sigledger_core::signing::{
    ActionClaim, Assurance, ProposalExtended, ProposalMade, ProposalSigned, SshSignature,
};
use sigledger_replay::ReplayedEntry;

/// All that the entries hold of one proposal.
pub(crate) struct Proposal {
    pub(crate) id: Id,
    pub(crate) claim: ActionClaim,
    /// The signatures, by the index of the entry that holds each.
    pub(crate) signatures: BTreeMap<u64, SshSignature>,
    /// The indexes of the entries about the proposal.
    pub(crate) entries: Vec<u64>,
    /// The indexes of the steps that were made.
    pub(crate) steps: Vec<u64>,
}

/// The proposals that are open, or whose steps are being made.
#[derive(Default)]
pub(crate) struct Proposals {
    open: BTreeMap<Id, Proposal>,
    running: Option<Proposal>,
}

impl Proposals {
    /// Looks at the next entry of a whole ledger, and returns the proposals that are over with it.
    pub(crate) fn see(&mut self, seen: ReplayedEntry<'_>) -> Vec<Proposal> {
        let (body, event, mut over) = (seen.entry.body(), seen.entry.event(), Vec::new());
        let Some(signing) = seen.state.map(|state| state.signing()) else { return over };
        if let Some(running) = &mut self.running
            && matches!(signing.assurance(body), Some(Assurance::Signed(id, _)) if *id == running.id)
        {
            running.steps.push(body.index);
        }
        if body.subject.kind() == "proposal" {
            let id = body.subject.id();
            if let Some(ProposalMade { claim }) = event.get() {
                self.open.insert(id.clone(), Proposal::new(id.clone(), claim.clone()));
            }
            if let Some(proposal) = self.open.get_mut(&id) {
                proposal.entries.push(body.index);
                if let Some(ProposalExtended { steps }) = event.get() {
                    proposal.claim.steps.extend(steps.iter().cloned());
                }
                if let Some(ProposalSigned { signature, .. }) = event.get() {
                    proposal.signatures.insert(body.index, signature.clone());
                }
            }
            for (ended, proposal) in
                self.open.extract_if(.., |id, _| signing.open_claim(id).is_none())
            {
                match ended == id && event.get::<ProposalSigned>().is_some() {
                    true => over.extend(self.running.replace(proposal)),
                    false => over.push(proposal),
                }
            }
        }
        over.extend(self.running.take_if(|_| !signing.is_running()));
        over
    }

    /// Takes the proposals that are not over yet.
    pub(crate) fn rest(&mut self) -> Vec<Proposal> {
        self.running
            .take()
            .into_iter()
            .chain(std::mem::take(&mut self.open).into_values())
            .collect()
    }
}

impl Proposal {
    fn new(id: Id, claim: ActionClaim) -> Self {
        Self { id, claim, signatures: BTreeMap::new(), entries: Vec::new(), steps: Vec::new() }
    }
}
