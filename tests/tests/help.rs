//! Every command explains itself.

#![allow(clippy::unwrap_used, clippy::panic)]

use std::process::Output;

#[test]
fn every_help_page_has_an_example_of_its_own_command() {
    let mut pending =
        ["sigledger", "sigledger-sensor", "sigledger-verify"].map(String::from).to_vec();
    let mut seen = Vec::new();
    while let Some(command) = pending.pop() {
        let output = run(&format!("{command} --help"));
        assert!(output.status.success(), "{command}");
        let help = String::from_utf8(output.stdout).unwrap();
        let examples = help.split_once("\nExample").map_or("", |(_, examples)| examples);
        assert!(examples.contains(&command), "no example of `{command}` in:\n{help}");
        pending.extend(subcommands(&help).map(|name| format!("{command} {name}")));
        seen.push(command);
    }
    assert!(seen.iter().any(|command| command == "sigledger log record"), "{seen:?}");
}

#[test]
fn the_api_key_cannot_be_given_on_the_command_line() {
    let output = run("sigledger token list --api-key secret");
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8(output.stderr).unwrap().contains("unexpected argument '--api-key'"));
}

fn subcommands(help: &str) -> impl Iterator<Item = &str> {
    let list = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    list.take_while(|line| !line.is_empty())
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .filter(|name| !["", "help"].contains(name))
}

fn run(line: &str) -> Output {
    let mut words = line.split(' ');
    sigledger_tests::command(words.next().unwrap()).args(words).output().unwrap()
}
