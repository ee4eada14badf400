//! The channels that deliver alerts, and the flags that set them up.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use clap::Args;

use crate::alerts::mail::{Mail, MailArgs};
use crate::alerts::webhook::{Webhook, WebhookArgs};

#[derive(Args)]
#[command(next_help_heading = "Alerts")]
pub(crate) struct NotifyArgs {
    #[command(flatten)]
    webhook: WebhookArgs,
    #[command(flatten)]
    mail: MailArgs,
    /// PEM certificates to trust for the webhook and the mail server, besides the system's
    #[arg(long, env = "SIGLEDGER_NOTIFY_CA_FILE", value_name = "FILE")]
    notify_ca_file: Option<PathBuf>,
}

#[derive(Clone)]
pub(crate) enum Channel {
    Webhook(Arc<Webhook>),
    Mail(Arc<Mail>),
}

impl Channel {
    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::Webhook(_) => "webhook",
            Self::Mail(_) => "mail",
        }
    }

    /// Describes where the channel delivers to, without any secret.
    pub(crate) fn destination(&self) -> String {
        match self {
            Self::Webhook(webhook) => webhook.destination(),
            Self::Mail(mail) => mail.destination(),
        }
    }

    pub(crate) async fn test(&self, origin: &str) -> Result<()> {
        match self {
            Self::Webhook(webhook) => webhook.test(origin).await,
            Self::Mail(mail) => mail.test(origin).await,
        }
    }
}

impl NotifyArgs {
    pub(crate) fn channels(&self) -> Result<Vec<Channel>> {
        let roots = self.notify_ca_file.as_deref().map(sigledger_runtime::files::certificates);
        let roots = roots.transpose()?.unwrap_or_default();
        let webhook = self.webhook.open(&roots)?.map(Arc::new).map(Channel::Webhook);
        Ok(webhook
            .into_iter()
            .chain(self.mail.open(&roots)?.map(Arc::new).map(Channel::Mail))
            .collect())
    }
}
