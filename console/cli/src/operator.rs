//! `sigledger operator`: manages accounts, their roles and their ways to sign in.

use std::slice;

use anyhow::Result;
use clap::Subcommand;
use sigledger_api::access::{
    CreatedOperator, Invitation, NewInvitation, NewOperator, NewRole, OperatorView, Waiver,
};
use sigledger_api::passkey::PasskeyView;
use sigledger_api::withdrawal::{OperatorChange, Removal, Revocation};
use sigledger_core::access::Role;
use sigledger_core::{Id, Name};
use sigledger_views::{Match, Matches};

use crate::dependents::{Dependents, revoke};
use crate::group::Run;
use crate::output::{self, cell, time};
use crate::session::Session;
use crate::several::one_by_one;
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
        #[command(flatten)]
        why: Why,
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
        why: Why,
        #[command(flatten)]
        dependents: Dependents,
    },
    /// Remove an operator's authenticator, recovery codes and passkeys. What they made while
    /// signed in ends
    #[command(
        after_help = "Example:\n  sigledger operator reset-mfa auditor --reason 'phone lost'"
    )]
    ResetMfa {
        /// The operators' ids or names
        #[arg(id = "operator", value_name = "OPERATOR", required = true)]
        operators: Vec<Target>,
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
        /// The operators' ids or names
        #[arg(id = "operator", value_name = "OPERATOR", required = true)]
        operators: Vec<Target>,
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
    /// Remove passkeys of an operator, and end the sessions that they began
    #[command(
        after_help = "Example:\n  sigledger operator remove-passkey auditor 3f9a1c0b7d2e4a68 --reason lost"
    )]
    RemovePasskey {
        /// The operator's id or name
        operator: Target,
        /// The passkeys' ids
        #[arg(id = "passkey", value_name = "PASSKEY", required = true)]
        passkeys: Vec<Id>,
        #[command(flatten)]
        why: Why,
    },
    /// List the operators
    #[command(after_help = "Example:\n  sigledger operator list")]
    List,
    /// Change the role of operators. What they made and could no longer make ends
    #[command(
        after_help = "Example:\n  sigledger operator set-role auditor analyst --reason promoted",
        override_usage = "sigledger operator set-role [OPTIONS] <OPERATOR>... <ROLE>"
    )]
    SetRole {
        /// The operator's id or name
        operator: Target,
        /// Further operators, and then the role: viewer, analyst, sensor_owner, operator or admin
        #[arg(
            id = "role",
            value_name = "OPERATORS_AND_ROLE",
            required_unless_present = "new_role"
        )]
        rest: Vec<Target>,
        /// The role, instead of as the last word
        #[arg(long = "role", value_name = "ROLE")]
        new_role: Option<Role>,
        #[command(flatten)]
        why: Why,
        #[command(flatten)]
        dependents: Dependents,
    },
    /// Close accounts, and end the keys, tokens and commands that rest on them
    #[command(after_help = "Examples:
  sigledger operator disable auditor --reason 'audit over'
  sigledger operator disable alice --dry-run
  sigledger operator disable alice --keep 3f9a1c0b7d2e4a68")]
    Disable {
        /// The operators' ids or names
        #[arg(id = "operator", value_name = "OPERATOR", required = true)]
        operators: Vec<Target>,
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
        let review = |operators: &[Target], dependents: &Dependents, change: OperatorChange| {
            let paths = operators.iter().map(|operator| operator.path(OPERATORS, "/dependents"));
            dependents.review_all(session, &Vec::from_iter(paths), &change)
        };
        let reset = OperatorChange { sign_in_reset: Some(true), ..OperatorChange::default() };
        match self {
            Self::Create { name, role, why: Why { reason } } => {
                create(session, &NewOperator { name, role, reason })
            }
            Self::Invite { operator, email, why: Why { reason }, dependents } => {
                if !review(slice::from_ref(&operator), &dependents, reset)? {
                    return Ok(());
                }
                invite(session, &operator, &NewInvitation { email, keep: dependents.keep, reason })
            }
            Self::ResetMfa { operators, why: Why { reason }, dependents } => {
                if !review(&operators, &dependents, reset)? {
                    return Ok(());
                }
                let removal = Removal { reason, keep: dependents.keep };
                one_by_one(&operators, |operator| {
                    let done = format!("Removed any authenticator and passkeys of {operator}");
                    session.change(&operator.path(OPERATORS, "/mfa/reset"), &removal, done)
                })
            }
            Self::WaiveMfa { operators, undo, why: Why { reason } } => {
                let waiver = Waiver { waived: !undo, reason };
                let verb = if undo { "Required" } else { "Waived" };
                one_by_one(&operators, |operator| {
                    let done = format!("{verb} an authenticator for {operator}");
                    session.change(&operator.path(OPERATORS, "/mfa/waive"), &waiver, done)
                })
            }
            Self::Passkeys { operator } => {
                let all = session.all(&operator.path(OPERATORS, "/passkeys"))?;
                session.list(all, ["ID", "NAME", "ADDED"], |passkey: &PasskeyView| {
                    [passkey.id.to_string(), cell(passkey.name.as_ref()), time(passkey.added_at)]
                })
            }
            Self::RemovePasskey { operator, passkeys, why } => {
                let (decision, done) = (why.decision(), format!("Removed a passkey of {operator}"));
                one_by_one(&passkeys, |passkey| {
                    let path = operator.path(OPERATORS, &format!("/passkeys/{passkey}/remove"));
                    session.change(&path, &decision, &done)
                })
            }
            Self::List => {
                let header =
                    ["ID", "NAME", "EMAIL", "ROLE", "FACTORS", "PROVIDER", "STATUS", "CREATED"];
                session.list(session.all(OPERATORS)?, header, row)
            }
            Self::SetRole { operator, mut rest, new_role, why: Why { reason }, dependents } => {
                let role = new_role.unwrap_or_else(|| take_role(&mut rest));
                let operators = [vec![operator], rest].concat();
                let change = OperatorChange { role: Some(role), ..OperatorChange::default() };
                if !review(&operators, &dependents, change)? {
                    return warn_of_losing(
                        session,
                        if role == Role::Admin { &[] } else { &operators },
                    );
                }
                let new = NewRole { role, keep: dependents.keep, reason };
                let done = |who| format!("Gave {who} the role {role}");
                session.change_all((OPERATORS, "/role"), &operators, &new, done)?;
                session.warn_of_too_few_admins(0);
                Ok(())
            }
            Self::Disable { operators, compromised, why: Why { reason }, dependents } => {
                let change =
                    OperatorChange { compromised: Some(compromised), ..OperatorChange::default() };
                if !review(&operators, &dependents, change)? {
                    return warn_of_losing(session, &operators);
                }
                let revocation = Revocation { reason, compromised, keep: dependents.keep };
                revoke(session, (OPERATORS, "/disable"), &operators, &revocation, "Disabled")?;
                session.warn_of_pinned_keys();
                session.warn_of_too_few_admins(0);
                Ok(())
            }
        }
    }
}

/// Warns in a dry run if too few admins could sign without these operators.
fn warn_of_losing(session: &Session, operators: &[Target]) -> Result<()> {
    let all: Vec<OperatorView> = session.all(OPERATORS)?;
    let mut leavers = Vec::new();
    for text in operators.iter().map(Target::to_string) {
        let found = all.iter().filter_map(|account| {
            let subject = format!("operator:{}", account.id).parse().ok()?;
            Match::of(&text, &subject, account.name.clone())
        });
        let best = Matches::best(None, Vec::from_iter(found));
        leavers.extend(best.found().iter().map(|account| account.subject.id()));
    }
    session.warn_of_losing_admins(&leavers)
}

/// Takes the role from the end of these words. If it is none, the program ends with a usage error.
fn take_role(words: &mut Vec<Target>) -> Role {
    let word = words.pop().map(|word| word.to_string()).unwrap_or_default();
    word.parse().unwrap_or_else(|error| {
        let message = format!("invalid value {word:?} for '<ROLE>': {error}\n");
        clap::Error::raw(clap::error::ErrorKind::InvalidValue, message).exit()
    })
}

fn create(session: &Session, new: &NewOperator) -> Result<()> {
    let created: CreatedOperator = session.append(OPERATORS, new)?;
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
    let invitation: Invitation = session.append(&path, new)?;
    if session.json {
        return output::json(&invitation);
    }
    session.print_secret(&invitation.code)?;
    // Standard error may be a log, so the link holds the code only on a terminal.
    let is_terminal = std::io::IsTerminal::is_terminal(&std::io::stderr());
    let code = if is_terminal { invitation.code.as_str() } else { "CODE" };
    let link = format!("{}/invitation#{code}", session.url);
    output::remark(format!("Give this code to {operator}, or send it as the link {link}"));
    output::remark(format!("It works once, until {}.", time(invitation.expires_at)));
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
