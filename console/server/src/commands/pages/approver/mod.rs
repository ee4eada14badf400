//! The approver's page. Anyone with its link can read one command, and only a signature changes
//! anything.

mod grants;
mod opened;
mod page;
mod signing;

pub(crate) use self::page::{routes, show};
