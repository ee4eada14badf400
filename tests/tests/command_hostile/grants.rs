//! What a hostile console can get out of a real pre-approval.

use sigledger_core::approval::{Level, Terms};
use sigledger_tests::Approver;

use crate::command_hostile::thief::{ORIGIN, Offer, Thief};

#[test]
fn a_spent_grant_runs_nothing_even_if_it_is_logged_again() {
    let mut thief = Thief::new();
    let grant = thief.grant(2, Level::Commands);
    for id in ["one", "two"] {
        thief.runs(&thief.use_grant(id, "granted", &grant));
        thief.restart();
    }
    let third = thief.use_grant("three", "granted", &grant);
    thief.is_refused(&third, "is spent");
    thief.breaks(third.dispatch(), "preapproval-has-runs");
    let again = (grant.0.clone(), thief.log_grant(&thief.approver, &grant.0));
    thief.is_refused(&thief.use_grant("four", "granted", &again), "is spent");
    assert_eq!(thief.ran(), "granted granted");
}

#[test]
fn a_revoked_grant_runs_nothing_even_if_the_revocation_is_then_left_out() {
    for on_host in [true, false] {
        let mut thief = Thief::new();
        let grant @ (terms, _) = &thief.grant(9, Level::Commands);
        thief.runs(&thief.use_grant("one", "granted", grant));
        if on_host {
            thief.on_host(&["revoke-grant", terms.id().as_str()]);
        } else {
            let subject = format!("preapproval:{}", terms.id());
            let entry =
                thief.log_signed("preapproval.revoked", &subject, &thief.approver.revoke(terms));
            thief.offer(&Offer { revocations: vec![entry], ..Offer::default() });
            thief.console.wait_for_heartbeats();
            thief.offer(&Offer::default());
        }
        thief.restart();
        let offer = thief.use_grant("two", "granted", grant);
        thief.is_refused(&offer, "is revoked");
        thief.breaks(offer.dispatch(), "preapproval-is-live");
    }
}

#[test]
fn a_grant_covers_only_its_own_script_terms_time_and_signers() {
    let thief = Thief::new();
    let grant @ (terms, entry) = &thief.grant(9, Level::Commands);
    let other = thief.use_grant("one", "evil", grant);
    thief.is_refused(&other, "preapproval-covers-command");
    thief.breaks(other.command().request, "command-fits-template");

    let wider = Terms { runs: 1000, ..terms.clone() };
    thief.is_refused(&thief.use_grant("two", "granted", &(wider.clone(), *entry)), "other terms");
    let forged = (wider.clone(), thief.log_grant(&Approver::new(ORIGIN), &wider));
    thief.is_refused(&thief.use_grant("three", "granted", &forged), "0 of this host's approvers");
    let past = Terms { expires_at: sigledger_host::now(), ..terms.clone() };
    let expired = (past.clone(), thief.log_grant(&thief.approver, &past));
    thief.is_refused(&thief.use_grant("four", "granted", &expired), "expired");

    thief.sensor.pin(&Approver::new(ORIGIN));
    thief.on_host(&["quorum", "2"]);
    thief.is_refused(&thief.use_grant("five", "granted", grant), "its quorum is 2");
}
