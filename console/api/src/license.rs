//! The API's types for the license and for correcting the clock.

use serde::{Deserialize, Serialize};
use sigledger_core::json::{self, Json};
use sigledger_core::license::Terms;
use sigledger_core::{PublicKey, Reason, status};
use utoipa::ToSchema;

use crate::alert::Finding;

/// Parses the text of a license file into the body of `POST /api/v1/license`. The error says what
/// is wrong with the text.
pub fn read_bundle(text: &str) -> Result<Json, String> {
    match text.trim_end_matches(['\0', '\x1a']).trim() {
        "" => Err("it is empty".into()),
        text => json::parse_input(text.as_bytes())
            .and_then(|bundle| json::typed(&bundle))
            .map_err(|error| error.to_string()),
    }
}

/// The body of `POST /api/v1/license/key`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewVendorKey {
    /// The vendor's public key. It can be pinned once, for good.
    pub key: PublicKey,
}

/// The answer to `GET /api/v1/license`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct LicenseStatus {
    /// `unlimited` (there is no vendor key), `missing` (there is one, and no license), `valid`,
    /// `grace` or `expired`.
    #[schema(value_type = String)]
    pub status: status::LicenseStatus,
    /// What a license's `console_id` must be, if it has one: the ledger's origin.
    pub console_id: String,
    /// The vendor's public key.
    pub vendor_key: Option<PublicKey>,
    /// How many sensors are enrolled.
    pub nodes_used: u64,
    /// How many may be, or null for no limit.
    pub nodes_allowed: Option<u64>,
    /// The license in force.
    pub license: Option<Terms>,
    /// The alerts about the license and the clock.
    pub alerts: Vec<Finding>,
}

/// The body of `POST /api/v1/clock/correct`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ClockCorrection {
    /// What happened.
    pub reason: Reason,
}
