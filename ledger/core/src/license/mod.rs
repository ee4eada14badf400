//! The vendor's key, and the licenses that it signs. A license limits new enrollments and the
//! granting of roles, and nothing else.
//!
//! A license's *phase* is `valid` before `valid_until`, even before `valid_from`. It is then
//! `grace` until `grace_until`, and `expired` from then on.

mod bundle;
mod events;
mod rules;
mod state;

pub use bundle::{LicenseId, Phase, Terms, open_bundle, sign_bundle};
pub use events::{LicenseImported, LicenseKeyPinned, LicenseLapsed, check_enrollment};
pub use rules::*;
pub use state::Licensing;

event_types! {
    LicenseKeyPinned = "license_key.pinned" about "license_key";
    LicenseImported = "license.imported" about "license";
    LicenseLapsed = "license.lapsed" about "license";
}
