//! The API's types for alerts, and for the channels that deliver them.

use serde::{Deserialize, Serialize};
use sigledger_core::{Id, Subject, Timestamp};
use utoipa::{IntoParams, ToSchema};

/// Something that is wrong, or soon will be.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Finding {
    /// What it is, for programs. It is stable.
    pub code: String,
    /// What it is about.
    pub subject: Subject,
    /// What it is and what to do, for people.
    pub detail: String,
}

/// An item of `GET /api/v1/alerts`: a finding, from when it began until it ends.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Alert {
    /// The id. Later alerts have higher ones.
    pub id: Id,
    /// What was found.
    #[serde(flatten)]
    pub finding: Finding,
    /// How urgent it is.
    pub severity: Severity,
    /// When it began.
    pub raised_at: Timestamp,
    /// When it ended.
    pub ended_at: Option<Timestamp>,
    /// The index of its `alert.acknowledged` entry.
    pub acknowledged: Option<u64>,
}

/// How urgent an alert is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Severity {
    /// Something has happened, or will stop working unless someone acts.
    Warning,
    /// A key may be in the wrong hands, the history is in doubt, or the whole fleet is affected.
    Critical,
}

impl std::fmt::Display for Severity {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Warning => "warning",
            Self::Critical => "critical",
        })
    }
}

/// An item of `GET /api/v1/channels`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ChannelView {
    /// `webhook`, `mail` or `forwarding`.
    pub name: String,
    /// For an admin, where it leads. Of a URL, only the scheme, host and port are given.
    pub destination: Option<String>,
    /// When it last delivered, if it has since the console started. A test does not count.
    pub delivered_at: Option<Timestamp>,
    /// Why its last delivery failed, if it did.
    pub error: Option<String>,
}

/// The query of `GET /api/v1/alerts`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct AlertQuery {
    /// Also those that have been acknowledged, or have ended in the last 30 days.
    pub all: Option<bool>,
    /// The `next` of the page before.
    pub cursor: Option<String>,
    /// The most items to return, from 1 to 1000. The default is 100.
    pub limit: Option<usize>,
}
