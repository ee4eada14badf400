//! A signing key that has ended approves nothing, though its host still pins it.

use serde_json::json;
use sigledger_core::status::{CommandStatus, PreapprovalStatus};

use super::Case;
use crate::builder::{ADMIN, Ledger, id};
use crate::judge;

const RULE: &str = "signing-key-is-live";
/// The signing key of an admin who requests no command.
const BOBS: &str = "key of bob";

pub(super) const CASES: &[Case] = &[
    (RULE, "an approval by a removed key", |l| l.for_bob().stolen().approve("c", BOBS)),
    (RULE, "an approval by the key of a disabled operator", |l| {
        l.for_bob().if_faulty(|l| l.add(ADMIN, "operator.disabled", "operator:bob", json!({})));
        l.approve("c", BOBS)
    }),
    (RULE, "a release by a removed key", |l| l.for_bob().run_by_bob().stolen().release("c", BOBS)),
    (RULE, "a pre-approval by a removed key", |l| l.for_bob().stolen().grant(BOBS, json!({}))),
    ("dispatch-needs-approval", "an approval whose key was then removed", |l| {
        l.for_bob().approve("c", BOBS).stolen().dispatch("c", "approvers")
    }),
    ("dispatch-needs-approval", "a pre-approval whose key was then removed", |l| {
        let grant = l.for_bob().grant(BOBS, json!({})).last_grant();
        l.stolen().dispatch("c", &grant)
    }),
    ("dispatch-needs-approval", "an operator's approval whose key was then removed", |l| {
        l.for_bob().quorum(1, true).approved_as_operator("bob").stolen().dispatch("c", "operator")
    }),
    ("delivery-needs-release", "a release whose key was then removed", |l| {
        l.for_bob().run_by_bob().release("c", BOBS).stolen().deliver("c", "approvers")
    }),
    ("delivery-needs-release", "output under a pre-approval whose key was then removed", |l| {
        let grant = l.for_bob().grant(BOBS, json!({"level": "output"})).last_grant();
        l.dispatch("c", &grant).execute("c").stolen().deliver("c", &grant)
    }),
];

impl Ledger {
    /// Has the host pin `sec` and Bob's signing key, and `operator` request a command.
    fn for_bob(&mut self) -> &mut Self {
        self.ready().pin_approver("web", BOBS).two_admins().endorse("operator", &["admin"]);
        self.signed_action(&["operator"], |l| l.command("c"))
    }

    fn run_by_bob(&mut self) -> &mut Self {
        self.approve("c", BOBS).dispatch("c", "approvers").execute("c")
    }

    fn approved_as_operator(&mut self, operator: &str) -> &mut Self {
        let actor = format!("operator:{operator}");
        self.signed_action(&[operator], |l| {
            l.add(&actor, "command.approved", "command:c", json!({}))
        })
    }

    fn stolen(&mut self) -> &mut Self {
        self.if_faulty(|l| l.remove_key(BOBS))
    }
}

#[test]
fn each_use_of_an_ended_key_as_an_approver_is_refused() {
    super::check(CASES);
}

#[test]
fn what_an_ended_key_approved_waits_for_someone_else() {
    let mut ledger = Ledger::with_fleet();
    let grant = ledger.for_bob().approve("c", BOBS).grant(BOBS, json!({})).last_grant();
    ledger.quorum(1, true).approved_as_operator("bob").remove_key(BOBS);
    assert_eq!(status(&ledger), CommandStatus::AwaitingApproval);
    assert_eq!(status(ledger.clone().approve("c", "sec")), CommandStatus::Approved);
    assert_eq!(status(ledger.clone().approved_as_operator("admin")), CommandStatus::Approved);
    assert_eq!(status(ledger.clone().reject("c", BOBS)), CommandStatus::Rejected);

    let state = judge::assert_accepted(&ledger, "the ledger");
    let grant = grant.trim_start_matches("preapproval:").parse().unwrap();
    let found = state.approvals().preapproval(&grant).unwrap().status(&grant, &state, ledger.now);
    assert_ne!(found, PreapprovalStatus::Active);
    let key = id(BOBS).to_string().parse().unwrap();
    assert_eq!(state.sensors_pinning(&key).count(), 1);
    let state = judge::assert_accepted(ledger.unpin_approver("web", BOBS), "the ledger");
    assert_eq!(state.sensors_pinning(&key).count(), 0);
}

fn status(ledger: &Ledger) -> CommandStatus {
    let state = judge::assert_accepted(ledger, "the ledger");
    state.approvals().command(&"c".parse().unwrap()).unwrap().status(&state, ledger.now)
}
