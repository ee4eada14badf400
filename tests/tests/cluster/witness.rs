//! The requests to a witness and a timestamp authority, which the consoles share one quota for.

use sigledger_tests::{Postgres, wait_until};

use crate::cluster::init;
use crate::witness::pace::{correcting_witness, requests};
use crate::witness::timestamps::authority::{Authority, P256};
use crate::witness::timestamps::{served, stamps, wait_for_stamp};

#[test]
fn the_interval_holds_when_another_console_takes_the_lead() {
    let database = Postgres::shared();
    let [mut first, mut second] = init(&[&database]);
    let (server, policy) = correcting_witness(&first);
    let authority = Authority::new(P256, P256);
    let (tsa, roots) = (authority.serve(), authority.roots_file());
    let flags = ["--witness-policy", &policy, "--witness-interval", "1h"];
    let flags = [flags, ["--tsa-url", &tsa.url, "--tsa-roots", &roots]].concat();
    first.serve(&flags);
    assert_eq!(requests(&server), ["old 0"]);
    let stamped = wait_for_stamp(&first);
    second.serve(&flags);
    assert_eq!(served(&second), stamped);
    first.stop();
    wait_until("the second to lead", || second.logs().contains("runs the background jobs"));
    // An export waits some seconds for the witness, which is time enough to ask it.
    let export = second.export();
    assert_eq!(server.take().len(), 0);
    assert_eq!(stamps(&second, export, &authority)["authorities"][0]["count"], 2);
    assert_eq!(tsa.take().len(), 2);
}
