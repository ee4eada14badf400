//! The names and texts of the rules about operators, API keys and identity providers.

rules! {
    ACTOR_EXISTS = "actor-exists": "An operator or API key that acts was created before.";
    ACTOR_IS_ACTIVE = "actor-is-active": "A disabled or deprovisioned operator, their API keys, and a revoked or expired API key do nothing.";
    ACTOR_HAS_ROLE = "actor-has-role": "The actor holds the role that the entry's type needs.";
    CONSOLE_WRITES_FIXED_TYPES = "console-writes-fixed-types": "The console on its own approves and grants nothing, beyond the first admin.";
    API_KEY_KEEPS_TO_SOURCE = "api-key-keeps-to-source": "An API key for one source records that source's events and does nothing else.";
    API_KEY_WITHIN_OWNER_ROLE = "api-key-within-owner-role": "An API key is created with no higher role than its owner's.";
    API_KEY_REVOKED_ONCE = "api-key-revoked-once": "A revoked API key is not revoked again.";
    OPERATOR_IS_ACTIVE = "operator-is-active": "A disabled operator is given nothing, and is not changed again. A deprovisioned one can only be disabled, or provisioned again.";
    AN_ADMIN_REMAINS = "an-admin-remains": "The first operator is an admin, and the last local admin stays one.";
    PASSWORD_NEEDS_INVITATION = "password-needs-invitation": "An account with no password gets one only while an admin's invitation is open.";
    MFA_ENROLLED_ONCE = "mfa-enrolled-once": "An authenticator is set up only for an account that has a password, here or in a directory, and no authenticator, and a reset needs one or a passkey to remove.";
    SIGN_IN_NEEDS_FACTORS = "sign-in-needs-factors": "An operator signs in with a passkey, or with a password and a code. The password is enough if they have no authenticator and an admin has waived it. An account of an OIDC or SAML provider signs in by that protocol alone.";
    PROVIDER_IS_ACTIVE = "provider-is-active": "A removed provider is not changed again and vouches for nobody. After a recovery, a provider vouches for nobody until an admin configures it again.";
    PROVIDER_STAYS_THE_SAME = "provider-stays-the-same": "A provider's kind and party never change, so that nobody inherits its accounts. Another party is another provider.";
    PROVIDER_WITHIN_LIMITS = "provider-within-limits": "A provider has a lease from a minute to 30 days, one grant at most for each group, and labels only in grants of sensor_owner.";
    ROLE_FOLLOWS_GROUPS = "role-follows-groups": "A provider's account has one group or more, each with a grant, and exactly the highest role and all the labels of those grants.";
    ACCOUNT_KEEPS_ITS_PROVIDER = "account-keeps-its-provider": "An account is local or one provider's for ever. No admin gives a provider's account a role, a profile or a password, and no recovery names it.";
    ACTOR_WITHIN_LEASE = "actor-within-lease": "An account of an OIDC or SAML provider, and its API keys, act only within the provider's lease after its last sign-in.";
    PASSKEY_NEEDS_FACTORS = "passkey-needs-factors": "A passkey is added only to a local account that has a password, and an authenticator or a waiver.";
    PASSKEYS_ARE_FEW = "passkeys-are-few": "An account has at most 20 passkeys, each under an id of its own.";
    PASSKEY_EXISTS = "passkey-exists": "A passkey that signs in, is renamed or is removed is one that the account has.";
    REFUSALS_ARE_COUNTED = "refusals-are-counted": "A sum of refusals has at least one code, and each code a count of 1 or more.";
}
