//! Approvers, commands and pre-approvals. Unless a test says otherwise, the sensor is `web`, the
//! approver `sec`, the code-signing key `code`, the template `greet` and the command `c`.

use serde_json::{Value, json};
use sigledger_core::Digest;
use sigledger_core::json::canonical;

use super::{ADMIN, CONSOLE, Ledger, OPERATOR, id, secret, sensor, statement, with};

pub(crate) const SCRIPT: &[u8] = b"echo \"hello $NAME\"\n";
/// A command's standard output. Each output stream starts with 32 bytes of salt.
pub(crate) const STDOUT: &[u8] = b"0123456789abcdef0123456789abcdefhello ok\n";
const STDERR: &[u8] = b"fedcba9876543210fedcba9876543210";

pub(crate) fn program(changes: Value) -> Value {
    let script = Digest::of(SCRIPT);
    let program = json!({"script": script, "interpreter": "/bin/sh", "user": "nobody", "timeout_seconds": 60});
    with(program, changes)
}

/// Helpers that add several entries.
impl Ledger {
    pub(crate) fn ready(&mut self) -> &mut Self {
        self.code_key("code", None).pin_approver("web", "sec").template(1)
    }

    pub(crate) fn requested(&mut self) -> &mut Self {
        self.ready().command("c")
    }

    pub(crate) fn dispatched(&mut self) -> &mut Self {
        self.requested().approve("c", "sec").dispatch("c", "approvers")
    }

    pub(crate) fn executed(&mut self) -> &mut Self {
        self.dispatched().execute("c")
    }

    pub(crate) fn delivered(&mut self) -> &mut Self {
        self.executed().release("c", "sec").deliver("c", "approvers")
    }

    /// Requests a command, and dispatches it under the last pre-approval.
    pub(crate) fn use_grant(&mut self, command: &str) -> &mut Self {
        let grant = self.last_grant();
        self.command(command).dispatch(command, &grant)
    }

    /// Enrolls a second sensor, `db`.
    pub(crate) fn with_db(&mut self) -> &mut Self {
        self.approved("db").enroll("db")
    }

    pub(super) fn every_approval_type(&mut self) -> &mut Self {
        self.delivered()
            .read_output("c")
            .quorum(1, false)
            .name_approver("sec", "Sam")
            .self_approval(true)
            .command("d")
            .reject("d", "sec")
            .grant("sec", json!({}));
        self.use_grant("e").refuse("e").use_grant("f").execute("f").withhold("f", "sec");
        self.revoke_grant("sec").unpin_approver("web", "sec").code_key("next", Some("code"))
    }
}

/// Helpers that add one entry.
impl Ledger {
    pub(crate) fn read_output(&mut self, command: &str) -> &mut Self {
        let read = json!({"stream": sigledger_core::BlobRef::of(STDOUT)});
        self.add(OPERATOR, "output.read", &subject(command), read)
    }

    pub(crate) fn pin_approver(&mut self, host: &str, name: &str) -> &mut Self {
        self.said(host, "approver.pinned", &sensor(host), json!({"key": secret(name).public()}))
    }

    pub(crate) fn unpin_approver(&mut self, host: &str, name: &str) -> &mut Self {
        self.said(host, "approver.unpinned", &sensor(host), json!({"key": secret(name).public()}))
    }

    pub(crate) fn quorum(&mut self, quorum: u32, operator_only: bool) -> &mut Self {
        let fields = json!({"quorum": quorum, "operator_only": operator_only});
        self.said("web", "approver.quorum", &sensor("web"), fields)
            .amend(|body| body["type"] = json!("approver.quorum_set"))
    }

    pub(crate) fn self_approval(&mut self, allowed: bool) -> &mut Self {
        self.said("web", "approver.self_approval", &sensor("web"), json!({"allowed": allowed}))
            .amend(|body| body["type"] = json!("approver.self_approval_set"))
    }

    pub(crate) fn name_approver(&mut self, key: &str, name: &str) -> &mut Self {
        let profile = self.blob(json!({"name": name, "salt": "04"}).to_string().as_bytes());
        let data = json!({"key": secret(key).public(), "profile": profile});
        self.add(ADMIN, "approver.named", &format!("approver:{}", id(key)), data)
    }

    pub(crate) fn code_key(&mut self, name: &str, before: Option<&str>) -> &mut Self {
        let mut data = json!({"key": secret(name).public()});
        if let Some(before) = before {
            data["statements"] = json!([statement(before, "code_key.successor", data.clone())]);
        }
        let actor = if before.is_some() { ADMIN } else { CONSOLE };
        self.add(actor, "code_key.activated", &format!("code_key:{}", id(name)), data)
    }

    pub(crate) fn template(&mut self, version: u64) -> &mut Self {
        let (program, blob) = (program(json!({})), self.blob(SCRIPT));
        let data =
            json!({"version": version, "program": program, "blob": blob, "variables": ["NAME"]});
        self.add(OPERATOR, "template.published", "template:greet", data)
    }

    /// Requests a command from the template. The request expires in an hour.
    pub(crate) fn command(&mut self, command: &str) -> &mut Self {
        let manifest = json!({
            "command": command, "sensor": id("web"), "program": program(json!({})),
            "variables": {"NAME": "ok"}, "expires_at": self.after(3600), "reason": "to greet",
            "template": {"name": "greet", "version": 1},
        });
        let statements = [statement("code", "command.manifest", self.for_host(manifest))];
        let data = json!({"script": self.blob(SCRIPT), "statements": statements});
        self.add(OPERATOR, "command.requested", &subject(command), data)
    }

    /// Records the erasure of [`SCRIPT`]. The blob is kept, as it would be in an older copy.
    pub(crate) fn erase_script(&mut self, of: &str) -> &mut Self {
        let data = json!({"blob": sigledger_core::BlobRef::of(SCRIPT), "of": of});
        self.add(ADMIN, "script.erased", super::LEDGER, data)
    }

    pub(crate) fn approve(&mut self, command: &str, approver: &str) -> &mut Self {
        self.decide("command.approved", command, approver, "approve")
    }

    pub(crate) fn reject(&mut self, command: &str, approver: &str) -> &mut Self {
        self.decide("command.rejected", command, approver, "reject")
    }

    pub(crate) fn release(&mut self, command: &str, approver: &str) -> &mut Self {
        self.decide("output.released", command, approver, "approve")
    }

    pub(crate) fn withhold(&mut self, command: &str, approver: &str) -> &mut Self {
        self.decide("output.withheld", command, approver, "reject")
    }

    /// Adds an operator's decision, which carries no signed statement.
    pub(crate) fn word(&mut self, kind: &str, command: &str) -> &mut Self {
        self.add(OPERATOR, kind, &subject(command), json!({}))
    }

    pub(crate) fn dispatch(&mut self, command: &str, by: &str) -> &mut Self {
        let approval = self.basis(command, "command.approved", by);
        self.add(CONSOLE, "command.dispatched", &subject(command), json!({"approval": approval}))
    }

    /// Reports that the command ran under its last dispatch. If it was never dispatched, the report
    /// names no approver.
    pub(crate) fn execute(&mut self, command: &str) -> &mut Self {
        let dispatch = self.about(&subject(command), "command.dispatched").pop();
        let nobody = json!({"by": "approvers", "entries": []});
        let fields = json!({
            "command": command, "manifest": self.manifest_digest(command), "at": self.now,
            "approval": dispatch.map_or(nobody, |body| body["data"]["approval"].clone()),
            "outcome": "exited", "exit_code": 0, "output": digests(), "truncated": false,
        });
        self.said("web", "command.executed", &subject(command), fields)
    }

    pub(crate) fn refuse(&mut self, command: &str) -> &mut Self {
        let fields = json!({"command": command, "reason": "no such user"});
        self.said("web", "command.refused", &subject(command), fields)
    }

    pub(crate) fn deliver(&mut self, command: &str, by: &str) -> &mut Self {
        let data = json!({
            "release": self.basis(command, "output.released", by), "output": digests(),
            "stdout": self.blob(STDOUT), "stderr": self.blob(STDERR),
        });
        self.add(CONSOLE, "output.delivered", &subject(command), data)
    }

    /// Grants a pre-approval for two runs on the first day, with `changes` to those terms.
    pub(crate) fn grant(&mut self, approver: &str, changes: Value) -> &mut Self {
        let terms = json!({
            "sensor": id("web"), "template": {"name": "greet", "version": 1},
            "program": program(json!({})), "patterns": {"NAME": "[a-z]+"},
            "expires_at": "2026-01-02T00:00:00.000Z", "runs": 2, "level": "commands",
        });
        let terms = with(self.for_host(terms), changes);
        let grant = format!("preapproval:{}", &digest(&terms).to_string()[7..23]);
        let claim = json!({"terms": terms, "at": self.now, "approver": id(approver)});
        self.signed(approver, "preapproval.granted", &grant, "preapproval.grant", claim)
    }

    /// Revokes the last pre-approval.
    pub(crate) fn revoke_grant(&mut self, approver: &str) -> &mut Self {
        let grant = self.last_grant();
        let claim = json!({"preapproval": grant[12..], "sensor": id("web"), "at": self.now});
        self.signed(approver, "preapproval.revoked", &grant, "preapproval.revocation", claim)
    }

    pub(crate) fn revoke_grant_on(&mut self, host: &str) -> &mut Self {
        let grant = self.last_grant();
        let claim = json!({"preapproval": grant[12..], "at": self.now});
        self.said(host, "preapproval.revocation", &grant, claim)
            .amend(|body| body["type"] = json!("preapproval.revoked"))
    }

    /// Returns the subject of the last pre-approval.
    pub(crate) fn last_grant(&self) -> String {
        let granted = self.last(|body| body["type"] == "preapproval.granted");
        granted["subject"].as_str().unwrap().to_owned()
    }

    /// Changes the last entry's claim, and signs it as `signer`. A null value removes a field.
    pub(crate) fn restate(&mut self, signer: &str, changes: Value) -> &mut Self {
        self.amend(|body| {
            let signed = &mut body["data"]["statements"][0];
            let mut claim = with(signed["claim"].take(), changes);
            claim.as_object_mut().unwrap().retain(|_, value| !value.is_null());
            *signed = statement(signer, "", claim);
        })
    }

    /// Calls [`Self::restate`], but only if the ledger is faulty.
    pub(crate) fn misstate(&mut self, signer: &str, changes: Value) -> &mut Self {
        self.if_faulty(|l| l.restate(signer, changes))
    }

    /// If the ledger is faulty, copies the statement of entry `index` into the last entry.
    pub(crate) fn replaying(&mut self, index: u64) -> &mut Self {
        let earlier = self.bodies().nth(index as usize).unwrap();
        self.spoil(|body| body["data"]["statements"] = earlier["data"]["statements"].clone())
    }

    /// If the ledger is faulty, changes the last entry's claim without signing it again.
    pub(crate) fn forge(&mut self, field: &str, value: Value) -> &mut Self {
        self.spoil(|body| body["data"]["statements"][0]["claim"][field] = value)
    }

    fn decide(&mut self, kind: &str, command: &str, approver: &str, decision: &str) -> &mut Self {
        let (claim_kind, about) = match kind.starts_with("output") {
            true => ("output.decision", json!({"output": digests()})),
            false => ("command.decision", json!({"manifest": self.manifest_digest(command)})),
        };
        let claim = json!({
            "command": command, "sensor": self.manifest(command)["sensor"], "decision": decision,
            "at": self.now, "approver": id(approver),
        });
        self.signed(approver, kind, &subject(command), claim_kind, with(claim, about))
    }

    fn signed(
        &mut self,
        approver: &str,
        kind: &str,
        subject: &str,
        claim_kind: &str,
        claim: Value,
    ) -> &mut Self {
        let data = json!({"statements": [statement(approver, claim_kind, claim)]});
        self.add(&format!("approver:{}", id(approver)), kind, subject, data)
    }

    /// Adds an entry that carries the sensor's next signed claim.
    fn said(&mut self, host: &str, kind: &str, subject: &str, fields: Value) -> &mut Self {
        let signer = self.identity(host);
        let actors = [sensor(host), sensor(&signer)];
        let last = self.last(|body| actors.iter().any(|actor| body["actor"] == **actor));
        let last = last["data"]["statements"].as_array().unwrap().last().unwrap();
        let numbered =
            json!({"sensor": id(host), "seq": last["claim"]["seq"].as_u64().unwrap() + 1});
        let data = json!({"statements": [statement(&signer, kind, with(numbered, fields))]});
        self.add(&sensor(host), kind, subject, data)
    }

    /// Lists every decision by `by` as the basis, including decisions that do not count.
    fn basis(&self, command: &str, kind: &str, by: &str) -> Value {
        let mut entries = match by {
            "approvers" | "operator" => self.about(&subject(command), kind),
            grant => self.about(grant, "preapproval.granted"),
        };
        entries.retain(|body| body["data"]["statements"].is_null() == (by == "operator"));
        json!({"by": by, "entries": entries.iter().map(|body| &body["index"]).collect::<Vec<_>>()})
    }

    pub(crate) fn about(&self, subject: &str, kind: &str) -> Vec<Value> {
        self.bodies().filter(|body| body["subject"] == subject && body["type"] == kind).collect()
    }

    fn manifest(&self, command: &str) -> Value {
        self.about(&subject(command), "command.requested")[0]["data"]["statements"][0]["claim"]
            .take()
    }

    fn manifest_digest(&self, command: &str) -> Digest {
        digest(&self.manifest(command))
    }
}

fn subject(command: &str) -> String {
    format!("command:{command}")
}

fn digest(value: &Value) -> Digest {
    Digest::of(canonical(value).as_bytes())
}

fn digests() -> Value {
    json!({"stdout": Digest::of(STDOUT), "stderr": Digest::of(STDERR)})
}
