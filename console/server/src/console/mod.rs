//! The console as a whole: it opens the domains, joins their routes, and runs their background jobs.

pub(crate) mod api_docs;
pub(crate) mod control;
pub(crate) mod front;
pub(crate) mod health;
pub(crate) mod locked;
pub(crate) mod metrics;
pub(crate) mod news;
pub(crate) mod openapi;
pub(crate) mod routers;
pub(crate) mod run;
pub(crate) mod state;
#[cfg(test)]
mod tests;
pub(crate) mod unlock_page;
pub(crate) mod upkeep;
