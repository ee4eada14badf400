//! The rules for templates and for the request of a command.

use serde_json::{Value, json};
use sigledger_core::{BlobRef, Digest};

use super::Case;
use crate::builder::{DAY, Ledger, OPERATOR, SCRIPT, id, program};

const OTHER: &[u8] = b"reboot\n";

pub(super) const CASES: &[Case] = &[
    ("template-version-increases", "version 0", |l| l.template(l.pick(1, 0))),
    ("template-version-increases", "a version again", |l| {
        let version = l.pick(3, 2);
        l.template(2).template(version)
    }),
    ("template-version-increases", "an older version", |l| {
        let version = l.pick(3, 1);
        l.template(2).template(version)
    }),
    ("command-within-limits", "a template with no time to run", |l| {
        l.template(1).spoil(|body| body["data"]["program"]["timeout_seconds"] = json!(0))
    }),
    ("event-data", "a template's variables out of order", |l| {
        let names = l.pick(["A", "B"], ["B", "A"]);
        l.template(1).amend(|body| body["data"]["variables"] = json!(names))
    }),
    ("blob-matches-digest", "a template with another script's blob", |l| {
        let other = l.blob(OTHER);
        l.template(1).spoil(|body| body["data"]["blob"] = json!(other))
    }),
    ("blob-matches-digest", "a request with another script's blob", |l| {
        let other = l.blob(OTHER);
        l.requested().spoil(|body| body["data"]["script"] = json!(other))
    }),
    ("blob-address", "a script changed in the evidence", |l| {
        let script = l.pick(SCRIPT, OTHER).to_vec();
        l.code_key("code", None).command("c").restate("code", json!({"template": null}));
        l.blobs.insert(BlobRef::of(SCRIPT), script);
        l
    }),
    ("statement-signature", "a script changed in the signed manifest", |l| {
        l.requested().forge("program", program(json!({"script": Digest::of(OTHER)})))
    }),
    ("statement-origin", "a manifest for another ledger", |l| {
        l.requested().misstate("code", json!({"origin": "example.com/other"}))
    }),
    ("manifest-needs-code-key", "a manifest by the ledger key", |l| {
        l.requested().misstate("ledger", json!({}))
    }),
    ("manifest-needs-code-key", "a manifest before any key", |l| {
        if l.faulty { l.template(1).command("c") } else { l.requested() }
    }),
    ("manifest-needs-code-key", "a manifest by a retired key", |l| {
        let key = l.pick("next", "code");
        l.ready().code_key("next", Some("code")).command("c").restate(key, json!({}))
    }),
    ("subject-is-new", "a second manifest for one command", |l| {
        let command = l.pick("d", "c");
        l.requested().command(command)
    }),
    ("statement-fits-entry", "another command's manifest", |l| {
        l.requested().misstate("code", json!({"command": "d"}))
    }),
    ("subject-exists", "a command for no sensor", |l| {
        l.requested().misstate("code", json!({"sensor": id("db")}))
    }),
    ("sensor-is-enrolled", "a command for a sensor that has yet to enroll", |l| {
        l.approved("db").requested().misstate("code", json!({"sensor": id("db")}))
    }),
    ("revocation-is-final", "requesting a command", |l| {
        l.ready().if_faulty(|l| l.act(OPERATOR, "sensor.revoked", "web")).command("c")
    }),
    ("expiry-in-future", "a command that has expired", |l| {
        ad_hoc(l, json!({"expires_at": l.after(l.pick(1, 0))}))
    }),
    ("command-within-limits", "a wait of more than 7 days", |l| {
        ad_hoc(l, json!({"expires_at": l.after(7 * DAY + l.pick(0, 1))}))
    }),
    ("command-within-limits", "no time to run", |l| {
        ad_hoc(l, json!({"program": program(json!({"timeout_seconds": l.pick(1, 0)}))}))
    }),
    ("command-within-limits", "more than a day to run", |l| {
        ad_hoc(l, json!({"program": program(json!({"timeout_seconds": DAY + l.pick(0, 1)}))}))
    }),
    ("command-within-limits", "a NUL in a variable", |l| {
        ad_hoc(l, json!({"variables": {"A": l.pick("; $(id)\n", "a\0b")}}))
    }),
    ("event-data", "a variable's name with an equals sign", |l| {
        ad_hoc(l, json!({"variables": {l.pick("A_b1", "A=b"): ""}}))
    }),
    ("event-data", "an interpreter that climbs out of its folder", |l| {
        let path = l.pick("/usr/bin/python3.12", "/bin/../tmp/sh");
        ad_hoc(l, json!({"program": program(json!({"interpreter": path}))}))
    }),
    ("command-fits-template", "a version that was not published", |l| {
        l.requested().misstate("code", json!({"template": {"name": "greet", "version": 2}}))
    }),
    ("command-fits-template", "another script under a template's name", |l| {
        l.requested()
            .misstate("code", json!({"program": program(json!({"script": Digest::of(OTHER)}))}))
    }),
    ("command-fits-template", "another user under a template's name", |l| {
        l.requested().misstate("code", json!({"program": program(json!({"user": "root"}))}))
    }),
    ("command-fits-template", "a variable too many", |l| {
        l.requested().misstate("code", json!({"variables": {"NAME": "ok", "BASH_ENV": "x"}}))
    }),
    ("command-fits-template", "a variable too few", |l| {
        l.requested().misstate("code", json!({"variables": {}}))
    }),
];

/// Requests a command without a template, with these changes to its manifest.
fn ad_hoc(l: &mut Ledger, changes: Value) -> &mut Ledger {
    l.requested().restate("code", json!({"template": null})).restate("code", changes)
}

#[test]
fn each_broken_rule_of_templates_and_requests_is_named() {
    super::check(CASES);
}
