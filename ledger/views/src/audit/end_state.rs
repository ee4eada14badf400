//! The tests of the ledger as a whole, and of its state at the end of the period.

use sigledger_core::access::Role;
use sigledger_core::fleet::{Auth, Sensor, Stage, Trust};
use sigledger_core::status::ApiKeyStatus;
use sigledger_core::{Id, State, Subject, Timestamp};
use sigledger_replay::wording::entries;
use sigledger_replay::{Check, DATED_AFTER, DATED_AFTER_TIMESTAMP, Report, Status};

use super::findings::Outcome::{Fail, Partial, Pass};
use super::findings::{Test, by_age};
use super::observe::{Observer, runs_console_key};

const YEAR: u64 = 365;

/// Tests the replay itself, how far the ledger is anchored, and its clock.
pub(super) fn test_ledger(observer: &mut Observer<'_>, report: &Report) {
    let (findings, size) = (&mut observer.findings, report.size.unwrap_or(0));
    let (outcome, which) = match report.checks.get(&Check::Signatures) {
        Some(Status::Ok) => (Pass, ""),
        _ => (Partial, ", but not each one's own signature was checked"),
    };
    let detail = || format!("Every entry up to this one held{which}");
    findings.note(Test::Replay, outcome, (size.saturating_sub(1), None), detail);

    let Some([(first, _), (last, at)]) = observer.span else { return };
    let anchored = report.anchored_by_any();
    let (outcome, place, detail) = match anchored > last {
        true => (Pass, (last, Some(at)), "An anchor covers every entry up to this one"),
        false if report.timestamps.as_ref().is_some_and(|stamps| stamps.covered > last) => (
            Partial,
            (anchored.max(first), None),
            "Only timestamps anchor the entries from here, and they do not rule out a second history",
        ),
        false => (Partial, (anchored.max(first), None), "No anchor covers the entries from here"),
    };
    let later = report.witnesses.as_ref().map_or(0, |witnesses| witnesses.later);
    findings.note(Test::Anchored, outcome, place, || match later {
        0 => detail.into(),
        _ => {
            format!("{detail}. The witnesses have seen {} that this evidence lacks", entries(later))
        }
    });
    let postdated = report.warnings.iter().find(|warning| {
        [DATED_AFTER, DATED_AFTER_TIMESTAMP].contains(&&*warning.name) && warning.index <= last
    });
    if let Some(warning) = postdated {
        findings.note(Test::Clock, Fail, (warning.index, None), || warning.detail.clone());
    } else if !findings.has(Test::Clock) {
        let steady = || format!("Time never went back from entry {first} to this one");
        findings.note(Test::Clock, Pass, (last, Some(at)), steady);
    }
}

/// Tests the ledger key, the operators, the API keys and the sensors as they were at `now`.
pub(super) fn test_state(observer: &mut Observer<'_>, state: &State, now: Timestamp) {
    if let Some(key) = state.keys().last() {
        let (outcome, age) = by_age(key.at, now, [2 * YEAR, 3 * YEAR]);
        let detail = || format!("Key {} has been in force for {age}", key.vkey.id());
        observer.findings.note(Test::LedgerKey, outcome, (key.index, Some(key.at)), detail);
    }
    test_access(observer, state, now);
    for (id, sensor) in
        state.fleet().sensors().filter(|(_, sensor)| sensor.stage == Stage::Enrolled)
    {
        test_sensor(observer, state, now, id, sensor);
    }
}

fn test_access(observer: &mut Observer<'_>, state: &State, now: Timestamp) {
    let Observer { findings, names, active, .. } = observer;
    let writers = state
        .access()
        .operators()
        .filter(|(_, operator)| operator.is_active() && operator.role > Role::Viewer);
    for (id, operator) in writers {
        let Some(&(index, at)) = active.get(id) else { continue };
        let (outcome, idle) = by_age(at, now, [90, YEAR]);
        findings.note(Test::Rights, outcome, (index, Some(at)), || {
            let name = names.called(Some(state), "operator", id.as_str());
            format!("Operator {name}, with the role {}, has been idle for {idle}", operator.role)
        });
    }
    for (id, key) in state.access().api_keys() {
        if state.access().api_key_status(id, key, now) != ApiKeyStatus::Active {
            continue;
        }
        let (by_age, age) = by_age(key.created_at, now, [YEAR; 2]);
        let (outcome, expiry) = match key.expires_at {
            Some(at) => (by_age, format!("expires at {at}")),
            None => (by_age.max(Partial), "never expires".to_owned()),
        };
        let place = observer.place("api_key.created", "api_key", id).unwrap_or_default();
        let detail = || format!("API key {} is {age} old, and {expiry}", key.name);
        observer.findings.note(Test::ApiKeys, outcome, place, detail);
    }
}

fn test_sensor(
    observer: &mut Observer<'_>,
    state: &State,
    now: Timestamp,
    id: &Id,
    sensor: &Sensor,
) {
    let enrolled = (sensor.stage_entry, None);
    let [auth, quorum, applied, quarantined] =
        ["sensor.auth_changed", "approver.quorum_set", "policy.applied", "sensor.quarantined"]
            .map(|kind| observer.place(kind, "sensor", id).unwrap_or(enrolled));
    let mut note = |test, outcome, place, detail: &str| {
        observer.findings.note(test, outcome, place, || format!("Sensor {} {detail}", sensor.name));
    };

    if let (Some(trust), Some(current)) = (state.trust(sensor, now), &sensor.current) {
        let (place, end) = ((current.index, Some(current.at)), current.certificate.not_after);
        match trust {
            Trust::Quarantined => {
                let (outcome, age) = by_age(quarantined.1.unwrap_or(now), now, [30; 2]);
                let detail = format!("has been in quarantine for {age}");
                note(Test::Incidents, outcome.max(Partial), quarantined, &detail);
            }
            Trust::Expired => note(Test::Certificates, Fail, place, "holds a lapsed certificate"),
            Trust::RenewalDue => {
                let detail = format!("is overdue to renew a certificate that ends at {end}");
                note(Test::Certificates, Partial, place, &detail);
            }
            _ => note(Test::Certificates, Pass, place, &format!("is certified until {end}")),
        }
    }
    match sensor.auth {
        Auth::Certificate => note(Test::MutualTls, Pass, auth, "connects with its certificate"),
        _ => note(Test::MutualTls, Partial, auth, "connects with access tokens"),
    }

    let (policies, host) = (state.policies(), state.approvals().host(id));
    let policy_state = policies.state_of(id);
    if let Some(assigned) = policies.assigned_to(id, sensor) {
        let pack = format!("version {} of {}", assigned.version, assigned.policy);
        match policy_state.applied == Some(assigned.index) {
            true => note(Test::Applied, Pass, applied, &format!("runs {pack}")),
            false => {
                let detail = format!("has not applied {pack}");
                note(Test::Applied, Partial, (assigned.index, None), &detail);
            }
        }
    }
    let running = policy_state.applied.and_then(|index| policies.assignment(index));
    if running.is_some_and(|running| policies.is_compromised(running)) {
        note(Test::Signed, Fail, applied, "runs a pack whose key is compromised");
    } else if runs_console_key(state, policy_state.applied) {
        note(Test::Signed, Partial, applied, "runs a pack whose key the console holds");
    }
    match (policy_state.unsigned, host.operator_only) {
        (true, _) => note(Test::Defaults, Fail, applied, "runs unsigned policy"),
        (_, true) => note(Test::Defaults, Fail, quorum, "takes commands on an operator's word"),
        _ => note(Test::Defaults, Pass, enrolled, "has both safeguards on"),
    }
}

impl Observer<'_> {
    fn place(&self, event: &'static str, kind: &str, id: &Id) -> Option<(u64, Option<Timestamp>)> {
        let subject: Subject = format!("{kind}:{id}").parse().ok()?;
        self.latest.get(&(event, subject)).map(|(index, at)| (*index, Some(*at)))
    }
}
