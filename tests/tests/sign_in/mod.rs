//! Signing in to a real console, with codes from `oathtool`.

mod account;
mod cookies;
mod dependents;
mod factors;
mod forms;
mod keys;
mod leaving;
pub(crate) mod pages;
mod routes;
mod secrets;
pub(crate) mod site;
