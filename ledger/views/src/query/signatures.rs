//! The query `signatures`: the actions that operators signed, and the files with which
//! `ssh-keygen` checks one of them.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;
use sigledger_core::signing::NAMESPACE;
use sigledger_core::{Id, State};
use sigledger_replay::{Failure, Report};

use crate::signing::{Proposal, Proposals};
use crate::{Inquiry, Names, Refused, SignedAction};

const CLAIM: &str = "claim.json";
const ALLOWED_SIGNERS: &str = "allowed_signers";

/// Which actions to list.
#[derive(Clone, Debug)]
pub enum Which {
    /// Every action that got the signatures which it needed.
    All,
    /// The proposal that this entry is a step of, or is about.
    Entry(u64),
    /// The proposal with this id.
    Proposal(Id),
}

/// The answer of [`signatures`]. Its `Display` and serialised forms are the verifier's output.
#[derive(Debug, Serialize)]
pub struct Signatures {
    /// The actions, in the order in which they were made.
    pub actions: Vec<SignedAction>,
    /// What `ssh-keygen` needs, if one action was asked for.
    pub openssh: Option<OpensshFiles>,
    /// The report on the evidence.
    pub evidence: Report,
}

/// The files with which `ssh-keygen` checks the signatures of one proposal.
#[derive(Debug, Serialize)]
pub struct OpensshFiles {
    /// The name and the text of each file.
    pub files: BTreeMap<String, String>,
    /// One shell command for each signature, to run in the folder of the files.
    pub commands: Vec<String>,
}

/// Lists signed actions. The evidence must be a whole ledger.
pub fn signatures(inquiry: Inquiry<'_>, which: &Which) -> Result<Signatures, Refused> {
    let (names, mut proposals) = (Names::of(inquiry.source), Proposals::default());
    let (mut actions, mut openssh) = (Vec::new(), None);
    let mut keep = |over: Vec<Proposal>, state: Option<&State>| {
        for proposal in over.iter().filter(|proposal| which.takes(proposal)) {
            let action = state.and_then(|state| SignedAction::of(proposal, state, &names));
            match (action, which) {
                (action, Which::All) => actions.extend(action.filter(|action| action.is_complete)),
                (action, _) => {
                    openssh = action.as_ref().map(|action| OpensshFiles::of(proposal, action));
                    actions.extend(action);
                }
            }
        }
    };
    let task = Some("check operators' signatures");
    let mut evidence = inquiry.replay(task, |seen| keep(proposals.see(seen), seen.state))?;
    keep(proposals.rest(), evidence.state.as_ref());
    names.name_first_keys(&mut evidence);
    let last = evidence.size.unwrap_or(0).saturating_sub(1);
    let missing = match *which {
        Which::Entry(index) if index > last => {
            format!("There is no entry {index}: the last is {last}.")
        }
        Which::Entry(index) if actions.is_empty() => {
            format!("No operator signed entry {index}: it is not part of any proposal.")
        }
        Which::Proposal(ref id) if actions.is_empty() => {
            format!("The evidence is valid, but has no proposal {id}. Give its whole id.")
        }
        _ => return Ok(Signatures { actions, openssh, evidence }),
    };
    Err(Failure::usage(missing).into())
}

impl Which {
    fn takes(&self, proposal: &Proposal) -> bool {
        match self {
            Self::All => true,
            Self::Entry(index) => {
                proposal.steps.contains(index) || proposal.entries.contains(index)
            }
            Self::Proposal(id) => proposal.id == *id,
        }
    }
}

impl OpensshFiles {
    fn of(proposal: &Proposal, action: &SignedAction) -> Self {
        let (mut files, mut commands) = (vec![], vec![]);
        let mut allowed = String::new();
        for signer in action.signers.iter().map(|by| &by.signer) {
            let Some(signature) = proposal.signatures.get(&signer.entry) else { continue };
            // An id has no character that a shell or `ssh-keygen` would take for more than text.
            let owner = signer.operator.as_ref();
            let owner = owner.map_or("recovery-key".to_owned(), |id| format!("operator:{id}"));
            let file = format!("{}.sig", signer.entry);
            allowed += &format!("{owner} namespaces=\"{NAMESPACE}\" {}\n", signature.key());
            commands.push(format!(
                "ssh-keygen -Y verify -n {NAMESPACE} -f {ALLOWED_SIGNERS} -I {owner} -s {file} < {CLAIM}"
            ));
            files.push((file, signature.to_armor()));
        }
        files.extend([(CLAIM.into(), proposal.claim.message()), (ALLOWED_SIGNERS.into(), allowed)]);
        Self { files: files.into_iter().collect(), commands }
    }
}

impl fmt::Display for Signatures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.actions[..] {
            [] => writeln!(f, "Operators have signed no action."),
            actions => actions.iter().try_for_each(|action| write!(f, "{action}")),
        }?;
        writeln!(f)?;
        self.evidence.signing.iter().try_for_each(|signing| write!(f, "{signing}"))?;
        write!(f, "{}", self.evidence.footer())
    }
}
