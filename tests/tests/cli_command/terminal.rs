//! The approver's commands on a real terminal, which `script` provides.

use std::process::Command;

use sigledger_tests::{Output, Process, command};

use crate::cli_command::{Desk, assert_shows};

#[test]
fn on_a_terminal_only_a_yes_signs() {
    let desk = Desk::new();
    let [job, other] = [(); 2].map(|()| desk.request("--script job.sh"));
    desk.write("link", &job.link);
    let approve = "approve - --key approver.key < link";
    on_terminal(&desk, approve, "\n").fails_with("nothing was signed");
    assert_eq!(desk.status(&job), "awaiting_approval");
    assert_shows(&on_terminal(&desk, approve, "y\n").succeeds().stdout, &["2 | uptime", "[y/N]"]);
    assert_eq!(desk.status(&job), "approved");

    let unasked =
        on_terminal(&desk, &format!("approve {} --key approver.key --yes", other.link), "");
    assert!(!unasked.succeeds().stdout.contains("[y/N]"));
    assert_eq!(desk.status(&other), "approved");
}

#[test]
fn with_no_terminal_nothing_is_signed_without_yes() {
    let mut desk = Desk::new();
    let (ran, waiting) = (desk.executed(b"out", b""), desk.request("--script job.sh"));
    let size = desk.console.size();
    for line in [
        format!("approve {}", waiting.link),
        format!("approve {} --print", waiting.link),
        format!("reject {}", waiting.link),
        format!("release {}", ran.link),
        format!("withhold {}", ran.link),
        format!("revoke-grant 0123456789abcdef --link {}", waiting.link),
    ] {
        let mut command = desk.keyless(&format!("{line} --key approver.key"));
        Process::start_with_input(&mut command, b"y\n").wait().fails_with("give --yes");
    }
    assert_eq!(desk.console.size(), size);

    let (desk, job) = crate::cli_command::grants::published();
    desk.approver(&format!("grant {} --key approver.key", job.link)).fails_with("give --yes");
    assert_eq!(desk.status(&job), "awaiting_approval");
}

#[test]
fn on_a_terminal_output_cannot_move_the_cursor() {
    let mut desk = Desk::new();
    let job = desk.executed(b"a\tb\x1b[2J\xff\nc\n", b"");
    desk.sign("release", &job).succeeds();
    desk.host.deliver();
    let shown = on_terminal(&desk, &format!("output {}", job.id), "").succeeds().stdout;
    assert_shows(&shown, &["a\tb\\u{1b}[2J\\xff\r\nc\r\n"]);
}

fn on_terminal(desk: &Desk, line: &str, typed: &str) -> Output {
    let mut script = Command::new("script");
    script.args(["-qec", &format!("\"$CLI\" command {line}"), "/dev/null"]);
    script.env("CLI", command("sigledger").get_program()).env("SHELL", "/bin/sh");
    script
        .env("SIGLEDGER_URL", desk.console.url())
        .env("SIGLEDGER_API_KEY", desk.console.api_key());
    Process::start_with_input(script.current_dir(desk.path("")), typed.as_bytes()).wait()
}
