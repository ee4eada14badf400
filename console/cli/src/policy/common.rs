//! The API path and the argument parser that the policy commands share.

use clap::builder::RangedU64ValueParser;
use sigledger_core::json::MAX_NUMBER;

pub(super) const POLICIES: &str = "/api/v1/policies";

/// Reads a version number that an entry can hold.
pub(super) fn version() -> RangedU64ValueParser {
    RangedU64ValueParser::new().range(1..=MAX_NUMBER)
}
