//! Creates the tour's accounts, one for each role.

use anyhow::Result;
use serde_json::{Value, json};
use sigledger_api::Client;
use sigledger_host as host;

use super::context::{field, post};
use crate::demo::signing;
use crate::demo::stage::Stage;

const ACCOUNTS: [(&str, &str); 5] = [
    ("security", "admin"),
    ("on-call", "operator"),
    ("database-team", "sensor_owner"),
    ("analyst", "analyst"),
    ("auditor", "viewer"),
];

/// Creates the accounts. Returns the e-mail address and password of each, and an API key of the
/// `on-call` operator, who also gets a signing key.
pub(super) fn create(stage: &Stage, admin: &Client) -> Result<(Vec<(String, String)>, String)> {
    let create = |(name, role): (&str, &str)| {
        let email = format!("{name}@example.com");
        let password = hex::encode(host::random::<8>()?);
        stage.ask::<Value>(&["operator", "create", name, "--role", role])?;
        stage.ask::<Value>(&["operator", "waive-mfa", name, "--reason", "a demo account"])?;
        let invitation: Value = stage.ask(&["operator", "invite", name, "--email", &email])?;
        let acceptance = json!({ "code": field(&invitation, "code")?, "password": password });
        post(admin, "session/invitation", acceptance)?;
        Ok((email, password))
    };
    let accounts = ACCOUNTS.into_iter().map(create).collect::<Result<_>>()?;
    let api_key = signing::make_keys(stage, "on-call")?;
    let add = ["signing-key", "add", "on-call.pem", "--operator", "on-call", "--name", "laptop"];
    signing::countersign(stage, &signing::propose(stage, &add)?)?;
    Ok((accounts, api_key))
}
