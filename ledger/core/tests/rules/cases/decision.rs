//! The rules for approving, rejecting and dispatching a command.

use serde_json::json;
use sigledger_core::Digest;

use super::Case;
use crate::builder::{ADMIN, DAY, Ledger, OPERATOR, id, program};

const APPROVED: &str = "command.approved";
const HOUR: u64 = 3600;

pub(super) const CASES: &[Case] = &[
    ("decision-names-manifest", "a script changed under its approval", |l| {
        let approval = l.clone().requested().approve("c", "sec").lines.pop().unwrap();
        let approval: serde_json::Value = serde_json::from_str(&approval).unwrap();
        let other = l.blob(b"reboot\n");
        let changed = program(json!({"script": Digest::of(b"reboot\n")}));
        l.requested().misstate("code", json!({"program": changed, "template": null}));
        l.spoil(|body| body["data"]["script"] = json!(other));
        l.approve("c", "sec").amend(|body| body["data"] = approval["body"]["data"].clone())
    }),
    ("decision-names-manifest", "a rejection of another manifest", |l| {
        l.requested().reject("c", "sec").misstate("sec", json!({"manifest": Digest::of(b"")}))
    }),
    ("statement-fits-entry", "another command's approval", |l| {
        let approval = l.requested().size();
        l.approve("c", "sec").command("d").approve("d", "sec").replaying(approval)
    }),
    ("statement-fits-entry", "an approval for another sensor", |l| {
        l.with_db().pin_approver("db", "sec").requested().approve("c", "sec");
        l.misstate("sec", json!({"sensor": id("db")}))
    }),
    ("statement-fits-entry", "a rejection logged as an approval", |l| {
        l.requested().reject("c", "sec").spoil(|body| body["type"] = json!(APPROVED))
    }),
    ("statement-fits-entry", "an approval logged as a rejection", |l| {
        l.requested().approve("c", "sec").spoil(|body| body["type"] = json!("command.rejected"))
    }),
    ("statement-signature", "a rejection turned into an approval", |l| {
        l.requested().reject("c", "sec").forge("decision", json!("approve"));
        l.spoil(|body| body["type"] = json!(APPROVED))
    }),
    ("statement-origin", "an approval from another ledger", |l| {
        l.requested().approve("c", "sec").misstate("sec", json!({"origin": "example.com/other"}))
    }),
    ("statement-signer", "an approval in another's name", |l| {
        l.requested().approve("c", "sec").misstate("sec", json!({"approver": id("ops")}))
    }),
    ("actor-has-role", "the console's signature under an approver's name", |l| {
        l.requested().approve("c", "sec").misstate("ledger", json!({}))
    }),
    ("subject-exists", "approving no command", |l| {
        l.requested().quorum(1, true);
        l.word(APPROVED, l.pick("c", "d"))
    }),
    ("approver-is-pinned", "an approval by the ledger key", |l| by(l, "ledger")),
    ("approver-is-pinned", "an approval by the code-signing key", |l| by(l, "code")),
    ("approver-is-pinned", "an approval by another sensor's approver", |l| {
        by(l.with_db().pin_approver("db", "ops"), "ops")
    }),
    ("approver-is-pinned", "an approval by an unpinned approver", |l| {
        by(l.pin_approver("web", "ops").unpin_approver("web", "ops"), "ops")
    }),
    ("approver-is-pinned", "a rejection by a stranger", |l| {
        let approver = l.pick("sec", "ops");
        l.requested().reject("c", approver)
    }),
    ("approver-counts-once", "the same approval twice", |l| {
        let second = l.pick("ops", "sec");
        two_needed(l).approve("c", "sec").approve("c", second)
    }),
    ("approver-counts-once", "one key's second approval for a quorum", |l| {
        let second = l.pick("ops", "sec");
        two_needed(l).approve("c", "sec").wait(1).approve("c", second)
    }),
    ("approver-counts-once", "a second operator's approval", |l| {
        l.requested().quorum(1, true).word(APPROVED, "c");
        l.if_faulty(|l| l.add(ADMIN, APPROVED, "command:c", json!({})))
    }),
    ("operator-needs-opt-in", "an operator's approval with no opt-in", |l| {
        let opted_in = !l.faulty;
        l.requested().quorum(1, opted_in).word(APPROVED, "c")
    }),
    ("operator-needs-opt-in", "an operator's approval where nobody is pinned", |l| {
        if !l.faulty {
            l.quorum(1, true);
        }
        l.code_key("code", None).template(1).command("c").word(APPROVED, "c")
    }),
    ("operator-needs-opt-in", "a dispatch after the host opted out", |l| {
        l.requested().quorum(1, true).word(APPROVED, "c");
        l.if_faulty(|l| l.quorum(1, false)).dispatch("c", "operator")
    }),
    ("command-is-waiting", "approving a rejected command", |l| {
        two_needed(l).if_faulty(|l| l.reject("c", "ops")).approve("c", "sec")
    }),
    ("command-is-waiting", "dispatching a command that was approved and then rejected", |l| {
        l.requested()
            .approve("c", "sec")
            .if_faulty(|l| l.reject("c", "sec"))
            .dispatch("c", "approvers")
    }),
    ("command-is-waiting", "dispatching a withdrawn command", |l| {
        l.requested().approve("c", "sec").if_faulty(|l| l.word("command.rejected", "c"));
        l.dispatch("c", "approvers")
    }),
    ("command-is-waiting", "rejecting a dispatched command", |l| {
        l.requested()
            .approve("c", "sec")
            .if_faulty(|l| l.dispatch("c", "approvers"))
            .reject("c", "sec")
    }),
    ("command-is-waiting", "one approval dispatched twice", |l| {
        l.executed().if_faulty(|l| l.dispatch("c", "approvers"))
    }),
    ("command-not-expired", "a late approval", |l| l.requested().reach(HOUR).approve("c", "sec")),
    ("command-not-expired", "a late dispatch", |l| {
        l.requested().approve("c", "sec").reach(HOUR).dispatch("c", "approvers")
    }),
    ("command-not-expired", "an approval that a clock correction would revive", |l| {
        l.requested().approve("c", "sec").reach(HOUR).record(ADMIN, "source:a");
        l.turn_back(60).dispatch("c", "approvers")
    }),
    ("command-not-expired", "a command requested while the clock was ahead", |l| {
        let back = l.pick(60, 61);
        l.wait(DAY)
            .requested()
            .wait(60)
            .record(ADMIN, "source:a")
            .turn_back(back)
            .approve("c", "sec")
    }),
    ("dispatch-needs-approval", "no approval", |l| {
        if !l.requested().faulty {
            l.approve("c", "sec");
        }
        l.dispatch("c", "approvers")
    }),
    ("dispatch-needs-approval", "one approval named twice for a quorum", |l| {
        let first = two_needed(l).size();
        if !l.approve("c", "sec").faulty {
            l.approve("c", "ops");
        }
        naming(l.dispatch("c", "approvers"), &[first, first])
    }),
    ("dispatch-needs-approval", "an operator counted in a quorum", |l| {
        let first = two_needed(l).quorum(2, true).size();
        if l.approve("c", "sec").faulty {
            l.word(APPROVED, "c")
        } else {
            l.approve("c", "ops")
        };
        naming(l.dispatch("c", "approvers"), &[first, first + 1])
    }),
    ("dispatch-needs-approval", "an opt-in, and no operator's word", |l| {
        if !l.requested().quorum(1, true).faulty {
            l.word(APPROVED, "c");
        }
        l.dispatch("c", "operator")
    }),
    ("dispatch-needs-approval", "an approval whose key was unpinned since", |l| {
        l.requested().approve("c", "sec").if_faulty(|l| l.unpin_approver("web", "sec"));
        l.dispatch("c", "approvers")
    }),
    ("dispatch-needs-approval", "a quorum that was raised since", |l| {
        l.requested()
            .approve("c", "sec")
            .if_faulty(|l| l.quorum(2, false))
            .dispatch("c", "approvers")
    }),
    ("dispatch-needs-approval", "naming the entry of another command's approval", |l| {
        let other = l.requested().command("d").size();
        naming(l.approve("d", "sec").approve("c", "sec").dispatch("c", "approvers"), &[other])
    }),
    ("revocation-is-final", "dispatching a command", |l| {
        l.requested().approve("c", "sec").if_faulty(|l| l.act(OPERATOR, "sensor.revoked", "web"));
        l.dispatch("c", "approvers")
    }),
];

/// Requests a command, which `wrong` approves if the ledger is faulty.
fn by<'a>(l: &'a mut Ledger, wrong: &str) -> &'a mut Ledger {
    let approver = l.pick("sec", wrong);
    l.requested().approve("c", approver)
}

fn two_needed(l: &mut Ledger) -> &mut Ledger {
    l.requested().pin_approver("web", "ops").quorum(2, false)
}

/// If the ledger is faulty, makes the dispatch cite these entries.
fn naming<'a>(l: &'a mut Ledger, entries: &[u64]) -> &'a mut Ledger {
    l.spoil(|body| body["data"]["approval"]["entries"] = json!(entries))
}

#[test]
fn each_broken_rule_of_decisions_and_dispatch_is_named() {
    super::check(CASES);
}
