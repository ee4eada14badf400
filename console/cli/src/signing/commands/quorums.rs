//! `sigledger signing`: turns signing on, and sets how many people must sign.

use anyhow::{Result, bail, ensure};
use clap::Subcommand;
use sigledger_api::signing::{EnableSigning, NewQuorum, NewSigningKey, SigningView};
use sigledger_core::signing::{ActionKind, ProposalStatus, Quorum, SshKey};
use sigledger_core::text::counted;
use sigledger_core::{Id, Name, Receipt};

use super::proposals;
use crate::consent;
use crate::group::Run;
use crate::output::{self, joined, remark};
use crate::session::Session;
use crate::signing::key::Key;
use crate::signing::{Extras, agent};
use crate::values::Why;

const SIGNING: &str = "/api/v1/signing";

const WHAT_CHANGES: &str = "\
Signing cannot be turned off again. From now on:
  - Whatever gives trust needs an operator's signature. A script needs a key of its own:
    sigledger signing-key add FILE --only KINDS
  - Requests with an earlier token wait for a signed approval, even with --no-approval.
    Approved requests that have no certificate yet go back to the queue.
  - Commands that have not gone to their sensors end, and must be requested again.
  - The recovery key can sign anything alone, so keep it offline.";

#[derive(Subcommand)]
pub(crate) enum Action {
    /// Require a signature for whatever gives trust, for good. It registers your key if need be
    #[command(after_help = "Examples:
  sigledger signing on
  sigledger signing on --signing-key ~/.ssh/id_ed25519 --name laptop")]
    On {
        /// Where your key is, if it is new
        #[arg(long, default_value = "ssh key")]
        name: Name,
    },
    /// Show whether signing is on, and how many people must sign each kind of action
    #[command(after_help = "Example:\n  sigledger signing show")]
    Show,
    /// Set how many people must sign. The present quorum must sign this, and it voids what waits
    #[command(after_help = "Examples:
  sigledger signing quorum tokens operators --signers 2
  sigledger signing quorum enrollments --signers 1 --besides-requester")]
    Quorum {
        /// The kinds of action, as `sigledger signing show` lists them
        #[arg(value_name = "KIND", required = true, value_delimiter = ',', value_parser = kind)]
        kinds: Vec<ActionKind>,
        /// How many distinct operators must sign
        #[arg(long, value_name = "N")]
        signers: u32,
        /// Do not count the requester, who must then sign as well
        #[arg(long)]
        besides_requester: bool,
        #[command(flatten)]
        why: Why,
    },
}

impl Run for Action {
    fn run(self, session: &Session) -> Result<()> {
        match self {
            Self::On { name } => turn_on(session, name)?,
            Self::Show => show(session)?,
            Self::Quorum { kinds, signers, besides_requester, why: Why { reason } } => {
                let besides = if besides_requester { " besides the requester's" } else { "" };
                let signatures = counted(signers.into(), "signature");
                let all = joined(&kinds).unwrap_or_default();
                let (kinds, requester_counts) =
                    (kinds.into_iter().collect(), Some(!besides_requester));
                let new = NewQuorum { kinds, signers, requester_counts, reason };
                warn_of_waiting_proposals(session)?;
                let appended = session.append_all(&format!("{SIGNING}/quorums"), &new)?;
                session.print_appended(
                    &appended,
                    format!("Required {signatures}{besides} for {all}"),
                )?;
            }
        }
        session.warn_of_too_few_admins(1);
        Ok(())
    }
}

impl Session {
    /// Fetches whether signing is on, and its quorums.
    pub(crate) fn signing_view(&self) -> Result<SigningView> {
        Ok(self.client.get(SIGNING, &())?)
    }

    /// Warns if only the recovery key could endorse a key once these operators are no longer admins.
    pub(crate) fn warn_of_losing_admins(&self, leavers: &[Id]) -> Result<()> {
        let view = self.signing_view()?;
        let left = view.admins.iter().filter(|admin| !leavers.contains(admin)).count();
        let needed = admins_needed(&view);
        if view.enabled.is_some() && left < needed {
            remark(format!(
                "warning: adding a key or changing a quorum takes {} with a signing key, and this \
                 would leave {left}. Then only the recovery key can do that. First give another \
                 admin a key, or lower the quorum.",
                counted(needed as u64, "admin")
            ));
        }
        Ok(())
    }

    /// Warns if only the recovery key could endorse a key, now or once `losses` admins lose theirs.
    pub(crate) fn warn_of_too_few_admins(&self, losses: usize) {
        // The change has been made, so a failure to look must not fail the command.
        let Ok(view @ SigningView { enabled: Some(_), .. }) = self.signing_view() else { return };
        let (needed, admins) = (admins_needed(&view), view.admins_with_keys);
        if admins < needed + losses {
            let when = if admins < needed { "Now" } else { "After one lost key," };
            remark(format!(
                "warning: adding a key or changing a quorum takes {} with a signing key, and the \
                 ledger has {admins}. {when} only the recovery key can do that.",
                counted(needed as u64, "admin")
            ));
        }
    }
}

fn admins_needed(view: &SigningView) -> usize {
    view.quorums.get(&ActionKind::Signing).copied().unwrap_or_default().signers as usize
}

/// Lists the proposals that a change of quorum makes void, and asks if it is at a terminal.
fn warn_of_waiting_proposals(session: &Session) -> Result<()> {
    let waiting = proposals::fetch(session, &[ProposalStatus::Waiting])?;
    if waiting.is_empty() {
        return Ok(());
    }
    remark("warning: a change of quorum makes every waiting proposal void. These wait now:");
    waiting.iter().for_each(|proposal| remark(format!("  {}  {}", proposal.id, proposal.title)));
    if !session.signing.options.yes && !session.json {
        consent::ask_if_at_terminal("Go on?")?;
    }
    Ok(())
}

/// Parses a kind of action, with `-` or `_` between its words.
pub(super) fn kind(text: &str) -> Result<ActionKind, String> {
    let kinds = |_| format!("expected one of {}", joined(ActionKind::ALL).unwrap_or_default());
    text.trim().to_lowercase().replace('-', "_").parse().map_err(kinds)
}

fn turn_on(session: &Session, name: Name) -> Result<()> {
    if let Some(index) = session.signing_view()?.enabled {
        bail!("signing has been on since entry {index}");
    }
    let own = session.own_keys(&session.identity()?)?;
    let is_own = |key: &Key| own.iter().any(|own| own.key == key.public);
    let mut at_hand = match session.signing.given_key(None)? {
        Some(given) => vec![given],
        None => agent::keys(None)?.into_iter().map(Key::in_agent).collect(),
    };
    let is_registered = at_hand.iter().any(is_own);
    ensure!(
        is_registered || matches!(&at_hand[..], [key] if key.can_sign()),
        "say which key is yours with --signing-key FILE: a private key, or the .pub file of one \
         in ssh-agent. `ssh-keygen -t ed25519` makes one"
    );
    let new_key = at_hand.pop().filter(|_| !is_registered);
    WHAT_CHANGES.lines().for_each(remark);
    if !session.signing.options.yes && !session.json {
        consent::ask_if_at_terminal("Turn signing on?")?;
    }
    let key = new_key.as_ref().map(|key| {
        let (key, (operator, only, credential)) = (key.public.to_string(), Default::default());
        NewSigningKey { key, name, operator, only, credential }
    });
    let extras = Extras { new_key: new_key.as_ref(), ..Extras::default() };
    let receipt: Receipt =
        session.append_with(&format!("{SIGNING}/enable"), &EnableSigning { key }, &extras)?;
    session.print_receipt(&receipt, "Turned signing on")
}

fn show(session: &Session) -> Result<()> {
    let view = session.signing_view()?;
    if session.json {
        return output::json(&view);
    }
    let Some(index) = view.enabled else {
        return output::line("Signing is off. `sigledger signing on` turns it on.");
    };
    output::fields([
        ("Signing", Some(format!("on since entry {index}"))),
        ("Admins with a key", Some(view.admins_with_keys.to_string())),
        ("Recovery key", Some(SshKey::from(view.recovery_key).fingerprint())),
    ])?;
    output::line("")?;
    let rows = view.quorums.iter().map(|(kind, Quorum { signers, requester_counts })| {
        let requester = if *requester_counts { "counts" } else { "signs too" }.to_owned();
        let (role, covers) = (kind.role().to_string(), kind.in_words().to_owned());
        [kind.to_string(), signers.to_string(), requester, role, covers]
    });
    output::table(["KIND", "SIGNERS", "REQUESTER", "ROLE", "COVERS"], rows)
}
