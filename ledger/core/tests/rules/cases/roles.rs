//! Who may write each type. The lowest permitted role is accepted, and the role below it is
//! refused.

use std::collections::BTreeSet;

use serde_json::json;
use sigledger_core::Event;
use sigledger_core::access::Role;

use super::check_one;
use crate::builder::{ADMIN, CONSOLE, Ledger, OWNER, sensor};

/// The lowest role that may write each type, or `None` if no operator may write it.
pub(super) const LOWEST_ROLE: &[(&str, Option<Role>)] = &[
    ("ledger.created", None),
    ("ledger.key_rotated", Some(Role::Admin)),
    ("ledger.recovered", None),
    ("recovery_key.rotated", Some(Role::Admin)),
    ("console.started", None),
    ("console.stopped", None),
    ("names.unified", None),
    ("blob.erased", Some(Role::Admin)),
    ("script.erased", Some(Role::Admin)),
    ("settings.changed", Some(Role::Admin)),
    ("clock.corrected", Some(Role::Admin)),
    ("export.created", Some(Role::Viewer)),
    ("export.commands_counted", Some(Role::Viewer)),
    ("operator.created", Some(Role::Admin)),
    ("operator.role_changed", Some(Role::Admin)),
    ("operator.disabled", Some(Role::Admin)),
    ("operator.profile_changed", Some(Role::Admin)),
    ("operator.invited", Some(Role::Admin)),
    ("operator.password_set", None),
    ("operator.mfa_enrolled", None),
    // The story's reset is of someone else's authenticator.
    ("operator.mfa_reset", Some(Role::Admin)),
    ("operator.mfa_waived", Some(Role::Admin)),
    ("operator.passkey_added", None),
    ("operator.passkey_renamed", None),
    ("operator.passkey_removed", Some(Role::Admin)),
    ("operator.signed_in", None),
    ("operator.signed_out", None),
    ("operator.provisioned", None),
    ("operator.groups_changed", None),
    ("operator.deprovisioned", None),
    ("provider.configured", Some(Role::Admin)),
    ("provider.removed", Some(Role::Admin)),
    // The story's key is an admin's.
    ("api_key.created", Some(Role::Admin)),
    ("api_key.revoked", Some(Role::Admin)),
    ("operator.sign_in_revoked", Some(Role::Admin)),
    ("access.withdrawn", None),
    // The story declares an operator compromised, and not a key.
    ("access.compromised", Some(Role::Admin)),
    ("access.kept", Some(Role::Admin)),
    ("access.refused", None),
    ("reason.given", Some(Role::Viewer)),
    ("alert.acknowledged", Some(Role::Analyst)),
    ("channel.configured", Some(Role::Admin)),
    ("channel.removed", Some(Role::Admin)),
    ("signing_key.added", Some(Role::Viewer)),
    // The story removes an operator's key.
    ("signing_key.removed", Some(Role::Operator)),
    ("signing.enabled", Some(Role::Admin)),
    ("signing.quorum_set", Some(Role::Admin)),
    ("proposal.made", Some(Role::Viewer)),
    ("proposal.extended", Some(Role::Viewer)),
    ("proposal.signed", None),
    ("proposal.rejected", Some(Role::Operator)),
    ("ca.created", Some(Role::Admin)),
    ("ca.activated", Some(Role::Admin)),
    ("ca.retired", Some(Role::Admin)),
    ("token.created", Some(Role::Operator)),
    ("token.revoked", Some(Role::Operator)),
    ("enrollment.requested", None),
    ("enrollment.approved", Some(Role::Operator)),
    ("enrollment.denied", Some(Role::Operator)),
    ("sensor.enrolled", None),
    ("sensor.reenrolled", None),
    ("sensor.renewal_requested", Some(Role::SensorOwner)),
    ("sensor.renewed", None),
    ("sensor.certificate_activated", None),
    ("sensor.auth_changed", None),
    ("sensor.quarantined", Some(Role::SensorOwner)),
    ("sensor.released", Some(Role::Operator)),
    ("sensor.revoked", Some(Role::SensorOwner)),
    ("sensor.labeled", Some(Role::Operator)),
    ("policy_key.pinned", Some(Role::Admin)),
    ("policy_key.unpinned", Some(Role::Admin)),
    // The story's policy key is offline.
    ("policy.signed", Some(Role::Operator)),
    ("policy.assigned", Some(Role::Operator)),
    ("policy.applied", None),
    ("policy.rejected", None),
    ("enforcement.changed", Some(Role::Operator)),
    // The story's vendor key is not embedded.
    ("license_key.pinned", Some(Role::Admin)),
    ("license.imported", Some(Role::Admin)),
    ("license.lapsed", None),
    ("approver.pinned", None),
    ("approver.unpinned", None),
    ("approver.quorum_set", None),
    ("approver.self_approval_set", None),
    ("approver.named", Some(Role::Admin)),
    // The story's last code-signing key has a predecessor.
    ("code_key.activated", Some(Role::Admin)),
    ("template.published", Some(Role::Operator)),
    ("preapproval.granted", None),
    ("preapproval.revoked", None),
    ("command.requested", Some(Role::Operator)),
    // The story's decisions are all an approver's.
    ("command.approved", None),
    ("command.rejected", None),
    ("command.dispatched", None),
    ("command.executed", None),
    ("command.refused", None),
    ("output.released", None),
    ("output.withheld", None),
    ("output.delivered", None),
    ("output.read", Some(Role::Operator)),
    // The story's download holds output.
    ("export.downloaded", Some(Role::Operator)),
    ("event.recorded", Some(Role::Operator)),
];

#[test]
fn each_type_is_refused_from_an_actor_just_short_of_its_role() {
    let listed: BTreeSet<_> = LOWEST_ROLE.iter().map(|(kind, _)| *kind).collect();
    assert_eq!(listed, Event::names().collect());

    let story = Ledger::story();
    let bodies = Vec::from_iter(story.bodies());
    for (kind, least) in LOWEST_ROLE {
        let index = bodies.iter().rposition(|body| body["type"] == *kind).unwrap();
        let upto = story.prefix(index as u64 + 1);
        let writer = &bodies[index]["actor"];
        let mut wrong = vec![("actor-has-role", sensor("other"))];
        match least {
            None if writer == ADMIN => wrong.push(("actor-has-role", OWNER.to_owned())),
            None => wrong.push(("actor-has-role", ADMIN.to_owned())),
            Some(least) => wrong.extend(
                (Role::ALL.iter().rfind(|role| *role < least))
                    .map(|role| ("actor-has-role", format!("operator:{role}"))),
            ),
        }
        if writer != CONSOLE {
            wrong.push(("console-writes-fixed-types", CONSOLE.to_owned()));
        }
        for (rule, actor) in wrong {
            check_one(rule, &format!("{kind} by {actor}"), |l| {
                let faulty = l.faulty;
                *l = upto.clone();
                match least {
                    _ if faulty => l.amend(|body| body["actor"] = json!(actor)),
                    // The claim fixes the actor of these.
                    _ if ["signing_key.added", "proposal.made", "proposal.extended"]
                        .contains(kind) =>
                    {
                        l
                    }
                    Some(role) => l.amend(|body| body["actor"] = json!(format!("operator:{role}"))),
                    None => l,
                }
            });
        }
    }
}

#[test]
fn a_decision_with_no_statement_is_refused_from_an_actor_just_short_of_an_operator() {
    for kind in ["command.approved", "command.rejected", "output.released", "output.withheld"] {
        for (rule, actor) in [
            ("actor-has-role", OWNER),
            ("actor-has-role", "approver:sec"),
            ("console-writes-fixed-types", CONSOLE),
        ] {
            check_one(rule, &format!("{kind} by {actor}"), |l| {
                if kind.starts_with("output") {
                    l.executed()
                } else {
                    l.requested()
                };
                l.quorum(1, true).word(kind, "c").spoil(|body| body["actor"] = json!(actor))
            });
        }
    }
}
