//! The overview's three figures: the machines that are up, whether the stored history is sound,
//! and how much of it is witnessed.

use askama::Template;
use sigledger_api::fleet::{Liveness, Summary};
use sigledger_api::log::WitnessView;
use sigledger_core::fleet::Trust;
use sigledger_runtime::http::Answer;
use sigledger_runtime::pages::kit::{Block, Icon, Text, Tone, url};
use sigledger_runtime::pages::visitor::Visitor;

use super::counted_as;
use crate::alerts::context::AlertsContext;
use crate::witness;

const BAR_WIDTH: u64 = 200;
/// How many witnesses are named.
const SHOWN_WITNESSES: usize = 3;

#[derive(Template)]
#[template(path = "overview/tiles.html")]
struct Tiles {
    tiles: [Tile; 3],
}

struct Tile {
    title: &'static str,
    icon: Icon,
    path: &'static str,
    tone: Tone,
    figure: String,
    /// The words after the figure.
    unit: String,
    /// The coloured parts of the bar, from the left. Each is a class and a share of `whole`.
    parts: Vec<(&'static str, u64)>,
    whole: u64,
    lines: Vec<Text>,
}

pub(super) fn draw(
    context: &AlertsContext,
    visitor: &Visitor,
    summary: &Summary,
    witnesses: &[WitnessView],
) -> Answer<Block> {
    let tiles = [machines(summary), history(visitor), witnessed(context, visitor, witnesses)];
    Block::drawn(&Tiles { tiles })
}

fn machines(summary: &Summary) -> Tile {
    let tile = Tile::new("Machines", Icon::Sensor, "/fleet");
    let [online, stale, offline] = [Liveness::Online, Liveness::Stale, Liveness::Offline]
        .map(|liveness| summary.liveness.get(&liveness).copied().unwrap_or(0));
    let by_trust = summary.trust.iter().filter(|(_, count)| **count > 0).map(|(trust, count)| {
        let words = match trust {
            Trust::Trusted => "trusted",
            Trust::RenewalRecommended => "to renew soon",
            Trust::RenewalDue => "overdue to renew",
            Trust::Expired => "expired",
            Trust::Quarantined => "quarantined",
            _ => "revoked",
        };
        Text::link(url("/fleet", &[("trust", &trust.to_string())]), format_args!("{count} {words}"))
    });
    let tone = match online {
        _ if summary.enrolled == 0 => {
            return tile.saying(Tone::Neutral, "None", "Each machine that you enroll counts here.");
        }
        _ if online == summary.enrolled => Tone::Good,
        0 => Tone::Bad,
        _ => Tone::Warning,
    };
    Tile {
        tone,
        figure: online.to_string(),
        unit: format!("of {} online", summary.enrolled),
        parts: vec![("good", online), ("warning", stale), ("bad", offline)],
        whole: summary.enrolled,
        lines: vec![Text::join(by_trust, " · ")],
        ..tile
    }
}

fn history(visitor: &Visitor) -> Tile {
    let (tile, size) = (Tile::new("History", Icon::Shield, "/ledger"), visitor.view.size());
    let mut tile = match visitor.runtime.last_scrub.pass() {
        None => {
            let why = "The console has yet to finish its first check of the stored entries.";
            tile.saying(Tone::Waiting, "Not checked yet", why)
        }
        Some(pass) => {
            let checked =
                Text::plain("The console checked its stored entries ") + Text::ago(pass.at);
            let newer = pass.entries.filter(|entries| *entries < size).map(|entries| {
                let newer = counted_as(size - entries, "newer entry waits", "newer entries wait");
                format!(" {newer} for the next check.")
            });
            match pass.difference {
                Some(_) => tile.saying(Tone::Bad, "Damaged", checked + ", and found damage."),
                None => tile.saying(
                    Tone::Good,
                    "No damage found",
                    checked + "." + newer.unwrap_or_default(),
                ),
            }
        }
    };
    tile.lines.extend(visitor.view.state().warnings().map(|(_, warned)| {
        Text::badge(Tone::Warning, "auditors are warned")
            + " "
            + Text::entry(warned.first)
            + ": "
            + Text::dated(&warned.detail)
    }));
    tile
}

fn witnessed(context: &AlertsContext, visitor: &Visitor, all: &[WitnessView]) -> Tile {
    let (tile, size) =
        (Tile::new("Witnesses", Icon::Eye, witness::pages::PATH), visitor.view.size());
    if all.is_empty() {
        let why = "Only a witness can show that everyone sees the same history.";
        return tile.saying(Tone::Warning, "Not witnessed", why);
    }
    let mut tile = match witness::quorum_size(&context.witness, all) {
        None => tile.saying(Tone::Warning, "No quorum", "The policy asks for no cosignature."),
        Some(covered) => tile.witnessing(covered, size),
    };
    if all.iter().any(|witness| witness.error.is_some() || witness.key_to_add.is_some()) {
        tile.tone = Tone::Warning;
    }
    let mut all = Vec::from_iter(all);
    all.sort_by_key(|witness| witness.error.is_none());
    tile.lines.extend(all.iter().take(SHOWN_WITNESSES).map(|witness| {
        Text::plain(&witness.name)
            + match (&witness.error, witness.at) {
                (Some(_), _) => " is failing.".into(),
                (None, Some(at)) => Text::plain(" cosigned ") + Text::ago(at) + ".",
                (None, None) => " has yet to cosign.".into(),
            }
    }));
    let more = all.len().saturating_sub(SHOWN_WITNESSES);
    tile.lines.extend((more > 0).then(|| format!("And {more} more.").into()));
    tile
}

impl Tile {
    fn new(title: &'static str, icon: Icon, path: &'static str) -> Self {
        let (figure, unit, parts, lines) = Default::default();
        Self { title, icon, path, tone: Tone::Neutral, figure, unit, parts, whole: 0, lines }
    }

    /// Shows words in place of a figure.
    fn saying(self, tone: Tone, words: &str, line: impl Into<Text>) -> Self {
        Self { tone, figure: words.into(), lines: vec![line.into()], ..self }
    }

    /// Shows how many of the ledger's entries are witnessed.
    fn witnessing(self, entries: u64, whole: u64) -> Self {
        let entries = entries.min(whole);
        Self {
            tone: if entries > 0 { Tone::Good } else { Tone::Waiting },
            figure: entries.to_string(),
            unit: format!("of {whole} entries witnessed"),
            parts: vec![("good", entries)],
            whole,
            ..self
        }
    }

    /// Returns where each part of the bar ends, the last part first, since each is drawn over the
    /// one before.
    fn segments(&self) -> Vec<(&'static str, u64)> {
        let mut sum = 0;
        let parts = self.parts.iter().filter(|(_, count)| *count > 0).map(|(class, count)| {
            sum += count;
            (*class, sum * BAR_WIDTH / self.whole.max(1))
        });
        Vec::from_iter(parts).into_iter().rev().collect()
    }
}
