//! The overview page, and the summary of the fleet that it shows.

pub(crate) mod pages;
mod routes;
pub(crate) mod summary;

pub(crate) use self::routes::routes;
