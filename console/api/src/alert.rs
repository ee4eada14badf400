//! The API's types for alerts, and for the channels that deliver them.

use std::fmt;
use std::str::FromStr;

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

/// Declares an enum whose values are written as the same words in JSON, in flags and in pages.
macro_rules! words {
    ($(#[doc = $doc:tt])+ $name:ident { $(#[doc = $about:tt] $value:ident = $word:tt,)+ }) => {
        $(#[doc = $doc])+
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
        pub enum $name {
            $(#[doc = $about] #[serde(rename = $word)] $value,)+
        }

        impl $name {
            /// Every value, in order.
            pub const ALL: &[Self] = &[$(Self::$value),+];

            /// The value's word.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$value => $word,)+
                }
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.name())
            }
        }

        impl FromStr for $name {
            type Err = String;

            fn from_str(text: &str) -> Result<Self, String> {
                let word = text.trim().to_ascii_lowercase().replace('-', "_");
                let found = Self::ALL.iter().find(|value| value.name() == word);
                found.copied().ok_or_else(|| format!("expected one of {}", [$($word),+].join(", ")))
            }
        }
    };
}

words! {
    /// How urgent an alert is.
    Severity {
        /// Nothing need be wrong. Only notices have this severity.
        Info = "info",
        /// Something has happened, or will stop working unless someone acts.
        Warning = "warning",
        /// A key may be in the wrong hands, the history is in doubt, or the whole fleet is affected.
        Critical = "critical",
    }
}

words! {
    /// The code of a notice, which is sent to the channels that ask for it and is never listed.
    Notice {
        /// Someone has become an admin.
        NewAdmin = "new_admin",
        /// A request to enroll or a command waits for approval.
        RequestWaiting = "request_waiting",
        /// A command's output waits for its release.
        OutputWaiting = "output_waiting",
        /// A sensor is offline.
        SensorOffline = "sensor_offline",
    }
}

words! {
    /// What receives a channel's messages.
    ChannelKind {
        /// A program that reads sigledger's own signed JSON.
        Webhook = "webhook",
        /// An incoming webhook of Slack.
        Slack = "slack",
        /// A Workflows webhook of Microsoft Teams.
        Teams = "teams",
        /// PagerDuty's Events API v2.
        PagerDuty = "pagerduty",
        /// A mail server.
        Mail = "mail",
    }
}

/// An item of `GET /api/v1/channels`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ChannelView {
    /// The name. `webhook`, `mail` and `forwarding` are set by flags of `serve`.
    pub name: String,
    /// What receives its alerts. `forwarding` has none, because it is sent entries.
    pub kind: Option<ChannelKind>,
    /// The least severity that it is sent.
    pub min_severity: Option<Severity>,
    /// The notices that it is sent whatever their severity.
    #[serde(default)]
    pub also: Vec<Notice>,
    /// How many seconds without a new alert end a burst.
    pub burst_seconds: Option<u64>,
    /// Whether an admin can change and remove it, which is so unless flags set it.
    #[serde(default)]
    pub editable: bool,
    /// For an admin, where it leads. Of a URL, only the scheme, host and port are given.
    pub destination: Option<String>,
    /// When it last delivered, if it has since the console started. A test does not count.
    pub delivered_at: Option<Timestamp>,
    /// Why its last delivery failed, if it did.
    pub error: Option<String>,
}

/// The body of `POST /api/v1/channels`.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewChannel {
    /// The name, which is stored in lower case.
    pub name: Id,
    /// What receives its messages.
    pub kind: ChannelKind,
    /// Where it leads, and what it is sent.
    pub settings: ChannelSettings,
}

/// A channel's settings. In a change, a setting that is left out stays as it is, and an empty text
/// clears one.
#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ChannelSettings {
    /// The least severity to send. The default is `warning`.
    pub min_severity: Option<Severity>,
    /// The notices to send whatever their severity.
    pub also: Option<Vec<Notice>>,
    /// How many seconds without a new alert end a burst, from 1 to 300. The default is 2.
    pub burst_seconds: Option<u64>,
    /// The webhook's address, PagerDuty's endpoint, or the mail server. It is never shown again.
    pub url: Option<String>,
    /// The webhook's `whsec_` secret, PagerDuty's routing key, or the mail server's password.
    pub secret: Option<String>,
    /// For mail, the name to sign in with.
    pub user: Option<String>,
    /// For mail, the sender.
    pub from: Option<String>,
    /// For mail, the recipients.
    pub to: Option<Vec<String>>,
    /// For mail, the host name to greet the server with.
    pub hello: Option<String>,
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
