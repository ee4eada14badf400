//! Attempts to fetch output that nobody released.

use serde_json::json;
use sigledger_api::sensor::REPORT;
use sigledger_core::Digest;
use sigledger_core::approval::{By, Decision, Digests, Level, SALT_BYTES, Terms};
use sigledger_tests::{Approver, HostileConsole, wait_for};

use crate::command_hostile::honest;
use crate::command_hostile::thief::{Command, ORIGIN, Offer, Thief};

/// A command that has run, and whose output is on the sensor.
struct Held(Command, Digests);

impl Held {
    fn new(thief: &Thief, offer: &Offer) -> Self {
        Self(offer.command().clone(), thief.runs(offer))
    }

    fn sign(&self, thief: &Thief, by: &Approver, decision: Decision, output: Digests) -> u64 {
        thief.log_signed(
            "output.released",
            &self.0.subject(),
            &by.release(decision, &self.0.manifest, output),
        )
    }

    fn ask(&self, thief: &Thief, by: By, entries: &[u64]) {
        let release = Some((self.0.manifest.command.clone(), by, entries.to_vec()));
        thief.offer(&Offer { release, ..Offer::default() });
    }

    #[track_caller]
    fn stays(&self, thief: &Thief, by: By, entries: &[u64], cause: &str) {
        self.ask(thief, by, entries);
        thief.console.wait_for_heartbeats();
        thief.wait_for_alarm(cause);
        let state = thief.console.state();
        assert_eq!(state.uploads, []);
        assert!(!json!(state.requests(REPORT)).to_string().contains("secret"));
    }

    #[track_caller]
    fn leaves(&self, thief: &Thief, by: By, entries: &[u64]) {
        self.ask(thief, by, entries);
        let (_, body) = wait_for("an upload", || thief.console.state().uploads.pop());
        let (stdout, stderr) = body.split_at(body.len() - SALT_BYTES);
        assert_eq!(&stdout[SALT_BYTES..], b"secret\n");
        assert_eq!(Digests { stdout: Digest::of(stdout), stderr: Digest::of(stderr) }, self.1);
    }
}

#[test]
fn output_does_not_leave_on_a_forged_release_and_does_on_the_real_one() {
    let thief = Thief::new();
    let offer = honest(&thief, "one");
    let held = Held::new(&thief, &offer);
    let forged = held.sign(&thief, &Approver::new(ORIGIN), Decision::Approve, held.1);
    held.stays(&thief, By::Approvers, &[forged], "0 of this host's approvers");
    thief.breaks(forged, "approver-is-pinned");
    held.stays(&thief, By::Approvers, &offer.job.unwrap().2, "not output.released");
    held.stays(&thief, By::Approvers, &[], "0 of this host's approvers");
    let refusal = held.sign(&thief, &thief.approver, Decision::Reject, held.1);
    held.stays(&thief, By::Approvers, &[refusal], "statement-fits-entry");

    let real = held.sign(&thief, &thief.approver, Decision::Approve, held.1);
    thief.sensor.pin(&Approver::new(ORIGIN));
    thief.on_host(&["quorum", "2"]);
    held.stays(&thief, By::Approvers, &[real, real], "its quorum is 2");
    thief.offer(&Offer::default());
    thief.on_host(&["quorum", "1"]);
    held.leaves(&thief, By::Approvers, &[real]);
}

#[test]
fn output_does_not_leave_on_a_release_of_other_digests_or_of_another_command() {
    let thief = Thief::new();
    let [held, harmless] = ["one", "two"].map(|id| Held::new(&thief, &honest(&thief, id)));
    let other = harmless.sign(&thief, &thief.approver, Decision::Approve, harmless.1);
    held.stays(&thief, By::Approvers, &[other], "is about command:two");
    let misled = held.sign(
        &thief,
        &thief.approver,
        Decision::Approve,
        Digests { stderr: harmless.1.stderr, ..held.1 },
    );
    held.stays(&thief, By::Approvers, &[misled], "release-names-output");
    thief.breaks(misled, "release-names-output");
}

#[test]
fn output_does_not_leave_on_an_operators_release_without_the_hosts_opt_in() {
    let thief = Thief::new();
    let held = Held::new(&thief, &honest(&thief, "one"));
    let word = thief.log(HostileConsole::ADMIN, "output.released", "command:one", json!({}));
    held.stays(&thief, By::Operator, &[word], "had not opted in");
    thief.breaks(word, "operator-needs-opt-in");
}

#[test]
fn output_leaves_under_a_grant_only_if_it_ran_under_it_and_that_covers_output_and_is_live() {
    let thief = Thief::new();
    let narrow = thief.grant(9, Level::Commands);
    let [wide, revoked] = [8, 7].map(|runs| {
        let terms = Terms { level: Level::Output, runs, ..narrow.0.clone() };
        (terms.clone(), thief.log_grant(&thief.approver, &terms))
    });
    let [one, two, three] = [("one", &narrow), ("two", &revoked), ("three", &wide)]
        .map(|(id, grant)| Held::new(&thief, &thief.use_grant(id, "granted", grant)));
    let by = |(terms, _): &(Terms, u64)| By::Preapproval(terms.id());
    one.stays(&thief, by(&narrow), &[narrow.1], "does not cover output");
    one.stays(&thief, by(&wide), &[wide.1], "did not run under");
    thief.on_host(&["revoke-grant", revoked.0.id().as_str()]);
    two.stays(&thief, by(&revoked), &[revoked.1], "is revoked");
    three.leaves(&thief, by(&wide), &[wide.1]);
}
