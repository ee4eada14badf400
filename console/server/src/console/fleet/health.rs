//! What is wrong with the fleet: sensor by sensor for alerts, and summed up as a score.

use std::collections::BTreeMap;
use std::time::Duration;

use axum::Json;
use sigledger_api::alert::{Alert, Finding, Severity};
use sigledger_api::fleet::{Liveness, ScoreReason, Summary};
use sigledger_api::host;
use sigledger_core::fleet::{Sensor, Stage, Trust};
use sigledger_core::{Id, State, Timestamp};

use super::contacts::liveness;
use crate::console::access::Viewer;
use crate::console::http::Answer;
use crate::console::{Console, Shared, alerts};

const DAY: Duration = Duration::from_secs(24 * 60 * 60);
/// How long a revocation stays an alert.
const REVOCATION_NEWS: Duration = DAY.saturating_mul(7);
/// What each critical alert takes off the score, and the most that they take together.
const CRITICAL_POINTS: (u64, u64) = (20, 60);

/// The conditions of the sensors and of the active CA.
pub(in crate::console) fn findings(
    console: &Console,
    state: &State,
    now: Timestamp,
) -> Vec<Finding> {
    let sensors = state.fleet().sensors().flat_map(|(id, sensor)| {
        let about = move |(code, detail)| {
            alerts::about("sensor", id, code, format!("{} {detail}", sensor.name))
        };
        ailments(console, state, id, sensor, now).into_iter().flatten().map(about)
    });
    sensors.chain(ca_finding(state, now)).collect()
}

fn ailments(
    console: &Console,
    state: &State,
    id: &Id,
    sensor: &Sensor,
    now: Timestamp,
) -> [Option<(&'static str, String)>; 4] {
    let reason =
        || sensor.reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or(".".into());
    let end = sensor.current.as_ref().map_or(now, |held| held.certificate.not_after);
    let by_trust = match state.trust(sensor, now) {
        Some(Trust::RenewalDue) => {
            Some(("certificate_expiring", format!("has not renewed its certificate, which ends at {end}.")))
        }
        Some(Trust::Expired) => Some((
            "certificate_expired",
            "has no valid certificate. It recovers by itself when it is back in time, and else joins the queue.".into(),
        )),
        Some(Trust::Quarantined) => Some(("sensor_quarantined", format!("is quarantined{}", reason()))),
        Some(Trust::TrustRevoked) if now < sensor.since + REVOCATION_NEWS => {
            Some(("sensor_revoked", format!("was revoked{}", reason())))
        }
        _ => None,
    };
    if sensor.stage != Stage::Enrolled {
        return [by_trust, None, None, None];
    }
    let (skew, halted) = console
        .contacts
        .get(id, sensor)
        .map_or((None, None), |seen| (seen.skew_seconds, seen.halted));
    let skew = skew.filter(|skew| skew.unsigned_abs() > state.settings().max_skew_seconds);
    [
        by_trust,
        skew.map(|skew| {
            (
                "clock_skew",
                format!("has a clock that is {} the console's.", host::describe_skew(skew)),
            )
        }),
        halted.map(|why| ("history_conflict", format!("has stopped accepting changes: {why}"))),
        (state.policies().standing(id).rejected.as_ref())
            .map(|why| ("policy_rejected", format!("refused its policy: {why}"))),
    ]
}

fn ca_finding(state: &State, now: Timestamp) -> Option<Finding> {
    let (id, ca) = state.fleet().active_ca()?;
    let end = ca.root.certificate.not_after;
    let stages = [(0, "ca_expired"), (30, "ca_expires_in_30_days"), (365, "ca_expires_in_a_year")];
    let (_, code) = stages.into_iter().find(|(days, _)| end.since(now) <= DAY * *days)?;
    let detail = format!(
        "The CA's validity ends at {end}, and no certificate outlives it. Start a rotation with `sigledger ca create`."
    );
    Some(alerts::about("ca", id, code, detail))
}

/// Count the sensors by state, and score the fleet
#[utoipa::path(get, path = "/api/v1/fleet", security(("api_key" = ["viewer"])),
    responses((status = 200, description = "The summary", body = Summary)))]
pub(crate) async fn show_fleet(
    axum::extract::State(console): Shared,
    _: Viewer,
) -> Answer<Json<Summary>> {
    alerts::refresh(&console).await?;
    let (open, (view, now)) = (alerts::open(&console).await, console.read()?);
    Ok(Json(summarize(&console, view.state(), &open, now)))
}

/// A reason takes off its weight times the share of the fleet that it is true of, rounded up.
pub(in crate::console) fn summarize(
    console: &Console,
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
            let seen = console.contacts.get(id, sensor);
            *heard.entry(liveness(seen.as_ref(), state.settings(), now)).or_default() += 1;
        }
    }
    let count =
        |wanted: &dyn Fn(&Alert) -> bool| open.iter().filter(|alert| wanted(alert)).count() as u64;
    let with = |code: &str| count(&|alert| alert.finding.code == code);
    let shares = [
        ("expired", trust[&Trust::Expired], 50, "sensors have no valid certificate"),
        ("quarantined", trust[&Trust::Quarantined], 40, "sensors are quarantined"),
        ("offline", heard[&Liveness::Offline], 30, "sensors are offline"),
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
        alerts: count(&|alert| alert.acknowledged.is_none()),
        score: 100_u32.saturating_sub(reasons.iter().map(|reason| reason.points).sum()),
        trust,
        liveness: heard,
        reasons,
    }
}
