//! The ways in which directories say that an account is locked or disabled.
//!
//! The console reads these attributes and checks them itself. In a search filter, an attribute that
//! the directory does not know would make the search match nobody.

use sigledger_core::Timestamp;

/// The attribute that OpenLDAP's password policy sets when an admin, or a run of wrong passwords,
/// locks an account.
pub(crate) const LOCKED_AT: &str = "pwdAccountLockedTime";

/// Every attribute that [`closes_account`] knows.
pub(crate) const ATTRIBUTES: [&str; 5] =
    [LOCKED_AT, "nsAccountLock", "userAccountControl", "accountExpires", "shadowExpire"];

/// The bit of `userAccountControl` that Active Directory sets for a disabled account.
const ACCOUNT_DISABLED: u64 = 2;
/// Active Directory counts time from 1601, in units of 100 ns.
const MILLIS_FROM_1601_TO_1970: u64 = 11_644_473_600_000;
const MILLIS_PER_DAY: u64 = 86_400_000;

/// Whether this value of one of the [`ATTRIBUTES`] keeps its account from being used at `now`.
pub(crate) fn closes_account(attribute: &str, value: &str, now: Timestamp) -> bool {
    // Both kinds of expiry use zero, or a negative number, for "never".
    let number = value.trim().parse::<u64>().ok().filter(|number| *number > 0);
    match attribute {
        "nsAccountLock" => value.trim().eq_ignore_ascii_case("true"),
        "userAccountControl" => number.is_some_and(|flags| flags & ACCOUNT_DISABLED != 0),
        "accountExpires" => {
            number.is_some_and(|end| end / 10_000 <= now.millis() + MILLIS_FROM_1601_TO_1970)
        }
        "shadowExpire" => number.is_some_and(|day| day <= now.millis() / MILLIS_PER_DAY),
        _ => attribute == LOCKED_AT,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_values_that_mean_locked_or_disabled_close_an_account() {
        let now: Timestamp = "2026-01-01T00:00:00.000Z".parse().unwrap();
        for (attribute, closed, open) in [
            (LOCKED_AT, &["000001010000Z", "20251231000000Z"][..], &[][..]),
            ("nsAccountLock", &["TRUE", "true"], &["false"]),
            ("userAccountControl", &["514", "66050"], &["512", "66048"]),
            ("accountExpires", &["134116992000000000"], &["0", "134116992010000000"]),
            ("accountExpires", &["1"], &["9223372036854775807"]),
            ("shadowExpire", &["1", "20454"], &["-1", "0", "20455"]),
        ] {
            assert!(
                closed.iter().all(|value| closes_account(attribute, value, now)),
                "{attribute}"
            );
            assert!(!open.iter().any(|value| closes_account(attribute, value, now)), "{attribute}");
        }
    }
}
