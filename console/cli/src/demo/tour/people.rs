//! Creates the tour's accounts, one for each role.

use anyhow::Result;
use serde_json::json;
use sigledger_api::Client;
use sigledger_host as host;

use super::context::{field, post};

const ACCOUNTS: [(&str, &str); 5] = [
    ("security", "admin"),
    ("on-call", "operator"),
    ("database-team", "sensor_owner"),
    ("analyst", "analyst"),
    ("auditor", "viewer"),
];

/// Creates the accounts. Returns the e-mail address and password of each, and an API key of the
/// `on-call` operator.
pub(super) fn create(admin: &Client) -> Result<(Vec<(String, String)>, String)> {
    let create = |(name, role): (&str, &str)| {
        let email = format!("{name}@example.com");
        let password = hex::encode(host::random::<8>()?);
        post(admin, "operators", json!({ "name": name, "role": role }))?;
        let waiver = json!({ "waived": true, "reason": "a demo account" });
        post(admin, &format!("operators/{name}/mfa/waive"), waiver)?;
        let invitation =
            post(admin, &format!("operators/{name}/invite"), json!({ "email": email }))?;
        let acceptance = json!({ "code": field(&invitation, "code")?, "password": password });
        post(admin, "session/invitation", acceptance)?;
        Ok((email, password))
    };
    let accounts = ACCOUNTS.into_iter().map(create).collect::<Result<_>>()?;
    let key = post(admin, "api-keys", json!({ "name": "laptop", "operator": "on-call" }))?;
    Ok((accounts, field(&key, "api_key")?.to_owned()))
}
