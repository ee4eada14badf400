//! Walks the programs' own commands and flags, so that a new command cannot miss a habit. Each test
//! lists its exceptions, with the reason for each.

use std::collections::BTreeMap;
use std::process::Output;
use std::sync::LazyLock;

use crate::help;

const PROGRAMS: [&str; 3] = ["sigledger", "sigledger-sensor", "sigledger-verify"];

/// Each command that can be run, with the facts that `--generate flags` gives about its arguments.
static COMMANDS: LazyLock<BTreeMap<String, BTreeMap<String, String>>> = LazyLock::new(|| {
    let mut commands = BTreeMap::<_, BTreeMap<_, _>>::new();
    for program in PROGRAMS {
        let listing = String::from_utf8(run(program, &["--generate", "flags"]).stdout).unwrap();
        for line in listing.lines() {
            let Some((name, facts)) = line.split_once(": ") else { continue };
            let (command, argument) = name.rsplit_once(' ').unwrap();
            let arguments = commands.entry(command.to_owned()).or_default();
            arguments.insert(argument.to_owned(), facts.to_owned());
        }
    }
    let groups = Vec::from_iter(commands.keys().filter_map(|name| name.rsplit_once(' ')));
    let groups = Vec::from_iter(groups.into_iter().map(|(group, _)| group.to_owned()));
    // The verifier also runs with no subcommand.
    commands.retain(|name, _| !groups.contains(name) || name == "sigledger-verify");
    assert!(commands.len() > 100);
    commands
});

#[test]
fn every_command_takes_json() {
    let missing = COMMANDS.iter().filter(|(_, arguments)| !arguments.contains_key("--json"));
    assert_none(missing.map(|(command, _)| command.clone()), "have no --json");
}

#[test]
fn json_may_come_before_the_name_of_a_command() {
    for command in [
        "sigledger init",
        "sigledger policy key list",
        "sigledger-sensor status",
        "sigledger-verify state",
    ] {
        let (program, rest) = command.split_once(' ').unwrap();
        let help = run(&format!("{program} --json {rest}"), &["--help"]).stdout;
        assert!(
            String::from_utf8(help).unwrap().contains(&format!("Usage: {command}")),
            "{command}"
        );
    }
}

#[test]
fn every_flag_for_a_time_or_a_duration_reads_the_same_spellings() {
    const ENDINGS: &str = "ttl timeout interval heartbeat overlap patience days after age lag life \
        skew window since until from to at";
    // These take a file, a store, an address or an index.
    const NOT_TIMES: &str = "FILE PATH STORE ADDRESS INDEX CHECKPOINT";
    let (mut faults, mut tried) = (Vec::new(), 0);
    for (command, page) in PROGRAMS.into_iter().flat_map(help::pages) {
        for line in page.lines().map(str::trim_start).filter(|line| line.starts_with("--")) {
            let mut words = line.split(' ');
            let flag = words.next().unwrap();
            let Some(value) = words.next().and_then(|word| word.strip_prefix('<')) else {
                continue;
            };
            if !["TIME", "[NAME=]TIME", "WHEN", "DAYS"].iter().any(|name| value.starts_with(name)) {
                let is_like_time =
                    ENDINGS.split(' ').any(|end| flag.rsplit('-').next() == Some(end));
                // The verifier's `--since` takes earlier evidence.
                let is_other = NOT_TIMES.split(' ').any(|name| value.contains(name))
                    || (command.starts_with("sigledger-verify") && flag == "--since");
                faults.extend((is_like_time && !is_other).then(|| format!("{command} {flag}")));
                continue;
            }
            // A value is parsed before the `--help` that follows it, and so nothing is run.
            let given = |text| run(&command, &[&format!("{flag}={text}"), "--help"]);
            let accepts = |text| given(text).status.success();
            let is_right = accepts("2 weeks")
                && accepts("2h ago") == accepts("2026-12-21 09:30 +01:00")
                && String::from_utf8(given("1 month ago").stderr).unwrap().contains("30d or 365d");
            faults.extend((!is_right).then(|| format!("{command} {flag}")));
            tried += 1;
        }
    }
    assert_none(faults, "do not use the shared parsers");
    assert!(tried > 35, "{tried}");
}

#[test]
fn every_filter_can_be_repeated() {
    const LISTS: &str = "list grants queue attempts passkeys commands tail report export approve";
    // A period has one start and one end, and the others are not filters.
    const SINGLE: &str = "--since --until --from --to --limit --cursor --lines --size --out --format \
        --output --reason --other --command --key --witness-policy --config --url --api-key-file \
        --ca-file --signing-key --vkey --signed-from --tsa-roots --state-dir --log-format";
    let mut faults = Vec::new();
    for (command, arguments) in COMMANDS.iter().filter(|(command, _)| ends_in(command, LISTS)) {
        for (flag, facts) in arguments.iter().filter(|(flag, _)| flag.starts_with("--")) {
            // An extract is the proof about one subject, and an approver's flags name their keys.
            let is_exempt = SINGLE.split(' ').any(|single| single == flag)
                || ["sigledger export", "sigledger command approve"].contains(&command.as_str());
            let is_single = facts.starts_with("value") && !facts.contains("many");
            faults.extend((is_single && !is_exempt).then(|| format!("{command} {flag}")));
        }
    }
    assert_none(faults, "take only one value");
}

#[test]
fn every_action_takes_several_subjects() {
    const ONE_AT_A_TIME: &[&str] = &[
        // Each of these makes one new thing, or shows one secret.
        "api-key create",
        "operator create",
        "operator invite",
        "token create",
        "policy key pin",
        "command approver name",
        // Only one can be in force, or be replaced by the new key.
        "ca activate",
        "policy key rotate",
        // An approver reads and signs one link at a time.
        "command approve",
        "command reject",
        "command release",
        "command withhold",
        "command grant",
        "command revoke-grant",
        // Each provider's removal has a list of its own to review.
        "provider remove",
    ];
    let faults = COMMANDS.iter().filter(|(command, arguments)| {
        let mut subjects =
            ["<1>", "<2>", "--sensor"].iter().filter_map(|name| arguments.get(*name));
        let is_action =
            arguments.contains_key("--reason") || ends_in(command, "unpin revoke-grant");
        is_action
            && subjects.clone().next().is_some()
            && !subjects.any(|facts| facts.contains("many"))
            && !ONE_AT_A_TIME.iter().any(|name| **command == format!("sigledger {name}"))
    });
    assert_none(faults.map(|(command, _)| command.clone()), "take only one subject");
}

#[test]
fn every_decision_takes_a_reason() {
    const DECIDE_NOTHING: &str = "list show status summary queue attempts passkeys grants whoami \
        tail checkpoint record get diff link output review test sync channels export report unlock \
        keygen sign prepare verify endorse issue serve";
    const WITHOUT_REASON: &[&str] = &[
        // These give no trust until a later command does, which takes the reason.
        "ca create",
        "policy publish",
        "command template publish",
        // These take in a document that speaks for itself.
        "license pin",
        "license import",
        "provider add",
        // These save settings, as `provider add` does.
        "provider approve",
        "channel add",
        "channel change",
        // The claim that is signed says all there is to these.
        "signing on",
        "signing-key add",
    ];
    let faults = COMMANDS.iter().filter(|(command, arguments)| {
        arguments.contains_key("--api-key-file")
            && !arguments.contains_key("--reason")
            && !ends_in(command, DECIDE_NOTHING)
            && !WITHOUT_REASON.iter().any(|name| **command == format!("sigledger {name}"))
    });
    assert_none(faults.map(|(command, _)| command.clone()), "have no --reason");
}

fn ends_in(command: &str, verbs: &str) -> bool {
    verbs.split(' ').any(|verb| command.rsplit(' ').next() == Some(verb))
}

#[track_caller]
fn assert_none(faults: impl IntoIterator<Item = String>, what: &str) {
    let faults = Vec::from_iter(faults);
    assert!(faults.is_empty(), "these {what}: {faults:#?}");
}

fn run(command: &str, more: &[&str]) -> Output {
    let mut words = command.split(' ');
    sigledger_tests::command(words.next().unwrap()).args(words).args(more).output().unwrap()
}
