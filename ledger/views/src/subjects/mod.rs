//! Finds the subjects that a user has named, and the entries about them.

mod finder;
mod selector;

pub(crate) use finder::Finder;
pub(crate) use selector::Selector;
