//! The rollback guard: the newest checkpoint, kept where restoring the store does not bring an older one.

mod checks;
mod files;

pub use self::checks::{findings, follow, hold_against, keep, keep_stop, report};
pub use self::files::{Guard, remembered_origin};
