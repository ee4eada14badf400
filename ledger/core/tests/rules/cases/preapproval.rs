//! The rules for granting, using and revoking a pre-approval.

use serde_json::{Value, json};

use super::Case;
use crate::builder::{ADMIN, DAY, Ledger, OPERATOR, id, program};

pub(super) const CASES: &[Case] = &[
    ("approver-is-pinned", "a grant by the ledger key", |l| {
        let approver = l.pick("sec", "ledger");
        l.ready().grant(approver, json!({}))
    }),
    ("approver-is-pinned", "a grant for a sensor that has not pinned its key", |l| {
        terms(l.with_db(), json!({"sensor": id("db")}))
    }),
    ("approver-counts-once", "a spent grant signed again", |l| {
        granted(l).use_grant("c").use_grant("d").wait(1).if_faulty(|l| l.grant("sec", json!({})))
    }),
    ("statement-fits-entry", "a grant logged again under a new id", |l| {
        granted(l).if_faulty(|l| {
            let again: Value = serde_json::from_str(l.lines.last().unwrap()).unwrap();
            let actor = format!("approver:{}", id("sec"));
            l.add(&actor, "preapproval.granted", "preapproval:new", again["body"]["data"].clone())
        })
    }),
    ("statement-signer", "a grant in another's name", |l| {
        granted(l).misstate("sec", json!({"approver": id("ops")}))
    }),
    ("statement-signature", "a grant given more runs", |l| {
        granted(l).spoil(|body| body["data"]["statements"][0]["claim"]["terms"]["runs"] = json!(9))
    }),
    ("revocation-is-final", "granting a pre-approval", |l| {
        l.ready().if_faulty(|l| l.act(OPERATOR, "sensor.revoked", "web")).grant("sec", json!({}))
    }),
    ("preapproval-terms", "a version that was not published", |l| {
        terms(l, json!({"template": {"name": "greet", "version": 2}}))
    }),
    ("preapproval-terms", "another program", |l| {
        terms(l, json!({"program": program(json!({"user": "root"}))}))
    }),
    ("preapproval-terms", "a variable with no pattern", |l| terms(l, json!({"patterns": {}}))),
    ("preapproval-terms", "no runs", |l| terms(l, json!({"runs": 0}))),
    ("preapproval-terms", "a pattern that breaks out of its anchors", |l| {
        pattern(l, "(a)|(b)", "a)|(b")
    }),
    ("preapproval-terms", "a pattern that comments its anchor out", |l| {
        pattern(l, "(?x)a", "(?x)a#")
    }),
    ("preapproval-terms", "a pattern of 257 bytes", |l| {
        pattern(l, &"a".repeat(256), &"a".repeat(257))
    }),
    ("preapproval-terms", "a pattern too large to compile", |l| {
        pattern(l, ".{999}", "(.{999}){999}")
    }),
    ("preapproval-terms", "a pattern with a Unicode class", |l| pattern(l, r"\w", r"\pL")),
    ("preapproval-covers-command", "a value that matches only at its start", |l| {
        value(l, "[a-z]+", "ok;x")
    }),
    ("preapproval-covers-command", "a value that matches only at its end", |l| {
        value(l, "[a-z]+", ";ok")
    }),
    ("preapproval-covers-command", "a value with a newline at its end", |l| {
        value(l, "[a-z]+", "ok\n")
    }),
    ("preapproval-covers-command", "a value of which one line matches", |l| {
        value(l, "(?m)^ok$", "ok\nx")
    }),
    ("preapproval-covers-command", "a value that starts with an alternative", |l| {
        value(l, "ok|no", "ok;x")
    }),
    ("preapproval-covers-command", "the same script with no template", |l| {
        command(granted(l), json!({"template": null}))
    }),
    ("preapproval-covers-command", "a later version of the template", |l| {
        command(granted(l).template(2), json!({"template": {"name": "greet", "version": 2}}))
    }),
    ("preapproval-covers-command", "another sensor's grant", |l| {
        command(granted(l).with_db().pin_approver("db", "sec"), json!({"sensor": id("db")}))
    }),
    ("subject-exists", "a dispatch under no grant", |l| {
        granted(l)
            .use_grant("c")
            .spoil(|body| body["data"]["approval"]["by"] = json!("preapproval:x"))
    }),
    ("preapproval-has-runs", "a spent grant", |l| {
        granted(l).use_grant("c").use_grant("d").if_faulty(|l| l.use_grant("e"))
    }),
    ("preapproval-has-runs", "a grant spent on refused commands", |l| {
        granted(l)
            .use_grant("c")
            .refuse("c")
            .use_grant("d")
            .refuse("d")
            .if_faulty(|l| l.use_grant("e"))
    }),
    ("preapproval-is-live", "a grant that its approver revoked", |l| {
        granted(l).if_faulty(|l| l.revoke_grant("sec")).use_grant("c")
    }),
    ("preapproval-is-live", "a grant that its host revoked", |l| {
        let host = l.pick("db", "web");
        granted(l).with_db().revoke_grant_on(host).use_grant("c")
    }),
    ("dispatch-needs-approval", "a grant whose key was unpinned", |l| {
        granted(l).if_faulty(|l| l.unpin_approver("web", "sec")).use_grant("c")
    }),
    ("dispatch-needs-approval", "a grant short of the quorum", |l| {
        if !granted(l).pin_approver("web", "ops").quorum(2, false).faulty {
            l.grant("ops", json!({}));
        }
        l.use_grant("c")
    }),
    ("command-is-waiting", "a rejected command under a grant", |l| {
        let grant = granted(l).last_grant();
        l.command("c").if_faulty(|l| l.reject("c", "sec")).dispatch("c", &grant)
    }),
    ("preapproval-is-live", "an expired grant", |l| granted(l).reach(DAY).use_grant("c")),
    ("preapproval-is-live", "a grant that a clock correction would revive", |l| {
        granted(l).reach(DAY).record(ADMIN, "source:a").turn_back(60).use_grant("c")
    }),
    ("preapproval-is-live", "granting what has expired", |l| granted(l.reach(DAY))),
    ("preapproval-is-live", "signing a revoked grant", |l| {
        granted(l)
            .pin_approver("web", "ops")
            .if_faulty(|l| l.revoke_grant("sec"))
            .grant("ops", json!({}))
    }),
    ("preapproval-is-live", "an approver's second revocation", |l| {
        granted(l).revoke_grant("sec").revoke_grant_on("web").if_faulty(|l| l.revoke_grant("sec"))
    }),
    ("approver-is-pinned", "a stranger's revocation", |l| {
        granted(l).pin_approver("web", "ops");
        l.revoke_grant(l.pick("ops", "stranger"))
    }),
    ("statement-fits-entry", "a revocation by another sensor's approver", |l| {
        granted(l).with_db().pin_approver("db", "sec").revoke_grant("sec");
        l.misstate("sec", json!({"sensor": id("db")}))
    }),
    ("statement-fits-entry", "another grant's revocation", |l| {
        granted(l).revoke_grant("sec").misstate("sec", json!({"preapproval": "other"}))
    }),
    ("statement-signer", "a host's revocation by another key", |l| {
        granted(l).revoke_grant_on("web").misstate("ledger", json!({}))
    }),
];

fn granted(l: &mut Ledger) -> &mut Ledger {
    l.ready().grant("sec", json!({}))
}

/// Grants a pre-approval, with these changes to its terms if the ledger is faulty.
fn terms(l: &mut Ledger, changes: Value) -> &mut Ledger {
    let changes = l.pick(json!({}), changes);
    l.ready().grant("sec", changes)
}

fn pattern<'a>(l: &'a mut Ledger, right: &str, wrong: &str) -> &'a mut Ledger {
    let changes = json!({"patterns": {"NAME": l.pick(right, wrong)}});
    l.ready().grant("sec", changes)
}

/// Uses a pre-approval that has this pattern. The value is `ok`, or `wrong` if the ledger is
/// faulty.
fn value<'a>(l: &'a mut Ledger, regex: &str, wrong: &str) -> &'a mut Ledger {
    command(pattern(l, regex, regex), json!({"variables": {"NAME": wrong}}))
}

/// Uses the last pre-approval, with these changes to the manifest if the ledger is faulty.
fn command(l: &mut Ledger, changes: Value) -> &mut Ledger {
    let grant = l.last_grant();
    l.command("c").misstate("code", changes).dispatch("c", &grant)
}

#[test]
fn each_broken_rule_of_preapprovals_is_named() {
    super::check(CASES);
}
