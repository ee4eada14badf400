//! `sigledger operator`: manages accounts, their roles and their ways to sign in.

use anyhow::Result;
use clap::Subcommand;
use sigledger_api::access::{
    CreatedOperator, Invitation, NewInvitation, NewOperator, NewRole, OperatorView, Waiver,
};
use sigledger_api::passkey::PasskeyView;
use sigledger_api::withdrawal::{OperatorChange, Removal, Revocation};
use sigledger_core::access::Role;
use sigledger_core::{Id, Name};

use crate::dependents::{Dependents, suggest_review};
use crate::group::Run;
use crate::output::{self, cell, time};
use crate::session::Session;
use crate::values::{Target, Why};

const OPERATORS: &str = "/api/v1/operators";

#[derive(Subcommand)]
pub(crate) enum Action {
    /// Make an account
    #[command(after_help = "Example:\n  sigledger operator create auditor --role viewer")]
    Create {
        /// The operator's name
        name: Name,
        /// viewer, analyst, sensor_owner, operator or admin
        #[arg(long)]
        role: Role,
    },
    /// Let an operator choose a password, in place of any that they have. What they made while
    /// signed in ends
    #[command(
        after_help = "Example:\n  sigledger operator invite auditor --email audit@example.com"
    )]
    Invite {
        /// The operator's id or name
        operator: Target,
        /// The address to sign in with, if the account has none or it is to change
        #[arg(long)]
        email: Option<String>,
        #[command(flatten)]
        dependents: Dependents,
    },
    /// Remove an operator's authenticator, recovery codes and passkeys. What they made while
    /// signed in ends
    #[command(
        after_help = "Example:\n  sigledger operator reset-mfa auditor --reason 'phone lost'"
    )]
    ResetMfa {
        /// The operator's id or name
        operator: Target,
        #[command(flatten)]
        why: Why,
        #[command(flatten)]
        dependents: Dependents,
    },
    /// Let an operator who has no authenticator sign in with the password alone
    #[command(
        after_help = "Example:\n  sigledger operator waive-mfa auditor --reason 'no phones on site'"
    )]
    WaiveMfa {
        /// The operator's id or name
        operator: Target,
        /// Require an authenticator again
        #[arg(long)]
        undo: bool,
        #[command(flatten)]
        why: Why,
    },
    /// List an operator's passkeys
    #[command(after_help = "Example:\n  sigledger operator passkeys auditor")]
    Passkeys {
        /// The operator's id or name
        operator: Target,
    },
    /// Remove one of an operator's passkeys, and end the sessions that it began
    #[command(
        after_help = "Example:\n  sigledger operator remove-passkey auditor 3f9a1c0b7d2e4a68 --reason lost"
    )]
    RemovePasskey {
        /// The operator's id or name
        operator: Target,
        /// The passkey's id
        passkey: Id,
        #[command(flatten)]
        why: Why,
    },
    /// List the operators
    #[command(after_help = "Example:\n  sigledger operator list")]
    List,
    /// Change an operator's role. What they made and could no longer make ends
    #[command(after_help = "Example:\n  sigledger operator set-role auditor analyst")]
    SetRole {
        /// The operator's id or name
        operator: Target,
        /// viewer, analyst, sensor_owner, operator or admin
        role: Role,
        #[command(flatten)]
        dependents: Dependents,
    },
    /// Close an account, and end the keys, tokens and commands that rest on it
    #[command(after_help = "Examples:
  sigledger operator disable auditor --reason 'audit over'
  sigledger operator disable alice --dry-run
  sigledger operator disable alice --keep 3f9a1c0b7d2e4a68")]
    Disable {
        /// The operator's id or name
        operator: Target,
        /// Also end the sign-in of everyone whom they invited. It works on a closed account too
        #[arg(long)]
        compromised: bool,
        #[command(flatten)]
        why: Why,
        #[command(flatten)]
        dependents: Dependents,
    },
}

impl Run for Action {
    fn run(self, session: &Session) -> Result<()> {
        let review = |operator: &Target, dependents: &Dependents, change: OperatorChange| {
            dependents.review(session, &operator.path(OPERATORS, "/dependents"), &change)
        };
        let reset = OperatorChange { sign_in_reset: Some(true), ..OperatorChange::default() };
        match self {
            Self::Create { name, role } => create(session, &NewOperator { name, role }),
            Self::Invite { operator, email, dependents } => {
                if !review(&operator, &dependents, reset)? {
                    return Ok(());
                }
                invite(session, &operator, &NewInvitation { email, keep: dependents.keep })
            }
            Self::ResetMfa { operator, why, dependents } => {
                if !review(&operator, &dependents, reset)? {
                    return Ok(());
                }
                let removal = Removal { reason: why.decision().reason, keep: dependents.keep };
                let done = format!("Removed any authenticator and passkeys of {operator}");
                session.change(&operator.path(OPERATORS, "/mfa/reset"), &removal, done)
            }
            Self::WaiveMfa { operator, undo, why } => {
                let waiver = Waiver { waived: !undo, reason: why.decision().reason };
                let verb = if undo { "Required" } else { "Waived" };
                let done = format!("{verb} an authenticator for {operator}");
                session.change(&operator.path(OPERATORS, "/mfa/waive"), &waiver, done)
            }
            Self::Passkeys { operator } => {
                let all = session.all(&operator.path(OPERATORS, "/passkeys"))?;
                session.list(all, ["ID", "NAME", "ADDED"], |passkey: &PasskeyView| {
                    [passkey.id.to_string(), cell(passkey.name.as_ref()), time(passkey.added_at)]
                })
            }
            Self::RemovePasskey { operator, passkey, why } => {
                let path = operator.path(OPERATORS, &format!("/passkeys/{passkey}/remove"));
                session.change(&path, &why.decision(), format!("Removed a passkey of {operator}"))
            }
            Self::List => {
                let header =
                    ["ID", "NAME", "EMAIL", "ROLE", "FACTORS", "PROVIDER", "STATUS", "CREATED"];
                session.list(session.all(OPERATORS)?, header, row)
            }
            Self::SetRole { operator, role, dependents } => {
                let change = OperatorChange { role: Some(role), ..OperatorChange::default() };
                if !review(&operator, &dependents, change)? {
                    return Ok(());
                }
                let new = NewRole { role, keep: dependents.keep };
                let done = format!("Gave {operator} the role {role}");
                session.change(&operator.path(OPERATORS, "/role"), &new, done)
            }
            Self::Disable { operator, compromised, why, dependents } => {
                let change =
                    OperatorChange { compromised: Some(compromised), ..OperatorChange::default() };
                if !review(&operator, &dependents, change)? {
                    return Ok(());
                }
                let (reason, keep) = (why.decision().reason, dependents.keep);
                let path = operator.path(OPERATORS, "/disable");
                session.change(
                    &path,
                    &Revocation { reason, compromised, keep },
                    format!("Disabled {operator}"),
                )?;
                if compromised {
                    suggest_review(session, operator);
                }
                Ok(())
            }
        }
    }
}

/// Returns a function that gives an operator's name, or their id if the name has been erased.
pub(super) fn names(session: &Session) -> Result<impl Fn(Option<&Id>) -> String> {
    let operators: Vec<OperatorView> = session.all(OPERATORS)?;
    let named = operators.into_iter().filter_map(|operator| Some((operator.id, operator.name?)));
    let names: std::collections::HashMap<Id, Name> = named.collect();
    Ok(move |id: Option<&Id>| cell(id.map(|id| names.get(id).map_or(id.as_str(), Name::as_str))))
}

fn create(session: &Session, new: &NewOperator) -> Result<()> {
    let created: CreatedOperator = session.client.append(OPERATORS, new, None)?;
    if session.json {
        return output::json(&created);
    }
    let CreatedOperator { id, receipt } = created;
    output::line(format!("Created {} (operator:{id}, entry {}).", new.name, receipt.index))?;
    output::remark(format!(
        "Let them sign in with: sigledger operator invite {id} --email ADDRESS"
    ));
    output::remark(format!("Give them a key with: sigledger api-key create NAME --operator {id}"));
    Ok(())
}

fn invite(session: &Session, operator: &Target, new: &NewInvitation) -> Result<()> {
    let path = operator.path(OPERATORS, "/invite");
    let invitation: Invitation = session.client.append(&path, new, None)?;
    if session.json {
        return output::json(&invitation);
    }
    output::line(&invitation.code)?;
    output::remark(format!(
        "Give this code to {operator}. It works once, until {}, at {}/invitation",
        time(invitation.expires_at),
        session.url
    ));
    Ok(())
}

fn row(operator: &OperatorView) -> [String; 8] {
    let factors = [
        (operator.password, "password"),
        (operator.totp, "totp"),
        (operator.passkeys > 0, "passkey"),
        (operator.mfa_waived, "mfa-waived"),
    ];
    let factors: Vec<_> = factors.iter().filter(|(has, _)| *has).map(|(_, name)| *name).collect();
    [
        operator.id.to_string(),
        cell(operator.name.as_ref()),
        cell(operator.email.as_ref()),
        operator.role.to_string(),
        cell((!factors.is_empty()).then(|| factors.join(","))),
        cell(operator.provider.as_ref().map(|provider| &provider.id)),
        operator.status().to_string(),
        time(operator.created_at),
    ]
}
