//! The rules for releasing, withholding and delivering output.

use serde_json::{Value, json};
use sigledger_core::Digest;

use super::Case;
use crate::builder::{ADMIN, DAY, Ledger, STDOUT, id};

const RELEASED: &str = "output.released";

pub(super) const CASES: &[Case] = &[
    ("output-is-held", "a release before the execution", |l| {
        if l.faulty { l.dispatched() } else { l.executed() }.release("c", "sec")
    }),
    ("output-is-held", "a release of no output", |l| {
        l.executed()
            .misstate("web", json!({"outcome": "unknown", "exit_code": null, "output": null}));
        l.release("c", "sec")
    }),
    ("output-is-held", "a release after a refusal", |l| {
        l.executed().if_faulty(|l| l.withhold("c", "sec")).release("c", "sec")
    }),
    ("output-is-held", "a delivery after a release and then a refusal", |l| {
        l.executed()
            .release("c", "sec")
            .if_faulty(|l| l.withhold("c", "sec"))
            .deliver("c", "approvers")
    }),
    ("output-is-held", "a refusal after the delivery", |l| {
        l.delivered().if_faulty(|l| l.withhold("c", "sec"))
    }),
    ("output-is-held", "a second delivery", |l| {
        l.delivered().if_faulty(|l| l.deliver("c", "approvers"))
    }),
    ("release-names-output", "a release of other output", |l| {
        l.executed().release("c", "sec").misstate("sec", json!({"output": other()}))
    }),
    ("release-names-output", "a refusal of other output", |l| {
        l.executed().withhold("c", "sec").misstate("sec", json!({"output": other()}))
    }),
    ("release-names-output", "a delivery of other output", |l| {
        l.delivered().spoil(|body| body["data"]["output"] = other())
    }),
    ("blob-matches-digest", "standard output without its salt", |l| {
        let unsalted = l.blob(&STDOUT[32..]);
        l.delivered().spoil(|body| body["data"]["stdout"] = json!(unsalted))
    }),
    ("blob-matches-digest", "standard output as standard error too", |l| {
        l.delivered().spoil(|body| body["data"]["stderr"] = body["data"]["stdout"].clone())
    }),
    ("event-data", "a command's approval as its release", |l| {
        let approval = l.executed().size() - 3;
        l.release("c", "sec").replaying(approval)
    }),
    ("statement-fits-entry", "another command's release", |l| {
        l.executed().release("c", "sec").misstate("sec", json!({"command": "d"}))
    }),
    ("statement-fits-entry", "a release for another sensor", |l| {
        l.executed().release("c", "sec").misstate("sec", json!({"sensor": id("db")}))
    }),
    ("statement-fits-entry", "a refusal logged as a release", |l| {
        l.executed().withhold("c", "sec").spoil(|body| body["type"] = json!(RELEASED))
    }),
    ("statement-signer", "a release in another's name", |l| {
        l.executed().release("c", "sec").misstate("sec", json!({"approver": id("ops")}))
    }),
    ("approver-is-pinned", "a release by the ledger key", |l| {
        let approver = l.pick("sec", "ledger");
        l.executed().release("c", approver)
    }),
    ("approver-is-pinned", "a refusal by an unpinned approver", |l| {
        l.executed().if_faulty(|l| l.unpin_approver("web", "sec")).withhold("c", "sec")
    }),
    ("approver-counts-once", "one key's second release", |l| {
        let second = l.pick("ops", "sec");
        l.executed().pin_approver("web", "ops").release("c", "sec").release("c", second)
    }),
    ("operator-needs-opt-in", "an operator's release with no opt-in", |l| {
        let opted_in = !l.faulty;
        l.executed().quorum(1, opted_in).word(RELEASED, "c")
    }),
    ("delivery-needs-release", "unreleased output", |l| {
        if l.faulty { l.executed().deliver("c", "approvers") } else { l.delivered() }
    }),
    ("delivery-needs-release", "a release short of the quorum", |l| {
        l.executed().release("c", "sec").if_faulty(|l| l.quorum(2, false)).deliver("c", "approvers")
    }),
    ("delivery-needs-release", "a release whose key was unpinned since", |l| {
        l.executed().release("c", "sec").if_faulty(|l| l.unpin_approver("web", "sec"));
        l.deliver("c", "approvers")
    }),
    ("delivery-needs-release", "an operator's release after the host opted out", |l| {
        l.executed().quorum(1, true).word(RELEASED, "c").if_faulty(|l| l.quorum(1, false));
        l.deliver("c", "operator")
    }),
    ("delivery-needs-release", "an operator's release passed off as an approver's", |l| {
        l.executed().quorum(1, true).word(RELEASED, "c").deliver("c", "operator");
        l.spoil(|body| body["data"]["release"]["by"] = json!("approvers"))
    }),
    ("delivery-needs-release", "a grant for commands only", |l| {
        let level = l.pick("output", "commands");
        under_grant(l.ready().grant("sec", json!({"level": level})).use_grant("c").execute("c"))
    }),
    ("delivery-needs-release", "a grant that the command did not run under", |l| {
        if l.faulty {
            l.executed().grant("sec", json!({"level": "output"}))
        } else {
            ran(l)
        };
        under_grant(l)
    }),
    ("delivery-needs-release", "a grant that was revoked since", |l| {
        under_grant(ran(l).if_faulty(|l| l.revoke_grant_on("web")))
    }),
    ("delivery-needs-release", "a grant whose key was unpinned since", |l| {
        under_grant(ran(l).if_faulty(|l| l.unpin_approver("web", "sec")))
    }),
    ("delivery-needs-release", "a grant that has expired since", |l| {
        under_grant(ran(l).reach(DAY))
    }),
    ("delivery-needs-release", "a grant for output that a clock correction would revive", |l| {
        under_grant(ran(l).reach(DAY).record(ADMIN, "source:a").turn_back(60))
    }),
    ("read-needs-output", "a read of output that is still on the sensor", |l| {
        if l.faulty { l.executed() } else { l.delivered() }.read_output("c")
    }),
    ("read-needs-output", "a download of an export that is yet to be made", |l| {
        let export = l.size() - l.pick(1, 0);
        l.add(ADMIN, "export.downloaded", "ledger:self", json!({"export": export, "output": false}))
    }),
];

fn other() -> Value {
    json!({"stdout": Digest::of(STDOUT), "stderr": Digest::of(b"")})
}

/// Runs a command under a pre-approval that also covers its output.
fn ran(l: &mut Ledger) -> &mut Ledger {
    l.ready().grant("sec", json!({"level": "output"})).use_grant("c").execute("c")
}

fn under_grant(l: &mut Ledger) -> &mut Ledger {
    l.deliver("c", &l.last_grant())
}

#[test]
fn each_broken_rule_of_output_is_named() {
    super::check(CASES);
}
