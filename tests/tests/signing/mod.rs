//! Operators' signatures.

mod api;
mod grants;
mod rescue;
mod waiting;
