//! The monitor, which follows a live ledger. Each poll replays the new entries, and adds them to a
//! local mirror.

mod config;
mod folder;
mod follow;
mod mirror;
mod notice;
mod remote;
mod restricted;
mod tiles;
mod timestamps;
mod violation;
mod webhook;
mod witnesses;

pub(crate) use config::Config;
pub(crate) use follow::{Monitor, Progress};
pub(crate) use webhook::Webhook;
