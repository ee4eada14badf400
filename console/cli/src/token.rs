//! `sigledger token`: creates, lists and revokes enrollment tokens.

use anyhow::Result;
use clap::Subcommand;
use sigledger_api::EnrollmentToken;
use sigledger_api::fleet::{CreatedToken, NewToken, TokenView};
use sigledger_core::fleet::Label;
use sigledger_core::text::counted;
use sigledger_core::{Name, SecretKey};
use sigledger_host as host;
use sigledger_runtime::values;
use zeroize::Zeroizing;

use crate::group::Run;
use crate::names::Names;
use crate::output::{self, cell, joined, time};
use crate::session::Session;
use crate::signing::Extras;
use crate::values::{Target, Why};

const TOKENS: &str = "/api/v1/tokens";

#[derive(Subcommand)]
pub(crate) enum Action {
    /// Make a token, and show it this once
    #[command(after_help = "Examples:
  sigledger token create > token.txt
  sigledger token create --uses 50 --ttl 12h --no-approval --name rack-7 --label web
  sigledger token create --sensor web-1 --no-approval")]
    Create {
        /// How many sensors may use it [default: 1]
        #[arg(long, value_name = "N")]
        uses: Option<u32>,
        /// How long it works, up to 730d [default: 15m]
        #[arg(long, value_name = "TIME", value_parser = values::seconds)]
        ttl: Option<u64>,
        /// Let its sensors enroll without waiting for an operator
        #[arg(long)]
        no_approval: bool,
        /// What it is for
        #[arg(long)]
        name: Option<Name>,
        /// The operator who will own its sensors
        #[arg(long, value_name = "OPERATOR")]
        owner: Option<String>,
        /// A label that its sensors start with. Repeat it for more
        #[arg(long = "label", value_name = "LABEL", value_delimiter = ',')]
        labels: Vec<Label>,
        /// Re-enroll this sensor: the one machine that uses the token takes over its record
        #[arg(long, conflicts_with_all = ["uses", "owner", "labels"])]
        sensor: Option<Target>,
        #[command(flatten)]
        why: Why,
    },
    /// List the tokens
    #[command(after_help = "Example:\n  sigledger token list")]
    List,
    /// Stop tokens from being used again
    #[command(after_help = "Example:\n  sigledger token revoke rack-7 --reason 'rack is full'")]
    Revoke {
        /// Their ids or names
        #[arg(id = "token", value_name = "TOKEN", required = true)]
        tokens: Vec<Target>,
        #[command(flatten)]
        why: Why,
    },
}

impl Run for Action {
    fn run(self, session: &Session) -> Result<()> {
        match self {
            Self::Create { uses, ttl, no_approval, name, owner, labels, sensor, why } => {
                let new = NewToken {
                    uses,
                    ttl_seconds: ttl,
                    needs_approval: Some(!no_approval),
                    name,
                    owner,
                    labels: Some(labels.into_iter().collect()),
                    sensor: sensor.map(|sensor| sensor.to_string()),
                    key: None,
                    reason: why.reason,
                };
                create(session, new)
            }
            Self::List => list(session),
            Self::Revoke { tokens, why } => {
                let done = |tokens| format!("Revoked {tokens}");
                session.change_all((TOKENS, "/revoke"), &tokens, &why.decision(), done)
            }
        }
    }
}

fn create(session: &Session, mut new: NewToken) -> Result<()> {
    // Once signing is on, the console must not know the secret. It cannot lie its way out of that,
    // since a claim for any other key is not signed.
    let is_signing_on = session.signing_view().is_ok_and(|view| view.enabled.is_some());
    let seed = Zeroizing::new(host::random()?);
    let key = is_signing_on.then(|| SecretKey::from_seed(&seed));
    new.key = key.as_ref().map(SecretKey::public);
    let complete = |token: &str| match key.clone() {
        Some(key) => Ok(EnrollmentToken { key, ..token.parse()? }.reveal()),
        None => Ok(token.to_owned()),
    };
    let extras = Extras { complete_secret: Some(&complete), ..Extras::default() };
    let mut created: CreatedToken = session.append_with(TOKENS, &new, &extras)?;
    created.token = complete(&created.token)?;
    created.warnings.iter().for_each(|warning| output::remark(format!("warning: {warning}")));
    if session.json {
        return output::json(&created);
    }
    session.print_secret(&created.token)?;
    let CreatedToken { id, uses, expires_at, .. } = created;
    let does = match &new.sensor {
        Some(sensor) => format!("re-enrolls {sensor}"),
        None => format!("admits {}", counted(uses.into(), "sensor")),
    };
    let token = output::named(new.name.as_ref(), id);
    output::remark(format!("Token {token} {does} until {}.", time(expires_at)));
    output::remark("It is shown only once. Save it in a file on the sensor's machine, and run:");
    output::remark("  sigledger-sensor enroll --token-file FILE");
    if created.needs_approval {
        output::remark("Then approve the request here:");
        output::remark("  sigledger sensor approve NAME");
    }
    Ok(())
}

fn list(session: &Session) -> Result<()> {
    let header = [
        "ID",
        "NAME",
        "STATUS",
        "USED",
        "APPROVAL",
        "EXPIRES",
        "RE-ENROLLS",
        "LAST USED BY",
        "LABELS",
        "MADE BY",
    ];
    session.list_named(session.all(TOKENS)?, header, row)
}

fn row(token: &TokenView, names: &Names<'_>) -> [String; 10] {
    // A sensor and the request that re-enrolls it often share a name, so both keep their ids.
    [
        token.id.to_string(),
        cell(token.name.as_ref()),
        token.status.to_string(),
        format!("{}/{}", token.used, token.uses),
        if token.needs_approval { "needed" } else { "not needed" }.to_owned(),
        match &token.expired_because {
            Some(cause) => format!("early: {cause}"),
            None => time(token.expires_at),
        },
        cell(token.sensor.as_ref().map(|id| names.with_id("sensor", id))),
        cell(token.last_used_by.as_ref().map(|id| names.with_id("sensor", id))),
        cell(joined(&token.labels)),
        cell(token.created_by.as_ref().map(|id| names.of("operator", id))),
    ]
}
