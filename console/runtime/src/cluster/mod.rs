//! Being one of several consoles on one store. For a lone console, all of this does nothing.

mod accounts;
mod lead;
mod others;

pub use self::accounts::AccountsLock;
pub use self::lead::{campaign, resign, while_leading};
pub use self::others::{ConsoleReport, Others};
