//! The console as a whole: it opens the domains, joins their routes, and runs their background jobs.

mod api_docs;
pub(crate) mod control;
mod front;
mod health;
mod latch;
mod locked;
mod metrics;
pub(crate) mod news;
mod openapi;
pub(crate) mod routers;
pub(crate) mod run;
pub(crate) mod state;
#[cfg(test)]
mod tests;
mod unlock_page;
pub(crate) mod upkeep;
