//! Signing in to a real console, with codes from `oathtool`.
#![allow(clippy::unwrap_used, clippy::panic)]

mod account;
#[path = "../api_http/mod.rs"]
mod api_http;
mod cookies;
mod dependents;
mod factors;
mod keys;
mod leaving;
mod pages;
mod routes;
mod secrets;
mod site;
