//! The overview's two charts: recent changes, and what is about to expire.

use sigledger_core::Timestamp;
use sigledger_core::fleet::Stage;
use sigledger_runtime::http::Answer;
use sigledger_runtime::pages::kit::{Block, Text, url};
use sigledger_store::{Query, Term, View};

use super::chart::{BARS, Chart, Row};

/// The most entries that are counted for one bar, so that the page costs the same on any ledger.
const MAX_COUNTED: usize = 1000;

const TRANSITIONS: [(&str, &[&str]); 5] = [
    ("Enrolled", &["sensor.enrolled", "sensor.reenrolled"]),
    ("Renewed", &["sensor.renewed"]),
    ("Cut off", &["sensor.revoked", "sensor.quarantined"]),
    ("Policies", &["policy.signed", "policy.assigned"]),
    ("Commands", &["command.executed"]),
];

pub(crate) fn transitions(view: &View, now: Timestamp) -> Answer<Block> {
    let began = view.state().keys().first().map_or(now, |first| first.at);
    let mut chart = Chart::until(now, now.since(began));
    for (label, types) in TRANSITIONS {
        let count = |bar| {
            let query = Query {
                filters: vec![types.iter().map(|kind| Term::Type((*kind).to_owned())).collect()],
                since: Some(chart.at(bar)),
                until: Some(chart.at(bar + 1)),
                limit: MAX_COUNTED,
                ..Query::default()
            };
            view.count(&query)
        };
        let counts = (0..BARS).map(count).collect::<Result<Vec<_>, _>>()?;
        let label = Text::link(url("/ledger", &[("type", &types.join(","))]), label);
        chart.rows.push(Row { label, capped: counts.contains(&MAX_COUNTED), counts });
    }
    Ok(Block::card("Transitions", [Block::drawn(&chart)?]))
}

pub(crate) fn expiries(view: &View, now: Timestamp) -> Answer<Block> {
    let (state, fleet) = (view.state(), view.state().fleet());
    let enrolled = fleet.sensors().filter(|(_, sensor)| sensor.stage == Stage::Enrolled);
    let certificates: Vec<_> = enrolled
        .filter_map(|(_, sensor)| Some(sensor.held().next_back()?.certificate.not_after))
        .collect();
    let tokens = fleet.tokens().filter(|(_, token)| token.check_usable(now).is_ok());
    let keys = state.access().api_keys().filter(|(_, key)| !key.revoked);

    let last = certificates.iter().copied().max().unwrap_or(now);
    let mut chart = Chart::from(now, last.since(now).max(std::time::Duration::from_secs(86_400)));
    chart.count(Text::link("/fleet?sort=expiry", "Certificates"), certificates.into_iter());
    chart.count(
        Text::link("/fleet/tokens", "Tokens"),
        tokens.map(|(_, token)| token.terms.expires_at),
    );
    chart.count(
        Text::link("/settings/api-keys", "API keys"),
        keys.filter_map(|(_, key)| key.expires_at),
    );
    let ends = [
        fleet.active_ca().map(|(_, ca)| ("The CA ends", ca.root.certificate.not_after)),
        state.licensing().terms().map(|terms| ("The license ends", terms.valid_until)),
    ];
    let blocks = [Block::drawn(&chart)?, Block::facts(ends.into_iter().flatten())];
    Ok(Block::card("Coming expiries", blocks))
}
