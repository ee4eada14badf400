//! Coordination between consoles that share one store. On a lone console, this module does nothing.

mod accounts;
mod lead;
mod others;

pub use self::accounts::AccountsLock;
pub use self::lead::{campaign, resign, while_leading};
pub use self::others::{ConsoleReport, Others};
