//! The words in which the time-travel pages show subjects and their facts.

use serde_json::Value;
use sigledger_core::Id;
use sigledger_core::policy::Mode;
use sigledger_core::text::counted;
use sigledger_runtime::pages::entries;
use sigledger_runtime::pages::kit::{Icon, Text, Tone, url};
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_views::StateAt;

/// What one kind of subject is called.
#[derive(Clone, Copy)]
pub(super) struct Kind {
    pub(super) name: &'static str,
    /// The heading of a column of them.
    pub(super) title: &'static str,
    plural: &'static str,
    icon: Icon,
}

impl Kind {
    pub(super) fn of(name: &'static str) -> Self {
        let (title, plural, icon) = match name {
            "ledger" => ("Keys and settings", "keys and settings", Icon::Settings),
            "sensor" => ("Sensor", "sensors", Icon::Sensor),
            "operator" => ("Operator", "operators", Icon::Person),
            "api_key" => ("API key", "API keys", Icon::Key),
            "provider" => ("Identity provider", "identity providers", Icon::Lock),
            "token" => ("Token", "tokens", Icon::Token),
            "ca" => ("CA", "CAs", Icon::Certificate),
            "policy" => ("Policy", "policies", Icon::Document),
            "policy_key" => ("Policy key", "policy keys", Icon::Key),
            "command" => ("Command", "commands", Icon::Command),
            "template" => ("Template", "templates", Icon::Code),
            "preapproval" => ("Pre-approval", "pre-approvals", Icon::Check),
            "channel" => ("Alert channel", "alert channels", Icon::Bell),
            "license" => ("License", "licenses", Icon::Shield),
            "signing_key" => ("Signing key", "signing keys", Icon::Key),
            "proposal" => ("Proposal", "proposals", Icon::Edit),
            _ => (name, name, Icon::Info),
        };
        Self { name, title, plural, icon }
    }

    /// The heading of a list of them.
    pub(super) fn heading(self) -> String {
        capitalised(self.plural)
    }

    /// A number of them, such as "2 policies".
    pub(super) fn counted(self, count: usize) -> String {
        match (count, self.name) {
            (1, "api_key" | "ca") => format!("1 {}", self.title),
            (1, _) => format!("1 {}", self.title.to_lowercase()),
            _ => format!("{count} {}", self.plural),
        }
    }

    pub(super) fn icon(self) -> Text {
        Text::icon(Tone::Neutral, self.icon)
    }

    /// A link with the name of one of them. Those that have no name are called by what they are for.
    pub(super) fn link(self, visitor: &Visitor, id: &Id) -> Text {
        let state = visitor.view.state();
        let sensor = |id| {
            state
                .fleet()
                .sensor(id)
                .map_or_else(|| id.to_string(), |sensor| sensor.name.to_string())
        };
        let entries_about = || url("/ledger", &[("subject", &format!("{}:{id}", self.name))]);
        match (self.name, state.approvals().command(id)) {
            ("ledger", _) => Text::link("/settings", self.title),
            ("command", Some(command)) => Text::link(
                format!("/commands/{id}"),
                format_args!("{} on {}", command.manifest.reason, sensor(&command.manifest.sensor)),
            ),
            ("license", _) => Text::link(entries_about(), "The license"),
            ("policy", _) => Text::link(format!("/policies/{id}"), id),
            ("proposal", _) => {
                Text::link(format!("/proposals/{id}"), format_args!("Proposal {:.8}", id.as_str()))
            }
            ("template" | "channel" | "provider", _) => Text::link(entries_about(), id),
            ("ca" | "preapproval", _) => {
                Text::link(entries_about(), format_args!("{} {:.8}", self.title, id.as_str()))
            }
            _ => entries::named(visitor, self.name, id),
        }
    }
}

/// The name by which a subject is sorted.
pub(super) fn name_of(then: &StateAt<'_>, kind: &str, id: &Id) -> String {
    let subject = format!("{kind}:{id}").parse().ok();
    let name = subject.and_then(|subject| then.names.name(Some(then.state), &subject));
    name.map_or_else(|| id.to_string(), |name| name.to_string())
}

/// The facts whose names are not plain words. Each has a label, and the words that follow "had
/// changes to" in a sentence. Facts that have the same words are mentioned once.
#[rustfmt::skip]
const FACTS: &[(&str, &str, &str)] = &[
    ("access_being_ended", "Access that is being ended", "the access that is being ended"),
    ("access_kept", "Access that an admin kept", "the access that an admin kept"),
    ("added_in_entry", "Added in entry", "the key"),
    ("also", "Also sends", "what is sent"),
    ("applied_mode", "Reported mode", "enforcement"),
    ("applied_policy", "Running policy", "policy"),
    ("assigned", "Assignments", "assignments"),
    ("assigned_policy", "Assigned policy", "policy"),
    ("blocked_because", "Blocked because", "what blocks it"),
    ("burst_seconds", "Groups alerts for", "what is sent"),
    ("ca", "CA", "certificates"),
    ("certificate_seconds", "Certificate lifetime", "the lifetime of certificates"),
    ("certificate_until", "Certificate expires", "certificates"),
    ("clock_corrections", "Times that the clock was set back", "the clock"),
    ("code_signing_key", "Key that signs commands", "the key that signs commands"),
    ("configured_in_entry", "Last configured in entry", "settings"),
    ("ended_in_entry", "Ended in entry", "the key"),
    ("erased_versions", "Versions whose script was erased", "which scripts are erased"),
    ("expired_because", "Expired early because", "expiry"),
    ("expires_at", "Expires", "expiry"),
    ("invited_until", "Invitation expires", "an invitation"),
    ("lease_seconds", "A sign-in counts for", "how long a sign-in counts"),
    ("lease_until", "Must sign in again by", "how long a sign-in counts"),
    ("ledger_key", "Ledger key", "the ledger key"),
    ("lowest_severity", "Lowest severity", "what is sent"),
    ("made_in_entry", "Made in entry", "the proposal"),
    ("max_skew_seconds", "Allowed clock difference", "the allowed clock difference"),
    ("mode", "Mode", "enforcement"),
    ("names_ignore_case", "Names match in any letter case", "how names are matched"),
    ("newest_version", "Newest version", "versions"),
    ("next_certificate_until", "Next certificate expires", "certificates"),
    ("nodes_allowed", "Sensors allowed", "the number of sensors allowed"),
    ("nodes_used", "Sensors enrolled", "the number of sensors enrolled"),
    ("offline_seconds", "Offline after", "when a silent sensor is reported"),
    ("only", "Signs only", "what it signs"),
    ("operator_only", "Operator-only approval", "who approves commands"),
    ("passkey_labels", "Passkeys and their names", "passkeys"),
    ("policy_rejected", "Refused its policy because", "policy"),
    ("queue_limit", "Approval queue size", "the size of the approval queue"),
    ("quorum", "Approvals needed", "who approves commands"),
    ("raised_quorums", "Actions that need several people", "how many people must sign"),
    ("recorded_status", "Status in the ledger", "the status in the ledger"),
    ("recovery_key", "Recovery key", "the recovery key"),
    ("recovery_seconds", "Recovery after expiry", "the recovery window"),
    ("reenrolled_in_entry", "Re-enrolled in entry", "identity"),
    ("renewal_due_seconds", "Overdue before expiry, at most", "the renewal times"),
    ("renewal_recommended_seconds", "Renew before expiry, at most", "the renewal times"),
    ("renewal_requests", "Times asked to renew", "certificates"),
    ("requests_per_address", "Requests a minute from one address", "the rate limits"),
    ("requests_per_fingerprint", "Requests a minute from one key", "the rate limits"),
    ("second_factor_waived", "May sign in without a second factor", "sign-in"),
    ("self_approval", "People may approve their own commands", "who approves commands"),
    ("seq", "Number of its last report", "reports"),
    ("signed_by", "Signed by", "signatures"),
    ("signing", "Operators must sign", "signing"),
    ("signing_since_entry", "Signing was turned on in entry", "signing"),
    ("stale_seconds", "Stale after", "when a silent sensor is reported"),
    ("steps_left", "Steps not made", "steps"),
    ("unsigned_policy", "Runs unsigned policy", "policy"),
    ("used", "Times used", "the number of uses"),
    ("uses", "Uses allowed", "the number of uses"),
    ("uses_tokens", "Connects with tokens", "how it connects"),
    ("valid_until", "Expires", "expiry"),
    ("vendor_key", "Key that signs licenses", "the key that signs licenses"),
];

/// What a fact is called.
pub(super) fn label(name: &str) -> String {
    let known = FACTS.iter().find(|(known, ..)| *known == name);
    known.map_or_else(|| capitalised(&name.replace('_', " ")), |(_, label, _)| (*label).to_owned())
}

/// What a fact is about, as words that can follow "had changes to".
pub(super) fn topic(name: &str) -> String {
    let known = FACTS.iter().find(|(known, ..)| *known == name);
    known.map_or_else(|| name.replace('_', " "), |(.., topic)| (*topic).to_owned())
}

/// Whether a value is absent, off or an empty list.
pub(super) fn is_blank(value: &Value) -> bool {
    value.is_null() || *value == false || value.as_array().is_some_and(Vec::is_empty)
}

/// The value of the fact with this name, with labels as chips and times as times.
pub(super) fn shown(name: &str, value: &Value) -> Text {
    match value.as_array().filter(|labels| name == "labels" && !labels.is_empty()) {
        Some(labels) => Text::join(labels.iter().map(|label| Text::chip(said(name, label))), " "),
        None => Text::dated(said(name, value)),
    }
}

/// The value of the fact with this name, in words.
pub(super) fn said(name: &str, value: &Value) -> String {
    match value {
        Value::Bool(on) => if *on { "on" } else { "off" }.to_owned(),
        Value::Null if name == "quorum" => "1".to_owned(),
        Value::String(word)
            if name.ends_with("status") || name.ends_with("mode") || name == "role" =>
        {
            usual_word(word)
        }
        Value::String(text) => text.clone(),
        Value::Number(number) => match number.as_u64().filter(|_| name.ends_with("_seconds")) {
            Some(seconds) => length(seconds),
            None => number.to_string(),
        },
        Value::Array(items) if !items.is_empty() => {
            items.iter().map(|item| said(name, item)).collect::<Vec<_>>().join(", ")
        }
        Value::Object(fields) if !fields.is_empty() => {
            let field =
                |(name, value): (&String, _)| format!("{}: {}", label(name), said(name, value));
            fields.iter().map(field).collect::<Vec<_>>().join("; ")
        }
        _ => "none".to_owned(),
    }
}

/// A status, a mode or a role, as the other pages call it.
fn usual_word(word: &str) -> String {
    let usual = match word {
        "trust_revoked" => "revoked",
        "renewal_recommended" => "due to renew soon",
        "renewal_due" => "overdue to renew",
        "pending" => "waiting for approval",
        "merged" => "re-enrolled",
        "dispatched" => "sent",
        "cannot_run" => "unable to run",
        "short_of_quorum" => "short of signatures",
        "spent" => "used up",
        "grace" => "in its grace period",
        "lease_ended" => "waiting for its owner to sign in",
        "observe" => Mode::Observe.in_words(),
        "enforce_ready" => Mode::EnforceReady.in_words(),
        _ => return word.replace('_', " "),
    };
    usual.to_owned()
}

/// A fact with its label.
pub(super) fn fact(name: &str, value: Text) -> Text {
    Text::muted(format_args!("{}: ", label(name))) + value
}

fn length(seconds: u64) -> String {
    let units = [(86_400, "day"), (3600, "hour"), (60, "minute")];
    let whole = units.into_iter().find(|(size, _)| seconds.is_multiple_of(*size));
    let (size, unit) = whole.unwrap_or((1, "second"));
    counted(seconds / size, unit)
}

fn capitalised(text: &str) -> String {
    let mut rest = text.chars();
    rest.next().into_iter().flat_map(char::to_uppercase).chain(rest).collect()
}
