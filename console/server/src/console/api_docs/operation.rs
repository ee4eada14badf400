//! One operation of the OpenAPI document.

use serde_json::Value;
use sigledger_runtime::pages::kit::Text;

use crate::console::api_docs::schema::{items, words};

pub(crate) struct Operation<'a> {
    pub(super) method: String,
    pub(super) path: &'a str,
    pub(super) about: &'a Value,
}

impl Operation<'_> {
    pub(crate) fn id(&self) -> &str {
        words(&self.about["operationId"])
    }

    pub(crate) fn group(&self) -> &'static str {
        let first = self.path.trim_start_matches("/api/v1").split('/').nth(1).unwrap_or_default();
        let fits = |(_, starts): &(_, &[&str])| starts.is_empty() || starts.contains(&first);
        GROUPS.into_iter().find(fits).map_or("", |(title, _)| title)
    }

    /// Returns the roles that the operation names for this security scheme, if it accepts the
    /// scheme.
    pub(crate) fn scheme(&self, name: &str) -> Option<&Value> {
        items(&self.about["security"]).find_map(|schemes| schemes.get(name))
    }

    pub(crate) fn needs(&self) -> Text {
        match (self.scheme("api_key"), self.scheme("cookie")) {
            (Some(roles), _) => Text::or(roles[0].as_str(), "any API key"),
            (_, Some(_)) => "a sign-in cookie".into(),
            _ => Text::muted("no API key"),
        }
    }
}

/// The groups of operations, each with the first words of its paths. The last group takes all other
/// paths.
pub(crate) const GROUPS: [(&str, &[&str]); 9] = [
    (
        "Ledger",
        &[
            "log",
            "entries",
            "events",
            "exports",
            "erasures",
            "ledger-keys",
            "recovery-keys",
            "witnesses",
        ],
    ),
    ("Fleet", &["fleet", "sensors", "tokens", "queue", "requests", "enrollments", "cas", "pki"]),
    ("Policies", &["policies", "policy-keys", "enforcement"]),
    (
        "Commands",
        &[
            "commands",
            "templates",
            "approvals",
            "approvers",
            "approve",
            "preapprovals",
            "code-keys",
        ],
    ),
    ("Alerts", &["alerts", "channels", "metrics"]),
    ("Operators and API keys", &["operators", "api-keys", "whoami"]),
    ("Signing in", &["session", "account"]),
    ("Single sign-on", &["providers", "sso"]),
    ("The console", &[]),
];
