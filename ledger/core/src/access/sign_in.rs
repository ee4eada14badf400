//! Invitations, passwords, authenticators and sign-ins. The secrets are stored, encrypted, outside
//! the ledger. The ledger records which of them exist, and who changed that.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    Access, Authority, Factors, MFA_ENROLLED_ONCE, Operator, PASSWORD_NEEDS_INVITATION,
    ProviderKind, Role, SIGN_IN_NEEDS_FACTORS,
};
use crate::content::Content;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::Violation;

use crate::transition::{Meaning, Names, Step, Transition};
use crate::{Actor, BlobRef, Id, Reason, State, Timestamp};

/// An admin replaced an operator's name or e-mail address, or their provider did at a sign-in.
///
/// This entry requires the `viewer` role. It is allowed only if:
///
/// 1. Either the actor is the subject and has a provider, or the effective role is `admin`
///    (`actor-has-role`) and the account is local (`account-keeps-its-provider`).
/// 2. The subject is active.
///
/// The entry replaces the profile.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ProfileChanged {
    /// The new personal blob.
    pub profile: BlobRef,
}

impl Meaning for ProfileChanged {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Recorded the name and e-mail address of {}", names.subject())
    }
}

impl Transition for ProfileChanged {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Viewer)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let vouched =
            state.access.operator(&step.id).is_some_and(|operator| operator.provider.is_some());
        if !(vouched && step.is_by(&Actor::Operator(step.id.clone()))) {
            step.principal.iter().try_for_each(|actor| actor.require(Role::Admin))?;
            state.access.check_local(&step.id)?;
        }
        let operator = state.access.account(step)?;
        operator.erased = false;
        operator.earlier_profiles.push(std::mem::replace(&mut operator.profile, self.profile));
        Ok(())
    }

    fn blobs(&self) -> Vec<BlobRef> {
        vec![self.profile]
    }

    fn content(&self) -> Content {
        Content::Personal
    }

    fn blob_reader(&self) -> Role {
        Role::Admin
    }
}

/// An admin invited an operator to choose a password. Any earlier password, passkey or invitation
/// stops working.
///
/// This entry requires the `admin` role. It is allowed only if:
///
/// 1. `expires_at` is after now (`expiry-in-future`).
/// 2. The subject is active and local.
///
/// The entry replaces any invitation, and removes the password and passkeys.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OperatorInvited {
    /// When the invitation ends.
    pub expires_at: Timestamp,
}

impl Meaning for OperatorInvited {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Invited {} to choose a password by {}", names.subject(), self.expires_at)
    }
}

impl Transition for OperatorInvited {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Admin)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        step.expires_later(self.expires_at)?;
        state.access.check_local(&step.id)?;
        let maker = state.access.maker(step);
        let factors = &mut state.access.account(step)?.factors;
        factors.invitation =
            step.principal.as_ref().map(|by| (by.operator.clone(), self.expires_at));
        factors.invited_by.extend(maker);
        (factors.password, factors.changed) = (false, step.index);
        factors.passkeys.clear();
        Ok(())
    }
}

/// An account's invitation was revoked, along with the password, authenticator and passkeys that
/// were set up after it. The account remains, and a new invitation lets its holder in again.
///
/// This entry requires the `admin` role. It is allowed only if the subject is active and local.
///
/// The entry ends any invitation, and removes the password and passkeys. If there was a password,
/// it removes the authenticator too.
///
/// The console can also write it about a subject that `access.withdrawn` has listed.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SignInRevoked {
    /// The reason that the actor gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Meaning for SignInRevoked {
    const SEVERITY: Severity = Severity::Serious;
    const OCSF: OcsfActivity = OcsfActivity::Deactivate;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Ended the invitation of {}, and any sign-in from it", names.subject())
    }
}

impl Transition for SignInRevoked {
    fn authority(&self, _: &State) -> Authority {
        Authority::Withdrawal(Role::Admin)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        state.access.check_local(&step.id)?;
        let factors = &mut state.access.account(step)?.factors;
        // If the invitation was never used, the authenticator is older than it and is the holder's
        // own, so it stays.
        factors.totp &= !factors.password;
        factors.invited_by.clear();
        (factors.invitation, factors.password, factors.changed) = (None, false, step.index);
        factors.passkeys.clear();
        Ok(())
    }
}

/// An operator chose a password, either after an invitation or to replace their old one.
///
/// The operator writes this entry. It is allowed only if the account has a password, or an
/// invitation that expires after now (`password-needs-invitation`).
///
/// Afterwards the account has a password, and no invitation.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PasswordSet {}

impl Meaning for PasswordSet {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Set the password of {}", names.subject())
    }
}

impl Transition for PasswordSet {
    fn authority(&self, _: &State) -> Authority {
        Authority::Operator
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let factors = &mut state.access.account(step)?.factors;
        let invited = factors.invitation.take().is_some_and(|(_, end)| step.at < end);
        if !invited && !factors.password {
            return Err(
                PASSWORD_NEEDS_INVITATION.broken("a password or an open invitation", "neither")
            );
        }
        (factors.password, factors.changed) = (true, step.index);
        Ok(())
    }
}

/// An operator set up an authenticator, and got recovery codes.
///
/// The operator writes this entry. It is allowed only if the account has a password or belongs to a
/// directory, and has no authenticator (`mfa-enrolled-once`).
///
/// Afterwards the account has an authenticator.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct MfaEnrolled {}

impl Meaning for MfaEnrolled {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Set up an authenticator for {}", names.subject())
    }
}

impl Transition for MfaEnrolled {
    fn authority(&self, _: &State) -> Authority {
        Authority::Operator
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let operator = state.access.account(step)?;
        let (password, factors) = (operator.has_password(), &mut operator.factors);
        if factors.totp || !password {
            return Err(MFA_ENROLLED_ONCE
                .broken("an account with a password and no authenticator", "another"));
        }
        (factors.totp, factors.changed) = (true, step.index);
        Ok(())
    }
}

/// An admin, or the operator in person, removed an account's authenticator, recovery codes and
/// passkeys.
///
/// This entry requires the `viewer` role. It is allowed only if:
///
/// 1. The actor is the subject, or the effective role is `admin` (`actor-has-role`).
/// 2. The subject is active, and has an authenticator or passkey (`mfa-enrolled-once`).
///
/// The entry removes the authenticator and passkeys.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct MfaReset {
    /// The reason that the actor gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Meaning for MfaReset {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Removed any authenticator and passkeys of {}", names.subject())
    }
}

impl Transition for MfaReset {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Viewer)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        step.check_admin_or(&Actor::Operator(step.id.clone()))?;
        let factors = &mut state.access.account(step)?.factors;
        let passkeys = std::mem::take(&mut factors.passkeys);
        if !std::mem::take(&mut factors.totp) && passkeys.is_empty() {
            return Err(MFA_ENROLLED_ONCE
                .broken("an account with an authenticator or a passkey", "one with neither")
                .saying("{operator} has no authenticator or passkey to reset."));
        }
        factors.changed = step.index;
        Ok(())
    }
}

/// An admin allowed an account to sign in without an authenticator, or withdrew that permission.
///
/// This entry requires the `admin` role. It is allowed only if the subject is active.
///
/// The entry gives or removes the waiver.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MfaWaived {
    /// Whether the account may now sign in without an authenticator.
    pub waived: bool,
    /// The reason that the actor gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Meaning for MfaWaived {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        let verb = if self.waived { "Waived" } else { "Required" };
        format!("{verb} an authenticator for {}", names.subject())
    }
}

impl Transition for MfaWaived {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Admin)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let factors = &mut state.access.account(step)?.factors;
        factors.mfa_waived = self.waived;
        if !self.waived && !factors.totp {
            factors.changed = step.index;
        }
        Ok(())
    }
}

/// How an operator authenticated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Method {
    /// The operator gave only a password.
    Password,
    /// The operator gave a password and a code from their authenticator.
    Totp,
    /// The operator gave a password and a recovery code.
    RecoveryCode,
    /// The operator used a passkey that verified its user.
    Passkey,
    /// The operator gave only their password in an LDAP directory.
    Ldap,
    /// An OpenID Connect provider confirmed the operator.
    Oidc,
    /// A SAML identity provider confirmed the operator.
    Saml,
}
serde_plain::derive_display_from_serialize!(Method);

/// An operator signed in.
///
/// The operator writes this entry. For `oidc` and `saml` the writer is the vouched operator, who
/// must be active. It is allowed only if:
///
/// 1. For the method `passkey`, the field `passkey` names one that the account has
///    (`passkey-exists`). For any other method, the field is absent (`sign-in-needs-factors`).
/// 2. For `ldap`, `oidc` and `saml`, the account has a provider of that kind, and for `password` it
///    has a password. For `password` and `ldap`, it also has a waiver and no authenticator. For
///    `totp` and `recovery_code`, it has an authenticator, and a password or a directory (all
///    `sign-in-needs-factors`).
/// 3. The account's provider, if it has one, is active.
///
/// The entry starts the lease of a provider's account. A console also records it for a code that
/// confirms a change of passkey or authenticator.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SignedIn {
    /// How the operator authenticated.
    pub method: Method,
    /// The id of the passkey, if the method is a passkey.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub passkey: Option<Id>,
}

impl SignedIn {
    /// A sign-in by any method other than a passkey.
    pub fn by(method: Method) -> Self {
        Self { method, passkey: None }
    }
}

impl Meaning for SignedIn {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Logon;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        let how = match self.method {
            Method::Password => "with a password",
            Method::Totp => "with a password and an authenticator",
            Method::RecoveryCode => "with a password and a recovery code",
            Method::Passkey => "with a passkey",
            Method::Ldap => "through LDAP",
            Method::Oidc => "through OpenID Connect",
            Method::Saml => "through SAML",
        };
        format!("Signed in as {} {how}", names.subject())
    }
}

impl Transition for SignedIn {
    fn authority(&self, _: &State) -> Authority {
        match self.method {
            // This sign-in renews the lease, so it must be allowed after the lease has ended.
            Method::Oidc | Method::Saml => Authority::Vouched,
            _ => Authority::Operator,
        }
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let operator = state.access.active_operator(&step.id)?;
        if self.passkey.is_some() && self.method != Method::Passkey {
            return Err(SIGN_IN_NEEDS_FACTORS.broken("the method passkey", "another"));
        }
        let (Factors { password, totp, mfa_waived, .. }, kind) =
            (&operator.factors, operator.provider_kind());
        let waived = *mfa_waived && !totp;
        let (expected, met) = match self.method {
            Method::Password => ("a password, a waiver and no authenticator", *password && waived),
            Method::Totp | Method::RecoveryCode => {
                ("a password and an authenticator", operator.has_password() && *totp)
            }
            Method::Ldap => (
                "a directory, a waiver and no authenticator",
                kind == Some(ProviderKind::Ldap) && waived,
            ),
            Method::Oidc => ("an OIDC provider", kind == Some(ProviderKind::Oidc)),
            Method::Saml => ("a SAML provider", kind == Some(ProviderKind::Saml)),
            Method::Passkey => return operator.check_passkey(self.passkey.as_ref()),
        };
        if !met {
            return Err(
                SIGN_IN_NEEDS_FACTORS.broken(format!("an account with {expected}"), "another")
            );
        }
        state.access.renew_lease(step)
    }
}

/// An operator signed out.
///
/// The operator writes this entry.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SignedOut {}

impl Meaning for SignedOut {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Logoff;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::Yes;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Signed out as {}", names.subject())
    }
}

impl Transition for SignedOut {
    fn authority(&self, _: &State) -> Authority {
        Authority::Operator
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        state.access.active_operator(&step.id).map(drop)
    }
}

impl Operator {
    /// Whether the account has a password, either in the console or in a directory.
    fn has_password(&self) -> bool {
        self.factors.password || self.provider_kind() == Some(ProviderKind::Ldap)
    }
}

impl Access {
    /// Changes the factors of every account.
    pub(crate) fn change_factors(&mut self, change: impl Fn(&mut Factors)) {
        for (id, mut operator) in self.operators.clone() {
            change(&mut Arc::make_mut(&mut operator).factors);
            self.operators.insert(id, operator);
        }
    }

    pub(super) fn account(&mut self, step: &Step<'_>) -> Result<&mut Operator, Violation> {
        self.active_operator(&step.id)?;
        crate::rules::existing(self.operators.get_mut(&step.id), "operator", &step.id)
            .map(Arc::make_mut)
    }
}
