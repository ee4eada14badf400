//! The rules for entries about the ledger itself.

use serde_json::json;
use sigledger_core::PublicKey;

use super::{Case, restart};
use crate::builder::{CONSOLE, DAY, Ledger, ORIGIN, secret};

pub(super) const CASES: &[Case] = &[
    ("genesis-first", "another type first", |l| {
        if restart(l).faulty { l } else { l.genesis(json!({})) }.operator(CONSOLE, "a", "admin")
    }),
    ("genesis-first", "a second start", |l| if l.faulty { l.genesis(json!({})) } else { l }),
    ("key-names-origin", "another origin", |l| {
        let origin = l.pick(ORIGIN, "example.com/other");
        restart(l).genesis(json!({"origin": origin}))
    }),
    ("keys-are-separate", "one key for both", |l| recovery(l, secret("ledger").public())),
    ("key-is-strong", "a recovery key of small order", |l| recovery(l, PublicKey([0; 32]))),
    ("setting-in-range", "stale after offline", |l| {
        l.set(json!({"stale_seconds": l.pick(360, 361)}))
    }),
    ("setting-in-range", "recommended after an earlier entry's due", |l| {
        let recommended = json!({"renewal_recommended_seconds": l.pick(60, 59)});
        l.set(json!({"renewal_due_seconds": 60})).set(recommended)
    }),
    ("event-data", "an unknown setting", |l| l.set(l.pick(json!({}), json!({"colour": 1})))),
];

fn recovery(l: &mut Ledger, wrong: PublicKey) -> &mut Ledger {
    let key = l.pick(secret("recovery").public(), wrong);
    restart(l).genesis(json!({"recovery_key": key}))
}

#[test]
fn each_broken_rule_of_the_ledger_is_named() {
    super::check(CASES);
}

#[test]
fn each_setting_is_refused_just_outside_its_limits() {
    for (names, least, most) in [
        (&["certificate_seconds"][..], 5, 398 * DAY),
        (&["renewal_due_seconds", "renewal_recommended_seconds"], 1, 398 * DAY),
        (&["recovery_seconds"], 1, 730 * DAY),
        (&["stale_seconds", "offline_seconds"], 1, 30 * DAY),
        (&["max_skew_seconds"], 1, DAY),
        (&["requests_per_address", "requests_per_fingerprint", "queue_limit"], 1, 1_000_000),
    ] {
        for name in names {
            for (right, wrong) in [(least, least - 1), (most, most + 1)] {
                super::check_one("setting-in-range", &format!("{name} of {wrong}"), |l| {
                    l.set(names.iter().map(|name| (*name, right)).collect())
                        .spoil(|body| body["data"][name] = json!(wrong))
                });
            }
        }
    }
}
