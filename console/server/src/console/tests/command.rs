//! The random operations on approvers, commands and their output.

use std::time::Duration;

use proptest::prelude::*;
use proptest::sample::{Index, select};
use serde_json::{Value, json};
use sigledger_api::command::Approval;
use sigledger_api::sensor::{OUTPUT, REPORT, Report, WORK};
use sigledger_core::approval::{
    Command, Decision, DecisionClaim, Digests, ExecutedClaim, GrantClaim, Level, Outcome, PinClaim,
    QuorumClaim, RefusedClaim, ReleaseClaim, RevocationClaim, SelfApprovalClaim, Stage, Terms,
    UnpinClaim,
};
use sigledger_core::{Digest, Id, SecretKey, Statement};

use super::world::World;

#[derive(Clone, Debug)]
pub(crate) enum Step {
    /// The host pins its first approver, who gets a name, and sets its terms.
    SetUp {
        quorum: u32,
        operator_only: bool,
    },
    Unpin,
    Publish,
    Request {
        from_template: bool,
    },
    Decide(Decision),
    AsOperator(&'static str),
    Grant {
        runs: u32,
        level: Level,
    },
    Revoke,
    Run {
        refuse: bool,
    },
    Release(Decision),
    Deliver,
    RotateCodeKey,
}

pub(crate) fn any() -> impl Strategy<Value = Step> {
    use proptest::bool::weighted;
    let decision =
        || weighted(0.75).prop_map(|yes| if yes { Decision::Approve } else { Decision::Reject });
    prop_oneof![
        6 => (weighted(0.9), weighted(0.5)).prop_map(|(one, operator_only)| Step::SetUp { quorum: if one { 1 } else { 2 }, operator_only }),
        1 => Just(Step::Unpin),
        4 => Just(Step::Publish),
        8 => weighted(0.6).prop_map(|from_template| Step::Request { from_template }),
        8 => decision().prop_map(Step::Decide),
        4 => select(&["approve", "reject", "release", "withhold"][..]).prop_map(Step::AsOperator),
        6 => (0..4u32, select(&[Level::Commands, Level::Output][..])).prop_map(|(runs, level)| Step::Grant { runs, level }),
        5 => Just(Step::Revoke),
        10 => weighted(0.2).prop_map(|refuse| Step::Run { refuse }),
        6 => decision().prop_map(Step::Release),
        6 => Just(Step::Deliver),
        1 => Just(Step::RotateCodeKey),
    ]
}

impl Step {
    /// Applies the step. Every step is about the enrolled sensor with the lowest id, so that the
    /// steps build on one another.
    pub(crate) fn apply(&self, world: &mut World, api_key: &str, about: Index) -> Option<Value> {
        let (view, at, key) = (world.view(), world.now(), SecretKey::from_seed(&[40; 32]));
        let (origin, approvals, approver) =
            (view.state().origin(), view.state().approvals(), key.public().id());
        let mut enrolled = view
            .state()
            .fleet()
            .sensors()
            .filter(|(_, sensor)| sensor.stage == sigledger_core::fleet::Stage::Enrolled);
        let sensor = enrolled.next()?.0.clone();
        let peer = world
            .people
            .machines
            .iter()
            .find(|machine| machine.identity.public().id() == sensor)?
            .certificates
            .last()
            .copied();
        let post =
            |path: &str, body| world.operator_posts(api_key, &format!("/api/v1/{path}"), body);
        let submit =
            |approval: Approval| Some(world.ask("", "/api/v1/approvals", Some(json!(approval))));
        let at_stage = |stage| -> Option<&Command> {
            let mut found: Vec<_> =
                approvals.open_commands(&sensor).filter(|command| command.stage == stage).collect();
            // Ids are random, so the commands are sorted by entry to keep the run repeatable.
            found.sort_by_key(|command| command.index);
            (!found.is_empty()).then(|| *about.get(&found))
        };
        let output = Digests { stdout: Digest::of(b"out"), stderr: Digest::of(b"err") };
        let reason = || "because".parse().unwrap();
        match *self {
            Self::SetUp { quorum, operator_only } => {
                post("approvers", json!({ "approver": key.public(), "name": "Sam" }));
                report(world, &sensor, |sensor, seq, by| {
                    let claim = SelfApprovalClaim { sensor, seq, allowed: operator_only };
                    Report::SelfApproval(Statement::sign(claim, origin, by))
                });
                report(world, &sensor, |sensor, seq, by| {
                    Report::Pinned(Statement::sign(
                        PinClaim { sensor, seq, key: key.public() },
                        origin,
                        by,
                    ))
                });
                report(world, &sensor, |sensor, seq, by| {
                    Report::Quorum(Statement::sign(
                        QuorumClaim { sensor, seq, quorum, operator_only },
                        origin,
                        by,
                    ))
                })
            }
            Self::Unpin => report(world, &sensor, |sensor, seq, by| {
                Report::Unpinned(Statement::sign(
                    UnpinClaim { sensor, seq, key: key.public() },
                    origin,
                    by,
                ))
            }),
            Self::Publish => post("templates/t/versions", json!({ "script": { "text": "id" } })),
            Self::Request { from_template: true } => {
                post("commands", json!({ "sensor": sensor, "reason": "r", "template": "t" }))
            }
            Self::Request { .. } => post(
                "commands",
                json!({ "sensor": sensor, "reason": "r", "script": { "text": "id" }, "variables": { "A": "$(b)" } }),
            ),
            Self::RotateCodeKey => post("code-keys", json!({})),
            Self::AsOperator(verb) => {
                let command = at_stage(if ["approve", "reject"].contains(&verb) {
                    Stage::Waiting
                } else {
                    Stage::Executed
                })?;
                post(&format!("commands/{}/{verb}", command.manifest.command), json!({}))
            }
            Self::Decide(decision) => {
                let waiting = at_stage(Stage::Waiting)?;
                let (command, manifest) = (waiting.manifest.command.clone(), waiting.digest);
                let claim = DecisionClaim {
                    command,
                    sensor,
                    decision,
                    at,
                    approver,
                    reason: None,
                    manifest,
                };
                submit(Approval::Command(Statement::sign(claim, origin, &key)))
            }
            Self::Grant { runs, level } => {
                let manifest = at_stage(Stage::Waiting)?.manifest.clone();
                let (template, program, expires_at) =
                    (manifest.template?, manifest.program, at + Duration::from_secs(5000));
                let terms = Terms {
                    identity: None,
                    sensor,
                    template,
                    program,
                    patterns: [].into(),
                    expires_at,
                    runs,
                    level,
                };
                submit(Approval::Grant(Statement::sign(
                    GrantClaim { terms, at, approver, reason: None },
                    origin,
                    &key,
                )))
            }
            Self::Revoke => {
                let preapproval = approvals.host(&sensor).preapprovals.get_max()?.clone();
                let claim = RevocationClaim { preapproval, sensor, seq: None, at, reason: None };
                submit(Approval::Revocation(Statement::sign(claim, origin, &key)))
            }
            Self::Run { refuse } => {
                world.sensor_posts(peer, WORK, json!({ "seen": 1, "after": 0, "busy": false }))?["job"].as_object()?;
                let view = world.view();
                let job = view
                    .state()
                    .approvals()
                    .open_commands(&sensor)
                    .find(|command| command.stage == Stage::Dispatched)?;
                let (command, manifest, (_, approval)) =
                    (job.manifest.command.clone(), job.digest, job.dispatch.clone()?);
                report(world, &sensor, |sensor, seq, by| {
                    if refuse {
                        return Report::Refused(Statement::sign(
                            RefusedClaim { sensor, seq, command, reason: reason() },
                            origin,
                            by,
                        ));
                    }
                    let claim = ExecutedClaim {
                        sensor,
                        seq,
                        command,
                        manifest,
                        approval,
                        at,
                        outcome: Outcome::Exited,
                        exit_code: Some(0),
                        output: Some(output),
                        truncated: false,
                        against_policy: None,
                    };
                    Report::Executed(Statement::sign(claim, origin, by))
                })
            }
            Self::Release(decision) => {
                let command = at_stage(Stage::Executed)?.manifest.command.clone();
                let claim = ReleaseClaim {
                    command,
                    sensor,
                    decision,
                    at,
                    approver,
                    reason: Some(reason()),
                    output,
                };
                submit(Approval::Output(Statement::sign(claim, origin, &key)))
            }
            Self::Deliver => {
                let path = format!(
                    "{OUTPUT}/{}?stdout_bytes=3",
                    at_stage(Stage::Executed)?.manifest.command
                );
                Some(world.sensor_sends(peer, &path, "outerr".into()))
            }
        }
    }
}

/// Sends a sensor's next numbered statement.
fn report(
    world: &mut World,
    sensor: &Id,
    sign: impl FnOnce(Id, u64, &SecretKey) -> Report,
) -> Option<Value> {
    let machine = world
        .people
        .machines
        .iter_mut()
        .find(|machine| machine.identity.public().id() == *sensor)?;
    machine.seq += 1;
    let (peer, report) = (
        machine.certificates.last().copied(),
        sign(sensor.clone(), machine.seq, &machine.identity),
    );
    world.sensor_posts(peer, REPORT, report)
}
