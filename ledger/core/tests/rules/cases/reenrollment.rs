//! The rules for taking over a sensor's record, and for what the earlier host leaves behind.

use serde_json::{Value, json};

use super::Case;
use crate::builder::{DAY, Ledger, OPERATOR, certificate_key, id, secret};

const FITS: &str = "reenrollment-fits-request";
const IDENTITY: &str = "command-names-identity";
const FINAL: &str = "revocation-is-final";
const VOID: &str = "takeover-voids-requests";
const APPROVED: &str = "enrollment.approved";

pub(super) const CASES: &[Case] = &[
    ("token-within-limits", "a bound token with two uses", |l| bound(l, json!({"uses": 2}))),
    ("token-within-limits", "a bound token with an owner", |l| bound(l, json!({"owner": "admin"}))),
    ("token-within-limits", "a bound token with labels", |l| bound(l, json!({"labels": ["a"]}))),
    ("subject-exists", "a token bound to nobody", |l| bound(l, json!({"sensor": id("db")}))),
    ("sensor-is-enrolled", "a token bound to a request", |l| {
        bound(l.approved("db"), json!({"sensor": id("db")}))
    }),
    ("sensor-is-enrolled", "a merge into itself", |l| {
        let record = l.pick("web", "heir");
        l.request("heir", "gate").merge("heir", record)
    }),
    (FINAL, "approving what it vouched for", |l| {
        revoked(l.request("db", "web")).act(OPERATOR, APPROVED, "db")
    }),
    ("sensor-not-quarantined", "keeping a copy of it", |l| {
        l.request("db", "web").if_faulty(|l| l.quarantine()).act(OPERATOR, APPROVED, "db")
    }),
    (VOID, "merging what the earlier key vouched for", |l| {
        l.request("db", "web").if_faulty(|l| l.replaced()).merge("db", "web")
    }),
    (VOID, "completing a merge from before it", |l| {
        l.bound_request("third").if_faulty(|l| l.replaced()).wait(1).reenroll("web", "third")
    }),
    (FINAL, "a token bound to it", |l| revoked(l).bound_token("t", json!({}))),
    (FINAL, "using a token bound to it", |l| {
        revoked(l.bound_token("t", json!({}))).request("heir", "t")
    }),
    (FINAL, "approving a merge into it", |l| {
        revoked(l.request("heir", "gate")).merge("heir", "web")
    }),
    (FINAL, "taking it over", |l| revoked(l.bound_request("heir")).reenroll("web", "heir")),
    (FINAL, "a takeover by a revoked request", |l| {
        l.bound_request("heir").if_faulty(|l| l.revoke("heir")).reenroll("web", "heir")
    }),
    (FINAL, "one approval for a second takeover", |l| {
        let request = l.pick("third", "heir");
        l.replaced().bound_request("third").wait(1).reenroll("web", request)
    }),
    (FINAL, "revoking a merged request", |l| {
        let name = l.pick("web", "heir");
        l.replaced().revoke(name)
    }),
    ("enrollment-needs-approval", "a takeover with no approval", |l| {
        l.bound_token("t", json!({})).request("heir", "t");
        l.if_sound(|l| l.merge("heir", "web")).reenroll("web", "heir")
    }),
    (FITS, "a bound request approved as a sensor of its own", |l| {
        l.bound_token("t", json!({})).request("heir", "t").merge("heir", "web");
        l.spoil(|body| body["data"] = json!({}))
    }),
    (FITS, "a bound request approved for another record", |l| {
        let record = l.pick("web", "db");
        l.with_db().bound_token("t", json!({})).request("heir", "t").merge("heir", record)
    }),
    (FITS, "a bound request enrolled as a sensor of its own", |l| {
        if l.bound_request("heir").faulty { l.enroll("heir") } else { l.reenroll("web", "heir") }
    }),
    (FITS, "a takeover on a plain approval", |l| {
        l.request("heir", "web");
        if l.faulty {
            l.act(OPERATOR, APPROVED, "heir")
        } else {
            l.merge("heir", "web")
        };
        l.reenroll("web", "heir")
    }),
    (FITS, "a takeover of another record", |l| {
        let record = l.pick("web", "db");
        l.with_db().bound_request("heir").reenroll(record, "heir")
    }),
    (FITS, "a takeover by another key", |l| {
        l.replaced().spoil(|body| body["data"]["identity_key"] = json!(secret("other").public()))
    }),
    (FITS, "a takeover with other labels", |l| {
        l.label("web", json!(["a"])).replaced().spoil(|body| body["data"]["labels"] = json!([]))
    }),
    ("certificate-key", "a takeover with a key that was not asked for", |l| {
        let other = l.certificate("other", DAY);
        l.replaced().spoil(|body| body["data"]["certificate"] = other)
    }),
    ("certificate-is-new", "a takeover with the earlier host's certificate key", |l| {
        let key = l.pick("new", "web");
        let asked = json!({"certificate_key": certificate_key(key)});
        l.wait(1).request_with("heir", "gate", asked.clone(), asked).merge("heir", "web");
        let certificate = l.certificate(key, DAY);
        l.reenroll("web", "heir").amend(|body| body["data"]["certificate"] = certificate)
    }),
    ("certificate-matches-blob", "a takeover that misstates its serial", |l| {
        l.replaced().spoil(|body| body["data"]["certificate"]["serial"] = json!("01"))
    }),
    ("keys-are-separate", "a successor's key as a token", |l| {
        let name = l.pick("t", "heir");
        l.replaced().token(OPERATOR, name, json!({}))
    }),
    ("statement-signer", "a claim by the earlier key", |l| {
        l.replaced().renew("web", 2, "new").misstate("web", json!({}))
    }),
    ("claims-count-up", "the number of the successor's request again", |l| {
        let seq = l.pick(2, 1);
        l.running().replaced().renew("web", seq, "new")
    }),
    ("activation-needs-renewal", "the earlier host's renewal", |l| {
        replaced(l.renew("web", 2, "new")).activate("web", "new")
    }),
    ("enforcement-needs-healthy-trust", "the earlier host's report", |l| {
        replaced(l.running()).enforce("web", "enforce_ready")
    }),
    ("approver-is-pinned", "the earlier host's approver", |l| {
        replaced(l.ready()).command("c").approve("c", "sec")
    }),
    ("operator-needs-opt-in", "the earlier host's opt-in", |l| {
        replaced(l.ready().quorum(1, true)).command("c").word("command.approved", "c")
    }),
    (IDENTITY, "a manifest that names no successor", |l| {
        l.ready().replaced().command("c").misstate("code", json!({"identity": null}))
    }),
    (IDENTITY, "a manifest that names the first key", |l| {
        l.requested().misstate("code", json!({"identity": id("web")}))
    }),
    (IDENTITY, "a manifest for the successor before", |l| {
        l.ready().replaced().bound_request("third").reenroll("web", "third");
        l.command("c").misstate("code", json!({"identity": id("heir")}))
    }),
    (IDENTITY, "a pre-approval for another key", |l| {
        let terms = json!({"identity": id(l.pick("heir", "web"))});
        l.replaced().ready().grant("sec", terms)
    }),
    (IDENTITY, "dispatching the earlier host's command", |l| {
        repinned(l.requested().approve("c", "sec")).dispatch("c", "approvers")
    }),
    (IDENTITY, "a successor's report of the earlier host's command", |l| {
        replaced(l.dispatched()).execute("c")
    }),
    (IDENTITY, "a successor's refusal of the earlier host's command", |l| {
        replaced(l.dispatched()).refuse("c")
    }),
    ("command-not-expired", "approving the earlier host's command", |l| {
        repinned(l.requested()).approve("c", "sec")
    }),
    ("preapproval-is-live", "the earlier host's pre-approval", |l| {
        repinned(l.ready().grant("sec", json!({}))).use_grant("c")
    }),
    ("output-is-held", "releasing the earlier host's output", |l| {
        repinned(l.executed()).release("c", "sec")
    }),
    ("output-is-held", "delivering the earlier host's output", |l| {
        repinned(l.executed().release("c", "sec")).deliver("c", "approvers")
    }),
];

fn bound(l: &mut Ledger, wrong: Value) -> &mut Ledger {
    l.bound_token("t", l.pick(json!({}), wrong))
}

fn revoked(l: &mut Ledger) -> &mut Ledger {
    l.if_faulty(|l| l.revoke("web"))
}

fn replaced(l: &mut Ledger) -> &mut Ledger {
    l.if_faulty(Ledger::replaced)
}

/// If the ledger is faulty, moves `web` to a new host that pins the same approver.
fn repinned(l: &mut Ledger) -> &mut Ledger {
    l.if_faulty(|l| l.replaced().pin_approver("web", "sec"))
}

#[test]
fn each_broken_rule_of_reenrollment_is_named() {
    super::check(CASES);
}
