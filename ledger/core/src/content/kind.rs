//! The kinds of content that a blob can hold.

use std::fmt;

use serde::Serialize;

/// What the blobs of an entry hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Content {
    /// The name of an operator, an approver or a key, or the address that a sensor asked from.
    Personal,
    /// The output of a command.
    Output,
    /// The script of a command or a template.
    Script,
    /// The certificate of a CA or a sensor.
    Certificate,
    /// A file of a policy pack.
    PolicyFile,
    /// The settings of an identity provider.
    ProviderSettings,
    /// Any other blob. It must be present.
    Other,
}

impl Content {
    /// Whether the content is personal data or output, which evidence and mirrors may leave out.
    pub fn is_private(self) -> bool {
        matches!(self, Self::Personal | Self::Output)
    }
}

impl fmt::Display for Content {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Personal => "personal record",
            Self::Output => "output stream",
            Self::Script => "script",
            Self::Certificate => "certificate",
            Self::PolicyFile => "policy file",
            Self::ProviderSettings => "provider configuration",
            Self::Other => "blob",
        })
    }
}
