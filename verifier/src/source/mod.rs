//! The places where evidence can be kept: a folder, a zip, a receipt's file, a server or a bucket.
//! Each one implements [`Files`](sigledger_replay::Files).

mod archive;
mod bucket;
mod folder;
mod place;
mod receipt;
mod server;

pub use place::Source;
