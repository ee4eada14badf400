//! The values of `--output`.

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(super) enum Output {
    Text,
    Json,
}
