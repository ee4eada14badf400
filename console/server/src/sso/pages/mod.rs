//! The pages for managing identity providers.

mod form;
mod grants;
mod providers;

pub(crate) use self::providers::routes;
