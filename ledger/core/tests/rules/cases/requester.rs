//! The rule that nobody approves their own command, and what turning signing on does to commands.
//! The requester is always `operator`.

use serde_json::json;
use sigledger_core::approval::{Basis, By};
use sigledger_core::status::CommandStatus;
use sigledger_core::{Entry, Id, State, rules};

use super::Case;
use crate::builder::signing::key_of;
use crate::builder::{ADMIN, Ledger, OPERATOR, id};
use crate::judge;

const RULE: &str = "requester-does-not-approve";
/// The requester's signing key.
const OWN: &str = "key of operator";

pub(super) const CASES: &[Case] = &[
    (RULE, "an approval by the requester's key", |l| {
        let key = l.pick("sec", OWN);
        l.own_command().approve("c", key)
    }),
    (RULE, "an approval by a key that the requester has removed", |l| {
        let key = l.pick("sec", OWN);
        l.own_command().remove_key(OWN).approve("c", key)
    }),
    (RULE, "an approval by the requester's key while signing is off", |l| {
        let key = l.pick("sec", OWN);
        l.ready().pin_approver("web", OWN).command("c");
        l.first_key().approve("c", key)
    }),
    (RULE, "an approval of a command that the approver's API key requested", |l| {
        let key = l.pick("sec", OWN);
        l.api_key("ci", "operator", json!({})).own_key();
        let by_key = |body: &mut serde_json::Value| body["actor"] = json!("api_key:ci");
        l.signed_action(&["operator"], |l| l.command("c").amend(by_key)).approve("c", key)
    }),
    (RULE, "an approval on a host that has not opted in", |l| {
        l.own_command().if_sound(|l| l.self_approval(true)).approve("c", OWN)
    }),
    (RULE, "an approval after a takeover of a host that had opted in", |l| {
        l.self_approval(true).replaced().own_command();
        l.if_sound(|l| l.self_approval(true)).approve("c", OWN)
    }),
    (RULE, "a release by the requester's key", |l| {
        let key = l.pick("sec", OWN);
        l.own_command().run_approved().release("c", key)
    }),
    (RULE, "the requester's approval as an operator", |l| {
        let by = l.pick("admin", "operator");
        l.own_command().quorum(1, true).signed_word("command.approved", by)
    }),
    (RULE, "another operator's approval that the requester signs", |l| {
        let (signer, key) = (l.pick("second", "operator"), key_of("second"));
        l.operator(ADMIN, "second", "admin").own_command().quorum(1, true);
        l.signed_action(&["second", "admin"], |l| {
            l.add_key("second", &key, json!({"role": "admin"}))
        });
        l.signed_action(&["admin"], |l| l.set_quorum("command_approvals", 2, true));
        l.signed_action(&["admin", signer], |l| {
            l.add(ADMIN, "command.approved", "command:c", json!({}))
        })
    }),
    (RULE, "the requester's release as an operator", |l| {
        l.own_command().quorum(1, true).run_approved().if_sound(|l| l.self_approval(true));
        l.signed_word("output.released", "operator")
    }),
    (RULE, "a dispatch on the requester's approval after the host opted out", |l| {
        l.own_command().self_approval(true).approve("c", OWN);
        l.if_faulty(|l| l.self_approval(false)).dispatch("c", "approvers")
    }),
    (RULE, "a dispatch on the requester's word after the host opted out", |l| {
        l.own_command().quorum(1, true).self_approval(true);
        l.signed_word("command.approved", "operator");
        l.if_faulty(|l| l.self_approval(false)).dispatch("c", "operator")
    }),
    (RULE, "a dispatch on a key that became the requester's after it approved", |l| {
        l.ready()
            .pin_approver("web", OWN)
            .command("c")
            .approve("c", OWN)
            .if_faulty(|l| l.first_key());
        l.dispatch("c", "approvers")
    }),
    (RULE, "a dispatch on the requester's pre-approval", |l| {
        let key = l.pick("sec", OWN);
        let grant = l.own_command().grant(key, json!({})).last_grant();
        l.dispatch("c", &grant)
    }),
    ("delivery-needs-release", "output under the requester's pre-approval", |l| {
        l.own_command().self_approval(true).grant(OWN, json!({"level": "output"}));
        let grant = l.last_grant();
        l.dispatch("c", &grant).execute("c");
        l.if_faulty(|l| l.self_approval(false)).deliver("c", &grant)
    }),
    ("statement-signer", "an opt-in to self-approval that the console signs", |l| {
        l.self_approval(true).misstate("ledger", json!({}))
    }),
    ("claims-count-up", "an old opt-in to self-approval played again", |l| {
        let opt_in = l.size();
        l.self_approval(true).self_approval(false).self_approval(true).replaying(opt_in)
    }),
    ("command-not-expired", "a dispatch on an operator's word from before signing", |l| {
        l.requested().quorum(1, true).word("command.approved", "c");
        l.if_faulty(|l| l.signing_on()).dispatch("c", "operator")
    }),
    ("command-not-expired", "an approval of a request from before signing", |l| {
        l.requested().if_faulty(|l| l.signing_on()).approve("c", "sec")
    }),
    ("delivery-needs-release", "a delivery on an operator's word from before signing", |l| {
        l.executed().quorum(1, true).word("output.released", "c");
        l.if_faulty(|l| l.signing_on()).deliver("c", "operator")
    }),
];

impl Ledger {
    /// Turns signing on, and has the host pin `sec` and the requester's signing key.
    fn own_key(&mut self) -> &mut Self {
        self.ready().pin_approver("web", OWN).signing_on().endorse("operator", &["admin"])
    }

    /// Has the requester add their signing key while signing is off.
    fn first_key(&mut self) -> &mut Self {
        self.signed_action(&["operator"], |l| {
            l.add_key("operator", OWN, json!({})).amend(|body| body["actor"] = json!(OPERATOR))
        })
    }

    fn own_command(&mut self) -> &mut Self {
        self.own_key().signed_action(&["operator"], |l| l.command("c"))
    }

    fn run_approved(&mut self) -> &mut Self {
        self.approve("c", "sec").dispatch("c", "approvers").execute("c")
    }

    /// Adds an operator's decision, which they sign.
    fn signed_word(&mut self, kind: &str, operator: &str) -> &mut Self {
        let actor = format!("operator:{operator}");
        self.signed_action(&[operator], |l| l.add(&actor, kind, "command:c", json!({})))
    }
}

#[test]
fn each_approval_by_a_commands_requester_is_refused() {
    assert_eq!(OWN, key_of("operator"));
    super::check(CASES);
}

#[test]
fn a_dispatch_passes_over_what_the_requester_signed() {
    let mut ledger = Ledger::with_fleet();
    ledger.own_command().grant(OWN, json!({}));
    assert_eq!(basis(&ledger), None);
    let joined = ledger.size();
    assert_eq!(basis(ledger.grant("sec", json!({}))).unwrap().entries, [joined]);
    assert_eq!(basis(ledger.quorum(2, false)), None);
    assert_eq!(basis(ledger.self_approval(true)).unwrap().entries, [joined - 1, joined]);
}

#[test]
fn another_operator_can_decide_once_the_requesters_word_no_longer_counts() {
    let mut ledger = Ledger::with_fleet();
    ledger.own_command().quorum(1, true).self_approval(true);
    ledger.signed_word("command.approved", "operator").self_approval(false);
    assert_eq!(basis(&ledger), None);
    let found = basis(ledger.signed_word("command.approved", "admin")).unwrap();
    assert_eq!((found.by, found.entries), (By::Operator, vec![ledger.size() - 1]));
}

#[test]
fn a_requester_can_reject_and_withhold() {
    let mut ledger = Ledger::with_fleet();
    ledger.own_command();
    assert_eq!(status(ledger.clone().reject("c", OWN)), CommandStatus::Rejected);
    assert_eq!(status(ledger.run_approved().withhold("c", OWN)), CommandStatus::Withheld);
}

#[test]
fn held_output_can_still_be_released_after_signing_is_turned_on() {
    let mut ledger = Ledger::with_fleet();
    ledger.executed().quorum(1, true).word("output.released", "c");
    assert_eq!(status(ledger.signing_on()), CommandStatus::AwaitingRelease);
    assert_eq!(status(ledger.clone().release("c", "sec")), CommandStatus::Released);
    ledger.signed_word("output.released", "admin");
    assert_eq!(status(&ledger), CommandStatus::Released);
}

#[test]
fn the_refusal_says_who_may_approve_instead() {
    let advice = |ledger: &Ledger| {
        let (state, line) = (state(ledger), ledger.clone().approve("c", OWN).lines.pop().unwrap());
        let entry = Entry::read(line.as_bytes(), None).unwrap();
        let refused = rules::apply(Some(state.clone()), &entry, || None).err().unwrap();
        let said = refused.of_entry(&entry, &state, |blob| ledger.blobs.get(&blob).cloned());
        said.refusal().split_once("Nothing was changed. ").unwrap().1.to_owned()
    };
    let mut ledger = Ledger::with_fleet();
    assert_eq!(advice(ledger.own_command()), format!("Ask the approver {}.", id("sec")));
    ledger.signed_action(&["admin"], |l| l.name_approver("sec", "Sam"));
    assert_eq!(advice(ledger.quorum(1, true)), "Ask Sam or another operator.");
    assert!(advice(ledger.quorum(2, false)).contains("`sigledger-sensor self-approval on`"));
}

fn state(ledger: &Ledger) -> State {
    judge::assert_accepted(ledger, "the ledger")
}

fn basis(ledger: &Ledger) -> Option<Basis> {
    let state = state(ledger);
    state.approval_of(state.approvals().command(&command()).unwrap(), ledger.now)
}

fn status(ledger: &Ledger) -> CommandStatus {
    let state = state(ledger);
    state.approvals().command(&command()).unwrap().status(&state, ledger.now)
}

fn command() -> Id {
    "c".parse().unwrap()
}
