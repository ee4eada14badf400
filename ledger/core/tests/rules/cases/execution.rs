//! The rules for what a sensor reports of a command.

use serde_json::json;
use sigledger_core::Digest;

use super::Case;
use crate::builder::{Ledger, OPERATOR, id, sensor};

pub(super) const CASES: &[Case] = &[
    ("execution-needs-dispatch", "running with no approval", |l| {
        if l.faulty { l.requested() } else { l.dispatched() }.execute("c")
    }),
    ("execution-needs-dispatch", "running with no dispatch", |l| undispatched(l).execute("c")),
    ("execution-needs-dispatch", "refusing with no dispatch", |l| undispatched(l).refuse("c")),
    ("execution-needs-dispatch", "running twice", |l| l.executed().if_faulty(|l| l.execute("c"))),
    ("execution-needs-dispatch", "running after a refusal", |l| {
        l.dispatched().if_faulty(|l| l.refuse("c")).execute("c")
    }),
    ("execution-needs-dispatch", "refusing what has run", |l| {
        l.executed().if_faulty(|l| l.refuse("c"))
    }),
    ("execution-matches-dispatch", "running another manifest", |l| {
        l.executed().misstate("web", json!({"manifest": Digest::of(b"")}))
    }),
    ("execution-matches-dispatch", "running on another kind of approval", |l| {
        let approval = json!({"by": "operator", "entries": [l.dispatched().size() - 2]});
        l.execute("c").misstate("web", json!({"approval": approval}))
    }),
    ("execution-matches-dispatch", "running on other entries", |l| {
        l.executed().misstate("web", json!({"approval": {"by": "approvers", "entries": [1]}}))
    }),
    ("statement-fits-entry", "another command's execution", |l| {
        l.executed().misstate("web", json!({"command": "d"}))
    }),
    ("statement-fits-entry", "another command's refusal", |l| {
        l.dispatched().refuse("c").misstate("web", json!({"command": "d"}))
    }),
    ("statement-signer", "an execution that the console signs", |l| {
        l.executed().misstate("ledger", json!({}))
    }),
    ("statement-signer", "another sensor's execution", |l| {
        l.with_db().executed().misstate("db", json!({"sensor": id("db")}));
        l.spoil(|body| body["actor"] = json!(sensor("db")))
    }),
    ("statement-signature", "a changed exit code", |l| l.executed().forge("exit_code", json!(1))),
    ("event-data", "an exit code above 255", |l| {
        let code = l.pick(255, 256);
        l.executed().restate("web", json!({"exit_code": code}))
    }),
    ("claims-count-up", "an execution with an old number", |l| {
        l.executed().misstate("web", json!({"seq": 2}))
    }),
    ("revocation-is-final", "reporting an execution", |l| {
        l.dispatched().if_faulty(|l| l.act(OPERATOR, "sensor.revoked", "web")).execute("c")
    }),
];

/// Approves a command, and dispatches it unless the ledger is faulty.
fn undispatched(l: &mut Ledger) -> &mut Ledger {
    if l.faulty { l.requested().approve("c", "sec") } else { l.dispatched() }
}

#[test]
fn each_broken_rule_of_execution_is_named() {
    super::check(CASES);
}
