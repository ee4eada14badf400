//! Templates and pre-approvals.

use crate::cli_command::{Desk, Job, assert_shows};

#[test]
fn a_template_keeps_each_version() {
    let (desk, job) = published();
    desk.write("job.sh", "echo second\n");
    let said = desk.operator("template publish restart --script job.sh --user root").succeeds();
    assert_shows(&said.stdout, &["version 2"]);
    let text = |line: &str| desk.operator(line).succeeds().stdout;
    assert_shows(&text("template list"), &["restart", "root"]);
    assert_shows(&text("template show restart"), &["version 2", "1 | echo second"]);
    assert_shows(&text("template show restart --version 1"), &["LINES, UNIT", "2 | uptime"]);
    assert_shows(&text(&format!("show {}", job.id)), &["restart version 1", "2 | uptime"]);
    desk.operator("template show absent").fails_with("no template absent");
    let ask = |more| {
        desk.operator(&format!("request --sensor web-1 --reason r --template restart {more}"))
    };
    ask("--version 1").fails_with("the variables {LINES, UNIT}");
    ask("--user daemon").fails_with("cannot be used with");
}

#[test]
fn a_grant_covers_its_patterns_and_pins_every_other_variable_exactly() {
    let (desk, job) = published();
    let said = grant(&desk, &job, "approver.key --runs 7 --days 2 --pattern LINES=[0-9]+");
    assert_shows(
        &said.succeeds().stdout,
        &["2 | uptime", "| [0-9]+", r"| a\.service", "it will run"],
    );
    for (variables, status) in [
        ("UNIT=a.service --var LINES=250", "approved"),
        ("UNIT=aXservice --var LINES=250", "awaiting_approval"),
        ("UNIT=a.service --var LINES=2;id", "awaiting_approval"),
    ] {
        let next = desk.request(&format!("--template restart --var {variables}"));
        assert_eq!(desk.status(&next), status, "{variables}");
    }
    let listed = desk.operator("grants --sensor web-1").succeeds().stdout;
    assert_shows(&listed, &["active", "commands", "0 of 7"]);
    desk.console.audit();
}

#[test]
fn invalid_grant_terms_are_refused_before_signing() {
    let (desk, job) = published();
    let ad_hoc = desk.request("--script job.sh");
    let size = desk.console.size();
    grant(&desk, &ad_hoc, "approver.key").fails_with("from a template");
    grant(&desk, &job, "approver.key --pattern OTHER=a").fails_with("no variable OTHER");
    grant(&desk, &job, "approver.key --pattern UNIT=a)|(b").fails_with("expression for UNIT");
    grant(&desk, &job, "approver.key --join 0123").fails_with("no pre-approval 0123");
    assert_eq!(desk.console.size(), size);
}

#[test]
fn a_second_approver_joins_a_grant_only_from_a_link_that_shows_its_program() {
    let (mut desk, job) = published();
    desk.new_approver("second");
    desk.host.set_quorum(2, false);
    grant(&desk, &job, "approver.key --level output").succeeds();
    let (id, status) = only_grant(&desk);
    assert_eq!(status, "short_of_quorum");

    desk.write("job.sh", "true\n");
    desk.operator("template publish restart --script job.sh").succeeds();
    let join = format!("second.key --join {id}");
    grant(&desk, &desk.request("--template restart"), &join).fails_with("not the program");
    assert_shows(&grant(&desk, &job, &join).succeeds().stdout, &["LEAVES THE SENSOR"]);
    desk.host.execute(b"done\n", b"", false);
    desk.host.deliver();
    assert_eq!(desk.operator(&format!("output {}", job.id)).succeeds().stdout, "done\n");
    desk.console.audit();
}

#[test]
fn a_grant_is_revoked_with_a_link_or_with_the_line_that_granting_printed() {
    for with_link in [true, false] {
        let (desk, job) = published();
        let said = grant(&desk, &job, "approver.key").succeeds().stdout;
        let kept = said.lines().find_map(|line| line.strip_prefix("  sigledger command "));
        let line = match with_link {
            true => format!("revoke-grant {} --link {} --key FILE", only_grant(&desk).0, job.link),
            false => kept.unwrap().to_owned(),
        };
        desk.approver(&line.replace("FILE", "approver.key --yes")).succeeds();
        assert_eq!(only_grant(&desk).1, "revoked");
        assert_eq!(desk.status(&job), "awaiting_approval");
    }
}

/// Sets up a console with the template `restart`, and one command that was requested from it.
pub(crate) fn published() -> (Desk, Job) {
    let desk = Desk::new();
    desk.operator("template publish restart --script job.sh --var UNIT --var LINES").succeeds();
    let job = desk.request("--template restart --var UNIT=a.service --var LINES=5");
    (desk, job)
}

/// Returns the id and the status of the only grant.
pub(crate) fn only_grant(desk: &Desk) -> (String, String) {
    let grants = desk.json("grants");
    assert_eq!(grants["items"].as_array().unwrap().len(), 1);
    ["id", "status"].map(|name| grants["items"][0][name].as_str().unwrap().to_owned()).into()
}

fn grant(desk: &Desk, job: &Job, key_and_options: &str) -> sigledger_tests::Output {
    desk.approver(&format!("grant {} --yes --key {key_and_options}", job.link))
}

#[test]
fn granting_again_on_the_same_day_gives_no_second_count_of_runs() {
    let (desk, job) = published();
    let day = || sigledger_host::now().millis() / 86_400_000;
    let first = day();
    grant(&desk, &job, "approver.key --runs 1").succeeds();
    let again = grant(&desk, &job, "approver.key --runs 1");
    if day() == first {
        again.fails_with("You have already signed the pre-approval for ");
        assert_eq!(desk.console.entries("preapproval.granted").len(), 1);
    }
}
