//! `sigledger operator`.

use anyhow::Result;
use clap::Subcommand;
use sigledger_api::access::{
    CreatedOperator, Invitation, NewInvitation, NewOperator, NewRole, OperatorView, Waiver,
};
use sigledger_api::passkey::PasskeyView;
use sigledger_core::access::Role;
use sigledger_core::{Id, Name};

use super::output::{self, cell, time};
use super::values::{Target, Why};
use super::{Run, Session};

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
    /// Let an operator choose a password, in place of any that they have
    #[command(
        after_help = "Example:\n  sigledger operator invite auditor --email audit@example.com"
    )]
    Invite {
        /// The operator's id or name
        operator: Target,
        /// The address to sign in with, if the account has none or it is to change
        #[arg(long)]
        email: Option<String>,
    },
    /// Remove an operator's authenticator, recovery codes and passkeys
    #[command(
        after_help = "Example:\n  sigledger operator reset-mfa auditor --reason 'phone lost'"
    )]
    ResetMfa {
        /// The operator's id or name
        operator: Target,
        #[command(flatten)]
        why: Why,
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
    /// Change an operator's role
    #[command(after_help = "Example:\n  sigledger operator set-role auditor analyst")]
    SetRole {
        /// The operator's id or name
        operator: Target,
        /// viewer, analyst, sensor_owner, operator or admin
        role: Role,
    },
    /// Close an account, which stops all its sessions and API keys
    #[command(after_help = "Example:\n  sigledger operator disable auditor --reason 'audit over'")]
    Disable {
        /// The operator's id or name
        operator: Target,
        #[command(flatten)]
        why: Why,
    },
}

impl Run for Action {
    fn run(self, session: &Session) -> Result<()> {
        match self {
            Self::Create { name, role } => create(session, &NewOperator { name, role }),
            Self::Invite { operator, email } => invite(session, &operator, email),
            Self::ResetMfa { operator, why } => {
                let done = format!("Removed any authenticator and passkeys of {operator}");
                session.change(&operator.path(OPERATORS, "/mfa/reset"), &why.decision(), done)
            }
            Self::WaiveMfa { operator, undo, why } => {
                let waiver = Waiver { waived: !undo, reason: why.decision().reason };
                let verb = if undo { "Required" } else { "Waived" };
                let done = format!("{verb} an authenticator for {operator}");
                session.change(&operator.path(OPERATORS, "/mfa/waive"), &waiver, done)
            }
            Self::Passkeys { operator } => {
                let all = session.all(&operator.path(OPERATORS, "/passkeys"))?;
                session.list(all, ["ID", "NAME", "ADDED"], |it: &PasskeyView| {
                    [it.id.to_string(), cell(it.name.as_ref()), time(it.added_at)]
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
            Self::SetRole { operator, role } => {
                let done = format!("Gave {operator} the role {role}");
                session.change(&operator.path(OPERATORS, "/role"), &NewRole { role }, done)
            }
            Self::Disable { operator, why } => {
                let path = operator.path(OPERATORS, "/disable");
                session.change(&path, &why.decision(), format!("Disabled {operator}"))?;
                // The change is made, so a failure to get advice must not look like its failure.
                let _ = name_keys_left(session);
                Ok(())
            }
        }
    }
}

/// Names the keys that still work, and that someone who is disabled has made for another.
fn name_keys_left(session: &Session) -> Result<()> {
    let operators: Vec<OperatorView> = session.all(OPERATORS)?;
    let is_gone = |id| operators.iter().any(|it| it.id == id && it.disabled);
    let keys: Vec<sigledger_api::access::ApiKeyView> = session.all(super::api_key::API_KEYS)?;
    for key in keys
        .into_iter()
        .filter(|it| it.status == "active" && it.created_by.clone().is_some_and(is_gone))
    {
        output::remark(format!(
            "A disabled operator has seen the API key {} ({}), which still works. Replace and revoke it.",
            key.id, key.name
        ));
    }
    Ok(())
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

fn invite(session: &Session, operator: &Target, email: Option<String>) -> Result<()> {
    let path = operator.path(OPERATORS, "/invite");
    let invitation: Invitation = session.client.append(&path, &NewInvitation { email }, None)?;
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
    let status = match &operator.provider {
        _ if operator.disabled => "disabled",
        Some(provider) if provider.deprovisioned => "deprovisioned",
        _ => "active",
    };
    [
        operator.id.to_string(),
        cell(operator.name.as_ref()),
        cell(operator.email.as_ref()),
        operator.role.to_string(),
        cell((!factors.is_empty()).then(|| factors.join(","))),
        cell(operator.provider.as_ref().map(|it| &it.id)),
        status.to_owned(),
        time(operator.created_at),
    ]
}
