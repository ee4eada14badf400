//! The API's types for operators, API keys, sign-in and settings.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use sigledger_core::access::Role;
use sigledger_core::status::{ApiKeyStatus, OperatorStatus};
use sigledger_core::{Id, Name, Reason, Receipt, Timestamp, json};
use utoipa::openapi::{RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};

/// The body of `POST /api/v1/operators`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewOperator {
    /// Their name. It is kept in a personal blob, not in the entry.
    pub name: Name,
    /// Their role.
    pub role: Role,
    /// Why. It goes into the ledger for ever, as a `reason.given` entry.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

/// The answer to `POST /api/v1/operators`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct CreatedOperator {
    /// The operator's id.
    pub id: Id,
    /// The receipt of `operator.created`.
    pub receipt: Receipt,
}

/// The body of `POST /api/v1/operators/{operator}/role`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewRole {
    /// The new role.
    pub role: Role,
    /// The ids of dependents to spare. Each one is an entry.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub keep: Vec<String>,
    /// Why. It goes into the ledger for ever, as a `reason.given` entry.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

/// An item of `GET /api/v1/operators`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct OperatorView {
    /// The id.
    pub id: Id,
    /// The name, or null if its blob is withheld.
    pub name: Option<Name>,
    /// The address that they sign in with, if they have one. Only admins and they themselves see it.
    pub email: Option<String>,
    /// The role.
    pub role: Role,
    /// Whether they have a password.
    pub password: bool,
    /// Whether they have an authenticator.
    pub totp: bool,
    /// Whether they may sign in with none.
    pub mfa_waived: bool,
    /// How many passkeys they have.
    pub passkeys: usize,
    /// When the account was made.
    pub created_at: Timestamp,
    /// Whether it has been closed.
    pub disabled: bool,
    /// The provider that vouches for it, or null for a local account.
    pub provider: Option<crate::sso::MembershipView>,
}

impl OperatorView {
    /// Returns the operator's status, which the JSON carries as two flags.
    pub fn status(&self) -> OperatorStatus {
        let is_deprovisioned = self.provider.as_ref().is_some_and(|member| member.deprovisioned);
        OperatorStatus::new(self.disabled, is_deprovisioned)
    }
}

/// The body of `POST /api/v1/api-keys`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewApiKey {
    /// What it is for.
    pub name: Name,
    /// The id or name of its owner. The default is the caller.
    pub operator: Option<String>,
    /// The highest role that it can act in. The default is its owner's.
    pub role: Option<Role>,
    /// Limits it to recording the events of this source.
    pub source: Option<Id>,
    /// Limits it to reading `/metrics`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub metrics: bool,
    /// How long it works. The default is 90 days, or for ever with `source` or `metrics`.
    pub ttl_seconds: Option<u64>,
    /// Makes it work until it is revoked.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub never_expires: bool,
    /// Why. It goes into the ledger for ever, as a `reason.given` entry.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

/// The answer to `POST /api/v1/api-keys`.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct CreatedApiKey {
    /// The secret. It is shown only here.
    pub api_key: String,
    /// The key's id.
    pub id: Id,
    /// When it stops working.
    pub expires_at: Option<Timestamp>,
    /// The receipt of `api_key.created`.
    pub receipt: Receipt,
}

/// An item of `GET /api/v1/api-keys`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ApiKeyView {
    /// The id.
    pub id: Id,
    /// What it is for.
    pub name: Name,
    /// Its owner's id.
    pub operator: Id,
    /// The id of the operator who made it, and so has seen it.
    pub created_by: Option<Id>,
    /// The id of the API key that it was made with, if any.
    pub created_with: Option<Id>,
    /// The highest role that it can act in.
    pub role: Role,
    /// The one source that it is limited to.
    pub source: Option<Id>,
    /// Whether it only reads `/metrics`.
    #[serde(default)]
    pub metrics: bool,
    /// `active`, `expired`, `revoked`, `owner_disabled`, or `lease_ended` until its owner signs in again.
    #[schema(value_type = String)]
    pub status: ApiKeyStatus,
    /// Why it is `expired`, if `expires_at` has not come yet.
    pub expired_because: Option<String>,
    /// When it was made.
    pub created_at: Timestamp,
    /// When it stops working.
    pub expires_at: Option<Timestamp>,
}

/// Some or all of the settings, as they were set.
pub use sigledger_core::ledger::SettingsChanged as Settings;

/// The body of `POST /api/v1/operators/{operator}/invite`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewInvitation {
    /// The address to sign in with from now on. An account that has none needs it.
    pub email: Option<String>,
    /// The ids of dependents to spare. Each one is an entry.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub keep: Vec<String>,
    /// Why. It goes into the ledger for ever, as a `reason.given` entry.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

/// The answer to `POST /api/v1/operators/{operator}/invite`.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct Invitation {
    /// The secret with which to choose a password, on the page `/invitation`. It is shown only here.
    pub code: String,
    /// When it stops working.
    pub expires_at: Timestamp,
    /// The receipt of `operator.invited`.
    pub receipt: Receipt,
}

/// The body of `POST /api/v1/operators/{operator}/mfa/waive`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Waiver {
    /// Whether the account may sign in with no authenticator from now on.
    pub waived: bool,
    /// Why. It goes into the entry, for ever.
    pub reason: Option<sigledger_core::Reason>,
}

/// The body of `POST /api/v1/session`.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct SignIn {
    /// The account's address, or its user name in a directory, in any letter case.
    pub email: String,
    /// Its password.
    pub password: String,
}

/// The body of `POST /api/v1/session/invitation`.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct Acceptance {
    /// The invitation's secret.
    pub code: String,
    /// The password to have, of 12 to 1024 characters.
    pub password: String,
}

/// The body of `POST /api/v1/session/code`.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct OneTimeCode {
    /// Six digits from the authenticator, or a recovery code.
    pub code: String,
}

/// What a person gives again before a change to their own account.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct Confirmation {
    /// The present password. An account of an OIDC or SAML provider has signed in just now instead.
    #[serde(default)]
    pub password: String,
    /// A one-time code, if the account has an authenticator.
    #[serde(default)]
    pub code: String,
}

/// The body of `POST /api/v1/account/password`.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct NewPassword {
    /// Who is asking.
    #[serde(flatten)]
    pub confirmation: Confirmation,
    /// The password to have, of 12 to 1024 characters.
    pub new_password: String,
}

/// The body of `POST /api/v1/account/api-keys`.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct OwnApiKey {
    /// Who is asking.
    #[serde(flatten)]
    pub confirmation: Confirmation,
    /// What it is for.
    pub name: Name,
    /// The highest role that it can act in. The default is its owner's.
    pub role: Option<Role>,
    /// How long it works. The default is 90 days.
    pub ttl_seconds: Option<u64>,
}

/// How far a sign-in has come.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct SessionView {
    /// `code` or `enroll` while `POST /api/v1/session/code` is needed, and then `done`.
    pub step: String,
    /// What each `POST` with this cookie must send in `X-CSRF-Token`.
    pub csrf: String,
    /// At the step `enroll`, the `otpauth:` URI for the authenticator.
    pub totp_uri: Option<String>,
    /// Just after that step, the recovery codes. They are shown only here.
    pub recovery_codes: Vec<String>,
}

/// The answer to `GET /api/v1/whoami`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Identity {
    /// What entries call the caller.
    pub actor: String,
    /// The role in force, which for an API key may be below its owner's.
    pub role: Role,
    /// The one source that an API key is limited to.
    pub source: Option<Id>,
    /// The account.
    pub operator: OperatorView,
}

/// The answer to `GET /api/v1/settings`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SettingsView {
    /// The settings as they were set.
    #[serde(flatten)]
    pub settings: Settings,
    /// The value in force of each setting that is limited to less than it was set to.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub in_force: BTreeMap<String, u64>,
}

impl PartialSchema for SettingsView {
    fn schema() -> RefOr<Schema> {
        let about = "The seconds in force, by the setting's name, for each renewal time that the \
            life of a certificate limits to less than it was set to. It is absent if there is none.";
        settings_with("in_force", BTreeMap::<String, u64>::schema(), about)
    }
}

impl ToSchema for SettingsView {
    fn name() -> Cow<'static, str> {
        Settings::name()
    }
}

/// The body of `POST /api/v1/settings`: the settings to change, and perhaps a `reason` beside them.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "Map<String, Value>")]
pub struct NewSettings {
    /// The settings to change.
    #[serde(flatten)]
    pub settings: Settings,
    /// Why. It goes into the ledger for ever, as a `reason.given` entry.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl TryFrom<Map<String, Value>> for NewSettings {
    type Error = String;

    fn try_from(mut fields: Map<String, Value>) -> Result<Self, String> {
        // A client may send back what it has read, and this part of that cannot be set.
        fields.remove("in_force");
        let reason = serde_json::from_value(fields.remove("reason").unwrap_or_default());
        let reason = reason.map_err(|error| format!("reason: {error}"))?;
        let settings = json::typed(&fields.into()).map_err(|error| error.problem().to_string())?;
        Ok(Self { settings, reason })
    }
}

impl PartialSchema for NewSettings {
    fn schema() -> RefOr<Schema> {
        settings_with("reason", Reason::schema(), "Why. It goes into the ledger for ever.")
    }
}

/// Returns the schema of the settings, with one more field.
fn settings_with(name: &str, mut field: RefOr<Schema>, about: &str) -> RefOr<Schema> {
    if let RefOr::T(Schema::Object(field)) = &mut field {
        field.description = Some(about.into());
    }
    let mut schema = Settings::schema();
    if let RefOr::T(Schema::Object(object)) = &mut schema {
        object.properties.insert(name.into(), field);
    }
    schema
}

impl ToSchema for NewSettings {}
