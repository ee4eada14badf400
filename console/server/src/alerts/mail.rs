//! Sends alerts by e-mail. Text from users goes only in the body, which is plain text.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use lettre::message::header::ContentType;
use lettre::message::{Mailbox, Message};
use lettre::transport::smtp::authentication::Credentials;
use lettre::transport::smtp::client::{Certificate, Tls, TlsParameters};
use lettre::{SmtpTransport, Transport};
use reqwest::Url;
use rustls::pki_types::CertificateDer;
use sigledger_api::alert::Alert;
use sigledger_core::text;
use sigledger_host as host;
use sigledger_runtime::files::read_secret;

use super::webhook::TIMEOUT;

#[derive(Args)]
pub(crate) struct MailArgs {
    /// The mail server: smtps://HOST[:465], or smtp://HOST[:587], which must offer STARTTLS unless
    /// it is on loopback and takes no password
    #[arg(long, env = "SIGLEDGER_SMTP_URL", value_name = "URL", requires_all = ["mail_from", "mail_to"])]
    smtp_url: Option<String>,
    /// The name to sign in with
    #[arg(long, env = "SIGLEDGER_SMTP_USER", value_name = "NAME", requires_all = ["smtp_url", "smtp_password_file"])]
    smtp_user: Option<String>,
    /// The file that holds its password
    #[arg(long, env = "SIGLEDGER_SMTP_PASSWORD_FILE", value_name = "FILE", requires = "smtp_user")]
    smtp_password_file: Option<PathBuf>,
    /// The sender of alerts
    #[arg(long, env = "SIGLEDGER_MAIL_FROM", value_name = "ADDRESS", requires = "smtp_url")]
    mail_from: Option<Mailbox>,
    /// Who gets them; repeat it, or use commas
    #[arg(
        long,
        env = "SIGLEDGER_MAIL_TO",
        value_name = "ADDRESS",
        value_delimiter = ',',
        requires = "smtp_url"
    )]
    mail_to: Vec<Mailbox>,
}

pub(crate) struct Mail {
    transport: SmtpTransport,
    server: String,
    from: Mailbox,
    to: Vec<Mailbox>,
}

impl MailArgs {
    pub(crate) fn open(&self, roots: &[CertificateDer<'_>]) -> Result<Option<Mail>> {
        let (Some(url), Some(from)) = (&self.smtp_url, &self.mail_from) else { return Ok(None) };
        let url = Url::parse(url.trim()).ok().filter(|url| {
            matches!(url.scheme(), "smtp" | "smtps")
                && !url.authority().contains('@')
                && url.has_host()
        });
        let url = url.context(
            "--smtp-url is not smtp://HOST[:PORT] or smtps://HOST[:PORT]; a user and a password go \
             in --smtp-user and --smtp-password-file",
        )?;
        let server = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
        let tls = || {
            let mut tls = TlsParameters::builder(server.to_owned());
            for der in roots {
                tls = tls.add_root_certificate(Certificate::from_der(der.to_vec())?);
            }
            tls.build().context("cannot set up TLS for the mail server")
        };
        let (tls, port) = match url.scheme() {
            "smtps" => (Tls::Wrapper(tls()?), 465),
            _ if host::is_loopback(server) && self.smtp_user.is_none() => (Tls::None, 587),
            _ => (Tls::Required(tls()?), 587),
        };
        let mut transport = SmtpTransport::builder_dangerous(server)
            .port(url.port().unwrap_or(port))
            .tls(tls)
            .timeout(Some(TIMEOUT));
        if let (Some(user), Some(file)) = (&self.smtp_user, &self.smtp_password_file) {
            let password = read_secret(file)?.to_string();
            transport = transport.credentials(Credentials::new(user.clone(), password));
        }
        Ok(Some(Mail {
            transport: transport.build(),
            server: format!("{}://{}", url.scheme(), url.authority()),
            from: from.clone(),
            to: self.mail_to.clone(),
        }))
    }
}

impl Mail {
    pub(crate) async fn send(&self, origin: &str, alerts: &[Alert]) -> Result<()> {
        let title = match alerts {
            [Alert { severity, finding, .. }] => {
                format!("{severity}: {} on {}", finding.code, finding.subject)
            }
            _ => format!("{} alerts", alerts.len()),
        };
        let mut body = format!("From the console of {origin}:\n");
        for Alert { id, finding, severity, raised_at, ended_at, acknowledged } in alerts {
            let next = match (ended_at, acknowledged) {
                (Some(at), _) => format!("It ended at {at}."),
                (None, Some(index)) => format!("It was acknowledged in entry {index}."),
                (None, None) => format!("sigledger alert ack {id}"),
            };
            let (code, subject, detail) =
                (&finding.code, &finding.subject, text::visible(&finding.detail));
            body += &format!("\n{raised_at} {severity} {code} {subject}\n{detail}\n{next}\n");
        }
        self.post(&title, body).await
    }

    pub(crate) async fn test(&self, origin: &str) -> Result<()> {
        let body = format!(
            "From the console of {origin}:\n\nAn admin is testing this channel. Nothing is wrong.\n"
        );
        self.post("test", body).await
    }

    pub(crate) fn destination(&self) -> String {
        let to: Vec<_> = self.to.iter().map(|mailbox| mailbox.email.to_string()).collect();
        format!("{} through {}", to.join(", "), self.server)
    }

    async fn post(&self, title: &str, body: String) -> Result<()> {
        let id = format!("<{}@{}>", hex::encode(host::random::<16>()?), self.from.email.domain());
        let message = Message::builder().from(self.from.clone()).message_id(Some(id));
        let message = self.to.iter().cloned().fold(message, |message, to| message.to(to));
        let message = message
            .subject(format!("[sigledger] {title}"))
            .header(ContentType::TEXT_PLAIN)
            .body(body)?;
        let transport = self.transport.clone();
        tokio::task::spawn_blocking(move || transport.send(&message)).await??;
        Ok(())
    }
}
