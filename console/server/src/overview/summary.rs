//! The fleet's counts, and its trust score.

use std::collections::BTreeMap;

use sigledger_api::alert::{Alert, Severity};
use sigledger_api::fleet::{Liveness, ScoreReason, Summary};
use sigledger_core::fleet::{Stage, Trust};
use sigledger_core::{State, Timestamp};
use sigledger_runtime::callers::Viewer;
use sigledger_runtime::http::Answer;

use crate::alerts::context::AlertsContext;
use crate::alerts::{conditions, review};
use crate::fleet::contacts::liveness;

/// The points that each critical alert takes off the score, and the most that all of them take
/// together.
const CRITICAL_POINTS: (u64, u64) = (20, 60);

/// Brings the alerts up to date, and returns the summary.
pub(crate) async fn current(context: &AlertsContext, _: &Viewer) -> Answer<Summary> {
    conditions::refresh(context).await?;
    let (open, (view, now)) = (review::open(context).await, context.read()?);
    Ok(summarize(context, view.state(), &open, now))
}

/// Computes the summary. Each reason lowers the score by its weight times the share of the fleet
/// that it applies to, rounded up.
pub(crate) fn summarize(
    context: &AlertsContext,
    state: &State,
    open: &[Alert],
    now: Timestamp,
) -> Summary {
    let fleet = state.fleet();
    let mut trust = BTreeMap::from(Trust::ALL.map(|trust| (trust, 0)));
    let mut heard = BTreeMap::from(Liveness::ALL.map(|liveness| (liveness, 0)));
    for (id, sensor) in fleet.sensors() {
        if let Some(state) = state.trust(sensor, now) {
            *trust.entry(state).or_default() += 1;
        }
        if sensor.stage == Stage::Enrolled {
            let seen = context.fleet.contacts.get(id, sensor);
            *heard.entry(liveness(seen.as_ref(), state.settings(), now)).or_default() += 1;
        }
    }
    let count =
        |wanted: &dyn Fn(&Alert) -> bool| open.iter().filter(|alert| wanted(alert)).count() as u64;
    let with = |code: &str| count(&|alert| alert.finding.code == code);
    // Nothing is known of an offline sensor, so it takes off its whole share.
    let shares = [
        ("expired", trust[&Trust::Expired], 50, "sensors have no valid certificate"),
        ("quarantined", trust[&Trust::Quarantined], 40, "sensors are quarantined"),
        ("offline", heard[&Liveness::Offline], 100, "sensors are offline"),
        ("renewal_due", trust[&Trust::RenewalDue], 20, "sensors are overdue to renew"),
        ("policy_rejected", with("policy_rejected"), 20, "sensors refused their policy"),
        ("clock_skew", with("clock_skew"), 10, "sensors have a wrong clock"),
        ("stale", heard[&Liveness::Stale], 10, "sensors are late with their heartbeat"),
    ];
    let total = fleet.enrolled().max(1);
    let reason = |code: &str, count, points: u64, detail| ScoreReason {
        code: code.into(),
        count,
        points: points.try_into().unwrap_or(100),
        detail,
    };
    let mut reasons = Vec::from(shares.map(|(code, count, weight, what)| {
        reason(code, count, (weight * count).div_ceil(total), format!("{count} of {total} {what}"))
    }));
    let (critical, (each, most)) =
        (count(&|alert| alert.severity == Severity::Critical), CRITICAL_POINTS);
    reasons.push(reason(
        "critical_alerts",
        critical,
        most.min(each * critical),
        format!("critical alerts that hold: {critical}"),
    ));
    reasons.retain(|reason| reason.count > 0);
    reasons.sort_by_key(|reason| std::cmp::Reverse(reason.points));
    Summary {
        enrolled: fleet.enrolled(),
        pending: fleet.waiting(),
        waiting_proposals: state.waiting_proposals(now).count() as u64,
        alerts: count(&|alert| alert.acknowledged.is_none()),
        acknowledged_alerts: count(&|alert| alert.acknowledged.is_some()),
        score: 100_u32.saturating_sub(reasons.iter().map(|reason| reason.points).sum()),
        trust,
        liveness: heard,
        reasons,
    }
}
