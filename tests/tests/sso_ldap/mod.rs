//! Signing in to a real console through a real OpenLDAP.

mod admin;
mod office;
mod sign_in;
mod sync;
mod trust;
