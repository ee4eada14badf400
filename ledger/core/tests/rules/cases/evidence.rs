//! The rules for exports, extracts and erasure.

use serde_json::{Value, json};

use super::Case;
use crate::builder::{ADMIN, LEDGER, Ledger, OPERATOR, sensor};

const EXPORT: &str = "export-within-ledger";
const ERASURE: &str = "erasure-of-personal-blob";
const NEEDED: &str = "script-not-needed";

pub(super) const CASES: &[Case] = &[
    (EXPORT, "an export of nothing", |l| export(l, json!({"size": l.pick(1, 0)}))),
    (EXPORT, "an export of the future", |l| export(l, json!({"size": l.size() + l.pick(1, 2)}))),
    (EXPORT, "an extract with a size", |l| {
        l.extract(&sensor("web")).spoil(|body| body["data"]["size"] = json!(1))
    }),
    (EXPORT, "an empty period", |l| {
        let period = json!({"since": l.now, "until": l.after(l.pick(1, 0))});
        export(l, json!({"extract": {"period": period}}))
    }),
    ("event-data", "output that is false", |l| export(l, json!({"output": l.pick(true, false)}))),
    ("subject-exists", "an extract of nothing", |l| l.extract(&sensor(l.pick("web", "db")))),
    ("subject-fits-type", "a subject's extract about the ledger", |l| {
        let subject = l.pick(sensor("web"), LEDGER.into());
        l.add(ADMIN, "export.created", &subject, json!({"extract": {"subject": sensor("web")}}))
    }),
    ("subject-fits-type", "a bundle about a sensor", |l| {
        l.add(ADMIN, "export.created", &l.pick(LEDGER.into(), sensor("web")), json!({}))
    }),
    ("entry-follows", "an extract that leaves out its subject's last entry", |l| {
        let earlier = json!(l.size() - 2);
        l.extract(&sensor("web")).spoil(|body| body["follows"] = earlier)
    }),
    ("export-counts-commands", "a count that leaves out an entry of a command", |l| {
        l.executed().sensor_extract("web").spoil(|body| body["data"]["entries"] = json!(3))
    }),
    ("subject-exists", "a count of an unknown sensor's commands", |l| {
        l.sensor_extract("web").spoil(|body| body["data"]["sensor"] = json!("unknown"))
    }),
    (ERASURE, "another operator's name", |l| {
        l.erase(OPERATOR).spoil(|body| body["data"]["of"] = json!(ADMIN))
    }),
    (ERASURE, "a sensor's certificate", |l| {
        let address = json!(l.blob(b"salted address"));
        l.request("db", "gate").amend(|body| body["data"]["address"] = address.clone());
        l.act(OPERATOR, "enrollment.approved", "db").enroll("db");
        let der =
            l.about(&sensor("db"), "sensor.enrolled")[0]["data"]["certificate"]["der"].clone();
        erase(l, &sensor("db"), l.pick(address, der))
    }),
    (ERASURE, "a command's script", |l| {
        let faulty = l.faulty;
        *l = Ledger::story().before_signing();
        l.faulty = faulty;
        let delivered = l.bodies().find(|body| body["type"] == "output.delivered").unwrap();
        let script = json!(l.blob(crate::builder::SCRIPT.as_ref()));
        let blob = l.pick(delivered["data"]["stdout"].clone(), script);
        erase(l, delivered["subject"].as_str().unwrap(), blob)
    }),
    ("erasure-of-script", "a script of an operator", |l| {
        let of = l.pick("command:c", OPERATOR);
        l.delivered().erase_script(of)
    }),
    ("erasure-of-script", "a certificate in place of a template's script", |l| {
        let der =
            l.about(&sensor("web"), "sensor.enrolled")[0]["data"]["certificate"]["der"].clone();
        l.ready().erase_script("template:greet").spoil(|body| body["data"]["blob"] = der)
    }),
    (NEEDED, "a script that a command waits to run, until it expires", |l| {
        let wait = l.pick(3600, 3599);
        l.requested().wait(wait).erase_script("template:greet")
    }),
    (NEEDED, "a script that another command shares", |l| {
        l.delivered().command("d").if_sound(|l| l.reject("d", "sec")).erase_script("command:c")
    }),
    (NEEDED, "a script that was dispatched, until its sensor is revoked", |l| {
        l.dispatched().wait(7200).if_sound(|l| l.revoke("web")).erase_script("command:c")
    }),
    (NEEDED, "a script whose output awaits release", |l| {
        l.executed().if_sound(|l| l.withhold("c", "sec")).erase_script("command:c")
    }),
    ("template-has-script", "a command from an erased template", |l| {
        l.ready().if_faulty(|l| l.erase_script("template:greet")).template(2).command("c")
    }),
];

fn export(l: &mut Ledger, data: Value) -> &mut Ledger {
    l.add(ADMIN, "export.created", LEDGER, data)
}

fn erase<'a>(l: &'a mut Ledger, of: &str, blob: Value) -> &'a mut Ledger {
    l.add(ADMIN, "blob.erased", LEDGER, json!({"blob": blob, "of": of}))
}

#[test]
fn each_broken_rule_of_evidence_is_named() {
    super::check(CASES);
}
