//! A forger who has the ledger key tries every type of entry that an operator may write.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};
use sigledger_core::signing::{ActionKind, ActionStep};

use super::roles::LOWEST_ROLE;
use super::{Case, check_one};
use crate::builder::{ADMIN, CONSOLE, DAY, Ledger, OPERATOR, sensor};
use crate::judge;

const SIGNED: &str = "grant-is-signed";

/// The types that give trust, always or under a condition, by their kind.
const GRANTS: &[(&str, &[&str])] = &[
    ("tokens", &["token.created"]),
    ("enrollments", &["enrollment.approved"]),
    ("quarantine", &["sensor.released"]),
    ("policy", &["policy.assigned", "sensor.labeled", "policy.signed"]),
    ("enforcement", &["enforcement.changed"]),
    ("command_requests", &["command.requested"]),
    ("command_approvals", &["command.approved", "output.released"]),
    ("operators", &["operator.created", "operator.invited", "operator.role_changed"]),
    ("operators", &["operator.profile_changed", "operator.mfa_waived"]),
    ("api_keys", &["api_key.created"]),
    ("sso", &["provider.configured"]),
    ("pins", &["policy_key.pinned", "license_key.pinned", "code_key.activated", "approver.named"]),
    ("license", &["license.imported"]),
    ("cas", &["ca.created", "ca.activated"]),
    ("settings", &["settings.changed", "clock.corrected", "ledger.key_rotated"]),
    ("settings", &["channel.configured", "channel.removed"]),
    ("erasure", &["blob.erased", "script.erased"]),
    ("signing", &["recovery_key.rotated"]),
];

/// The other types that an operator may write, by the reason that they need no signature.
const EXEMPT: &[(&str, &[&str])] = &[
    (
        "it only withdraws trust",
        &[
            "access.compromised",
            "api_key.revoked",
            "ca.retired",
            "command.rejected",
            "enrollment.denied",
            "operator.disabled",
            "operator.mfa_reset",
            "operator.passkey_removed",
            "operator.sign_in_revoked",
            "operator.signed_out",
            "output.withheld",
            "policy_key.unpinned",
            "provider.removed",
            "sensor.quarantined",
            "sensor.revoked",
            "token.revoked",
        ],
    ),
    (
        "it is about signing in, and a session gives no trust without a signing key",
        &[
            "operator.groups_changed",
            "operator.mfa_enrolled",
            "operator.passkey_added",
            "operator.passkey_renamed",
            "operator.password_set",
            "operator.provisioned",
            "operator.signed_in",
        ],
    ),
    (
        "it only records something",
        &[
            "alert.acknowledged",
            "event.recorded",
            "export.commands_counted",
            "export.created",
            "export.downloaded",
            "output.read",
            "reason.given",
        ],
    ),
    ("it spares what was granted before, and adds nothing", &["access.kept"]),
    ("the sensor signs the renewal", &["sensor.renewal_requested"]),
    ("nothing runs until a command is requested and approved", &["template.published"]),
];

pub(super) const CASES: &[Case] = &[
    (SIGNED, "a role that is set again, not lowered", |l| {
        let role = l.pick("viewer", "operator");
        l.signing_on().add(ADMIN, "operator.role_changed", OPERATOR, json!({"role": role}))
    }),
    (SIGNED, "a waiver, not its end", |l| {
        let waived = l.faulty;
        l.waive(OPERATOR, !waived).signing_on().waive(OPERATOR, waived)
    }),
    (SIGNED, "a new name for a local account, not a provider's", |l| {
        let who = l.pick("operator:member", ADMIN);
        l.provider("oidc", json!({})).provision("operator:member", "oidc", "viewer");
        let profile = l.sign_in("operator:member", "oidc").signing_on().blob(b"profile");
        l.add(who, "operator.profile_changed", who, json!({"profile": profile}))
    }),
    (SIGNED, "lower enforcement, not higher", |l| {
        let mode = l.pick("enforced", "observe");
        l.running().enforce_ready().signing_on().enforce("web", mode)
    }),
    (SIGNED, "the same mode, which a host may have left", |l| {
        let mode = l.pick("enforce_ready", "observe");
        l.running().signing_on().enforce("web", mode)
    }),
    (SIGNED, "a pack under the console's key, not an offline one", |l| {
        let custody = l.pick("offline", "console");
        l.pin("author", custody, None).signing_on().publish("author", 1);
        l.amend(|body| body["actor"] = json!(ADMIN))
    }),
    (SIGNED, "a provider's longer lease", |l| {
        let lease = l.pick(DAY - 1, DAY + 1);
        reconfigure(l, json!({"lease_seconds": lease}))
    }),
    (SIGNED, "a provider's same configuration", |l| {
        let lease = l.pick(DAY - 1, DAY);
        reconfigure(l, json!({"lease_seconds": lease}))
    }),
    (SIGNED, "a provider's other settings, with a shorter lease", |l| {
        let settings = l.blob(l.pick(&b"{}"[..], b"{ }"));
        reconfigure(l, json!({"lease_seconds": 60, "settings": settings}))
    }),
    (SIGNED, "a group's higher role", |l| {
        let role = l.pick("viewer", "analyst");
        reconfigure(l, json!({"grants": [{"group": "viewer", "role": role}]}))
    }),
    (SIGNED, "a new group", |l| {
        let group = l.pick("viewer", "everyone");
        reconfigure(l, json!({"grants": [{"group": group, "role": "viewer"}]}))
    }),
    (SIGNED, "a group's new label", |l| {
        let grant = json!({"group": l.pick("admin", "sensor_owner"), "role": "sensor_owner", "labels": ["core"]});
        reconfigure(l, json!({"grants": [grant]}))
    }),
    (SIGNED, "a grant by an API key", |l| {
        l.api_key("ci", "operator", json!({})).if_faulty(Ledger::signing_on);
        l.token("api_key:ci", "t", json!({}))
    }),
    ("enrollment-needs-approval", "an approval from before signing was on", |l| {
        l.approved("db").signing_on();
        l.if_sound(|l| l.signed_action(&["admin"], |l| l.act(ADMIN, "enrollment.approved", "db")));
        l.enroll("db")
    }),
    ("enrollment-needs-approval", "a token with no approval from before signing was on", |l| {
        let terms = json!({"needs_approval": false});
        l.token(ADMIN, "early", terms.clone()).signing_on();
        let token = l.pick("signed", "early");
        l.signed_action(&["admin"], |l| l.token(ADMIN, "signed", terms));
        l.request("db", token).enroll("db")
    }),
    ("enrollment-needs-approval", "a takeover that was approved before signing was on", |l| {
        l.bound_request("heir").if_faulty(Ledger::signing_on).reenroll("web", "heir")
    }),
];

/// Configures a provider, turns signing on, and changes the configuration with no signature.
fn reconfigure(l: &mut Ledger, changes: Value) -> &mut Ledger {
    l.provider("oidc", json!({})).signing_on().provider("oidc", changes)
}

/// A ledger with the operators' entries that the story lacks, or has only in a form that is no grant.
fn side_story() -> Ledger {
    let mut l = Ledger::with_fleet();
    let by_admin = |body: &mut Value| body["actor"] = json!(ADMIN);
    l.running().enforce_ready().enforce("web", "observe");
    l.pin("held", "console", Some("author")).publish("held", 2).amend(by_admin);
    l.add(ADMIN, "operator.role_changed", "operator:viewer", json!({"role": "admin"}));
    l.ready().quorum(1, true).command("a").word("command.rejected", "a");
    for (command, decision) in [("b", "output.withheld"), ("c", "output.released")] {
        l.command(command).approve(command, "sec").dispatch(command, "approvers").execute(command);
        l.word(decision, command).amend(by_admin);
    }
    l.command("d").word("command.approved", "d").amend(by_admin);
    l.provider("oidc", json!({})).provision("operator:member", "oidc", "viewer");
    l.regroup("operator:member", "operator:member", "admin").sensor_extract("web");
    l
}

/// For each type that an operator writes in these stories, the last such entry and its story.
fn by_operators(stories: &[Ledger]) -> BTreeMap<String, (&Ledger, Value)> {
    let entries = stories.iter().flat_map(|story| story.bodies().map(move |body| (story, body)));
    let is_operator = |actor: &str| actor.starts_with("operator:") || actor.starts_with("api_key:");
    let entries = entries.filter(|(_, body)| is_operator(body["actor"].as_str().unwrap()));
    entries.map(|entry| (entry.1["type"].as_str().unwrap().to_owned(), entry)).collect()
}

/// Returns the story up to this entry, with signing turned on and a key for the entry's actor.
fn with_signing_before(story: &Ledger, body: &Value) -> Ledger {
    // A decision's command must be requested after signing is on. In the side story it is just before.
    let is_decision = body["type"] == "command.approved" || body["type"] == "command.rejected";
    let index = body["index"].as_u64().unwrap() - u64::from(is_decision);
    let mut l = story.rewound(index);
    l.now = l.now.max(body["at"].as_str().unwrap().parse().unwrap());
    l.signing_on();
    if is_decision || body["actor"] == OPERATOR {
        l.endorse("operator", &["admin"]);
    }
    if is_decision {
        let request = story.bodies().nth(index as usize).unwrap();
        l.signed_action(&["operator"], |l| l.repeat(story, &request));
    }
    l
}

fn row_of(table: &[(&'static str, &[&str])], name: &str) -> Option<&'static str> {
    table.iter().find(|(_, types)| types.contains(&name)).map(|(row, _)| *row)
}

#[test]
fn every_grant_is_refused_unsigned_and_every_other_type_needs_no_signature() {
    let stories = [Ledger::story().before_signing(), side_story()];
    let written = by_operators(&stories);
    // The cases of `signing_keys`, `proposals` and `quorums` try the types of signing itself.
    let is_of_signing = |name: &str| name.starts_with("signing") || name.starts_with("proposal.");
    for (name, _) in LOWEST_ROLE.iter().filter(|(_, role)| role.is_some()) {
        assert!(written.contains_key(*name) || is_of_signing(name), "no story has {name}");
    }

    let mut kinds = BTreeSet::new();
    for (name, (story, body)) in &written {
        let mut start = with_signing_before(story, body);
        let Some(kind) = row_of(GRANTS, name) else {
            let reason = row_of(EXEMPT, name);
            let reason = reason.unwrap_or_else(|| panic!("{name} is neither a grant nor exempt"));
            judge::assert_accepted(start.repeat(story, body), &format!("{name}, though {reason}"));
            continue;
        };
        let signer = &body["actor"].as_str().unwrap()["operator:".len()..];
        let (mut signed, mut forged) = (start.clone(), start);
        let claim = signed.claim(|l| l.repeat(story, body));
        let state = judge::assert_accepted(signed.propose(&claim), name);
        let step: ActionStep = serde_json::from_value(claim["steps"][0].clone()).unwrap();
        assert_eq!(step.grant(&state), Some(kind.parse().unwrap()), "{name}");
        kinds.extend(step.grant(&state));

        let state = judge::assert_accepted(signed.sign(&claim, signer).repeat(story, body), name);
        assert!(
            state.signing().unsigned_grants().all(|index| body["index"].as_u64() > Some(index))
        );
        judge::assert_last_entry_breaks(forged.repeat(story, body), SIGNED, name);
    }
    assert_eq!(kinds, ActionKind::ALL.into());
}

#[test]
fn the_format_page_lists_every_grant_with_its_kind() {
    let page = include_str!("../../../../../docs/reference/format.md");
    for (kind, types) in GRANTS {
        let row = page.lines().find(|line| line.starts_with(&format!("| `{kind}` |"))).unwrap();
        assert!(types.iter().all(|name| row.contains(&format!("`{name}`"))), "{row}");
    }
}

#[test]
fn the_console_cannot_make_a_grant_in_its_own_name() {
    check_one("console-writes-fixed-types", "a release of a listed sensor", |l| {
        l.quarantine().signing_on().withdraw(OPERATOR, &sensor("web"));
        l.act(CONSOLE, l.pick("sensor.revoked", "sensor.released"), "web")
    });
}

#[test]
fn each_broken_rule_of_grants_is_named() {
    super::check(CASES);
}
