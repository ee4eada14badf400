//! `sigledger settings`: shows and changes the ledger's settings.

use anyhow::Result;
use clap::Subcommand;
use sigledger_api::access::{NewSettings, Settings, SettingsView};
use sigledger_core::{Entry, Receipt};
use sigledger_runtime::values::span;
use sigledger_server::settings::options::{Changes, capped, flag_values};

use crate::group::Run;
use crate::output;
use crate::session::Session;
use crate::values::Why;

const SETTINGS: &str = "/api/v1/settings";

#[derive(Subcommand)]
pub(crate) enum Action {
    /// Show the settings
    #[command(after_help = "Example:\n  sigledger settings show")]
    Show,
    /// Change the settings that are given, in one entry
    #[command(after_help = "Examples:
  sigledger settings set --certificate-life 30d
  sigledger settings set --stale-after 5m --offline-after 20m")]
    Set {
        #[command(flatten)]
        changes: Box<Changes>,
        #[command(flatten)]
        why: Why,
    },
}

impl Run for Action {
    fn run(self, session: &Session) -> Result<()> {
        match self {
            Self::Show => {
                let shown: SettingsView = session.client.get(SETTINGS, &())?;
                if session.json {
                    return output::json(&shown);
                }
                let settings = shown.settings;
                let capped = capped(&settings);
                output::fields(flag_values(&settings).into_iter().map(|(flag, value)| {
                    let cap = capped.iter().find(|cap| cap.flag == flag);
                    (flag, cap.map(|cap| format!("{} ({})", span(cap.seconds), cap.why)).or(value))
                }))
            }
            Self::Set { changes, why: Why { reason } } => {
                let settings = Settings::from(*changes);
                let may_be_capped =
                    settings.renewal_recommended_seconds.or(settings.renewal_due_seconds).is_some();
                let new = NewSettings { settings, reason };
                let receipt: Receipt = session.append(SETTINGS, &new)?;
                if session.json {
                    output::json(&receipt)?;
                } else {
                    let said =
                        Entry::read(receipt.entry.as_bytes(), None)?.sentence(None, &|_| None);
                    output::line(format!("{said} (entry {}).", receipt.index))?;
                }
                // The change is made, so a failure to read it back must not look like a refusal.
                if may_be_capped && let Ok(now) = session.client.get::<SettingsView>(SETTINGS, &())
                {
                    for cap in capped(&now.settings) {
                        output::remark(format!(
                            "In force for {}: {} ({}).",
                            cap.flag,
                            span(cap.seconds),
                            cap.why
                        ));
                    }
                }
                Ok(())
            }
        }
    }
}
