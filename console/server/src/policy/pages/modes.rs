//! The Enforcement tab, which lists every sensor that is not in observe mode, whatever its policy.

use axum::extract::State;
use sigledger_core::policy::Mode;
use sigledger_core::text::counted;
use sigledger_runtime::http::Answer;
use sigledger_runtime::pages::kit::{Block, Page, Stat, Text, Tone, url};
use sigledger_runtime::pages::visitor::Visitor;

use super::sensors::{Filter, listed, mode_name};
use super::shared::{ENFORCEMENT, section};
use crate::fleet::context::Shared;

pub(super) async fn show(State(context): Shared, visitor: Visitor) -> Answer<Page> {
    let sensors = listed(&visitor, "");
    let stats = Mode::ALL.iter().rev().map(|mode| Stat {
        label: mode_name(*mode).into(),
        value: sensors.iter().filter(|one| one.policy.mode == *mode).count().to_string(),
        path: url(ENFORCEMENT, &[("in", &mode.to_string())]),
    });
    let strays = sensors.iter().filter(|one| one.is_raised() && one.policy.assigned.is_none());
    let strays = Some(strays.count() as u64).filter(|count| *count > 0).map(|count| {
        Block::banner(
            Tone::Warning,
            format_args!("{} with no assignment, and not in observe mode", counted(count, "sensor")),
            "A sensor keeps its policy and its mode when it loses a label. Assign it a policy, or set it to Observe.",
        )
    });
    let empty = "No sensor is enforced or ready to enforce. To start, open a policy and select its sensors.";
    Ok(section(&visitor, ENFORCEMENT)
        .with_all(strays)
        .with(Block::Stats(stats.collect()))
        .text(Text::muted(
            "A healthy sensor goes up one step at a time: Observe, Ready to enforce, Enforced. It can always go back to Observe.",
        ))
        .with_all(Filter::read(&visitor.input, "").table(&context, &visitor, empty)?))
}
