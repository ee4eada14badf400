//! `sigledger proposal`: lists, shows, signs and rejects the actions that need signatures.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::Subcommand;
use sigledger_api::signing::{ProposalFilter, ProposalView};
use sigledger_core::Id;
use sigledger_core::signing::{NAMESPACE, ProposalStatus, SignedData, SshSignature};
use sigledger_host as host;
use sigledger_runtime::values::quoted;

use crate::consent;
use crate::group::Run;
use crate::names::Names;
use crate::output::{self, cell, joined, remark, time};
use crate::session::{PAGE, Session};
use crate::several::one_by_one;
use crate::signing::append::sign_with_each;
use crate::signing::claim::Claim;
use crate::signing::render::Extent;
use crate::signing::waiting::{PROPOSALS, ending, in_words};
use crate::values::{Target, Why, bare};

#[derive(Subcommand)]
pub(crate) enum Action {
    /// List the proposals that wait, newest first
    #[command(after_help = "Examples:\n  sigledger proposal list\n  sigledger proposal list --all")]
    List {
        /// Those with any of these statuses: waiting, done, cut_short, rejected, expired, overtaken
        #[arg(long, value_delimiter = ',', value_parser = status, default_value = "waiting")]
        status: Vec<ProposalStatus>,
        /// Every proposal, whatever its status
        #[arg(long, conflicts_with = "status")]
        all: bool,
    },
    /// Show a proposal's whole claim, and who has signed it
    #[command(after_help = "Examples:
  sigledger proposal show 5d41402abc4b2a76
  sigledger proposal show 5d41402abc4b2a76 --out claim.json")]
    Show {
        /// The proposal's id
        #[arg(value_parser = id)]
        proposal: Id,
        /// Write the exact claim to this file, to sign it elsewhere with ssh-keygen
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
    },
    /// Show a proposal's whole claim, ask, and sign it
    #[command(after_help = "Examples:
  sigledger proposal sign 5d41402abc4b2a76
  sigledger proposal sign 5d41402abc4b2a76 --signature claim.json.sig")]
    Sign {
        /// The proposal's id. Get it from the requester, and not only from the console
        #[arg(value_parser = id)]
        proposal: Id,
        /// Hand in a signature that ssh-keygen made elsewhere. It can be repeated
        #[arg(long, value_name = "FILE")]
        signature: Vec<PathBuf>,
    },
    /// Reject proposals, or withdraw your own
    #[command(
        after_help = "Example:\n  sigledger proposal reject 5d41402abc4b2a76 --reason 'too wide'"
    )]
    Reject {
        /// Their ids
        #[arg(id = "proposal", value_name = "PROPOSAL", required = true, value_parser = id)]
        proposals: Vec<Id>,
        #[command(flatten)]
        why: Why,
    },
}

impl Run for Action {
    fn run(self, session: &Session) -> Result<()> {
        match self {
            Self::List { status, all } => list(session, if all { &[] } else { &status }),
            Self::Show { proposal, out } => show(session, &proposal, out.as_deref()),
            Self::Sign { proposal, signature } => sign(session, &proposal, &signature),
            Self::Reject { proposals, why } => {
                let decision = why.decision();
                one_by_one(&proposals, |id| {
                    let path = Target::from(id).path(PROPOSALS, "/reject");
                    session.change(&path, &decision, "Rejected the proposal")
                })
            }
        }
    }
}

/// Fetches the proposals with any of these statuses, or with none given all of them.
pub(super) fn fetch(session: &Session, statuses: &[ProposalStatus]) -> Result<Vec<ProposalView>> {
    let status = if let [status] = statuses { Some(*status) } else { None };
    let filter = |cursor| ProposalFilter { status, cursor, limit: Some(PAGE) };
    let mut found: Vec<ProposalView> = session.pages(PROPOSALS, filter)?;
    found.retain(|proposal| statuses.is_empty() || statuses.contains(&proposal.status));
    Ok(found)
}

fn list(session: &Session, statuses: &[ProposalStatus]) -> Result<()> {
    let found = fetch(session, statuses)?;
    let header = ["ID", "STATUS", "ACTION", "REQUESTER", "SIGNED BY", "LACKS", "EXPIRES"];
    session.list_named(found, header, |proposal, names| {
        [
            proposal.id.to_string(),
            proposal.status.to_string(),
            proposal.title.clone(),
            names.of("operator", &proposal.requester),
            cell(signers(proposal, &[], names)),
            cell(proposal.lacking.as_ref().map(in_words)),
            cell(proposal.lacking.as_ref().map(|_| time(proposal.expires_at))),
        ]
    })
}

fn show(session: &Session, id: &Id, out: Option<&Path>) -> Result<()> {
    let mut proposal = session.proposal(id)?;
    if session.signing.options.wait {
        proposal = session.until_done(id, proposal, None)?;
    }
    let claim = Claim::open(id, &proposal, &session.signing)?;
    if let Some(out) = out {
        host::write_durably(out, claim.message.as_bytes(), 0o644)
            .with_context(|| format!("cannot write {}", out.display()))?;
    }
    if session.json {
        return output::json(&proposal);
    }
    lines(session, &claim, &proposal).iter().try_for_each(output::line)?;
    if let Some(out) = out.map(Path::to_string_lossy) {
        remark("Sign the file unchanged where your key is, and hand the signature in:");
        remark(format!("  ssh-keygen -Y sign -n {NAMESPACE} -f KEY {}", quoted(&out)));
        remark(format!(
            "  sigledger proposal sign {id} --signature {}",
            quoted(&format!("{out}.sig"))
        ));
    }
    Ok(())
}

fn sign(session: &Session, id: &Id, files: &[PathBuf]) -> Result<()> {
    ensure!(!session.signing.options.propose, "--propose signs nothing, so leave it out here");
    let proposal = session.proposal(id)?;
    let claim = Claim::open(id, &proposal, &session.signing).context("nothing was signed")?;
    // A requester may sign their own draft.
    if let Some(ending) = ending(&proposal).filter(|_| proposal.status != ProposalStatus::Draft) {
        bail!("the proposal {id} {ending}");
    }
    ensure!(proposal.status != ProposalStatus::Done, "the proposal {id} is done already");
    let signatures = if files.is_empty() {
        claim.check_expiry(host::now()).context("nothing was signed")?;
        lines(session, &claim, &proposal).iter().for_each(remark);
        let mut keys = session.keys_for(&claim, &proposal, None)?;
        keys.retain(|key| proposal.signers.iter().all(|by| by.key != key.public.id()));
        if keys.is_empty() {
            remark("You have already signed this proposal.");
        } else if !session.signing.options.yes {
            let with = joined(keys.iter().map(|key| key.public.fingerprint())).unwrap_or_default();
            let act = claim.title();
            consent::require(format!("Sign with {with}, to {act}?"), act)?;
        }
        sign_with_each(&keys, &claim)?
    } else {
        files.iter().map(|file| read_signature(file, &claim)).collect::<Result<_>>()?
    };
    let done = session.until_done(id, session.send_signatures(id, &signatures)?, None)?;
    if session.json {
        return output::json(&done);
    }
    output::line(format!("The proposal {id} is done: {}.", claim.title()))
}

fn read_signature(file: &Path, claim: &Claim) -> Result<SshSignature> {
    let read = || {
        let signature = SshSignature::from_armor(&host::read_text(file)?)?;
        ensure!(
            signature.verifies(&SignedData::of(claim.message.as_bytes())),
            "it is not a signature of this claim; sign the file from `proposal show --out` \
             unchanged, with no newline added"
        );
        Ok(signature)
    };
    read().with_context(|| format!("cannot use the signature {}", file.display()))
}

/// The whole claim, and then what only the console says about the proposal.
fn lines(session: &Session, claim: &Claim, proposal: &ProposalView) -> Vec<String> {
    let new_keys = Vec::from_iter(claim.terms.new_keys().map(|(key, _)| key.id()));
    let said = session.with_names(|names| {
        [
            ("Status", Some(proposal.status.to_string())),
            ("Asked by", Some(names.with_id("operator", &proposal.requester))),
            ("Signed by", signers(proposal, &new_keys, names)),
            ("Lacks", proposal.lacking.as_ref().map(in_words)),
            ("Rejected by", proposal.rejected_by.as_ref().map(|id| names.of("operator", id))),
            ("Reason", proposal.reason.as_ref().map(ToString::to_string)),
        ]
    });
    let mut lines = claim.lines(Extent::Whole);
    lines.push("The console says:".to_owned());
    lines.extend(
        said.into_iter().filter_map(|(what, said)| Some(format!("  {what:11}  {}", said?))),
    );
    lines
}

/// Names the signers. A signature by one of `new_keys` is set apart, since it counts for no quorum.
fn signers(proposal: &ProposalView, new_keys: &[Id], names: &Names<'_>) -> Option<String> {
    joined(proposal.signers.iter().map(|signer| match &signer.operator {
        Some(operator) if new_keys.contains(&signer.key) => {
            format!("the new key of {}", names.of("operator", operator))
        }
        Some(operator) => names.of("operator", operator),
        None => "the recovery key".to_owned(),
    }))
}

fn id(text: &str) -> Result<Id, &'static str> {
    bare(text, "proposal").to_lowercase().parse().map_err(|_| "expected a proposal's id")
}

fn status(text: &str) -> Result<ProposalStatus, serde_json::Error> {
    serde_json::from_value(text.trim().to_lowercase().replace('-', "_").into())
}
