//! How a script runs.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use rustix::process::{Pid, Signal, geteuid, kill_process};
use serde_json::json;
use sigledger_api::command::{MAX_OUTPUT_BYTES, TRUNCATION_MARK};
use sigledger_core::approval::{Decision, Outcome};
use sigledger_tests::{Process, Sensor, wait_for, wait_until};

use crate::command_sensor::site::Site;

/// Waits for the line that a script writes to a file.
fn line_in(file: &Path) -> String {
    wait_for("a line", || Some(fs::read_to_string(file).ok()?.strip_suffix('\n')?.to_owned()))
}

fn is_alive(pid: &str) -> bool {
    fs::read_to_string(format!("/proc/{pid}/stat")).is_ok_and(|stat| !stat.contains(") Z "))
}

#[test]
fn a_variable_reaches_the_script_as_data() {
    let site = Site::new();
    let touch = format!("touch {}", site.file("spliced").display());
    let value = format!("; {touch}\n$(id) `{touch}` $({touch}) '\"\\ \u{e9}");
    let script = site.script(r#"printf %s "$VALUE""#);
    let id = site.approved(json!({ "script": script, "variables": { "VALUE": value } }));
    site.result(&id);
    assert_eq!(site.output(&id), value);
    assert!(!site.file("spliced").exists());
}

#[test]
fn a_command_whose_sensor_dies_is_ended_and_never_runs_again() {
    let mut site = Site::new();
    let script = format!("sleep 100 & echo $! $0 > {:?}; wait", site.file("pid"));
    let id = site.approved(json!({ "script": site.script(&script) }));
    let line = line_in(&site.file("pid"));
    let (pid, script) = line.split_once(' ').unwrap();
    assert!(is_alive(pid) && Path::new(script).exists());
    site.process.take().unwrap().kill();
    wait_until("the command to end", || !is_alive(pid));
    assert!(!Path::new(script).exists());

    site.restart();
    let result = site.result(&id);
    assert_eq!((result.outcome, result.exit_code, result.output), (Outcome::Unknown, None, None));
    site.sensor.cli(&["output", id.as_str()]).fails_with("outcome unknown");
    site.restart();
    site.stays(&id, "executed");
    assert_eq!(site.runs(), 1);
    site.run("true");
    site.console.audit();
}

#[test]
fn a_timeout_ends_grandchildren_that_ignore_signals_and_keeps_the_output_so_far() {
    let site = Site::new();
    let mut script = site.script("trap '' TERM; (sleep 100 & echo $!; wait) & wait");
    script["timeout_seconds"] = json!(2);
    let id = site.approved(json!({ "script": script }));
    let result = site.result(&id);
    assert_eq!((result.outcome, result.exit_code), (Outcome::TimedOut, Some(137)));
    let pid = site.output(&id).trim().parse::<u32>().unwrap().to_string();
    wait_until("the grandchild to end", || !is_alive(&pid));
}

#[test]
fn a_background_child_ends_with_the_script_and_one_that_escapes_holds_nothing_up() {
    let site = Site::new();
    let file = site.file("escaped");
    let id = site.run(&format!(
        "sleep 100 & echo $!\nsetsid sh -c 'echo $$ > {file:?}; exec sleep 100' &\n\
         until [ -s {file:?} ]; do sleep 0.05; done"
    ));
    let escaped = Pid::from_raw(line_in(&file).parse().unwrap()).unwrap();
    kill_process(escaped, Signal::KILL).unwrap();
    assert_eq!(site.result(&id).exit_code, Some(0));
    let pid = site.output(&id).trim().parse::<u32>().unwrap().to_string();
    wait_until("the child to end", || !is_alive(&pid));

    let result = site.result(&site.run("kill 0"));
    assert_eq!((result.outcome, result.exit_code), (Outcome::Signaled, Some(143)));
}

#[test]
fn a_script_gets_nothing_of_the_sensors_environment_input_folder_or_files() {
    let mut site = Site::new();
    let (run, mut shell) =
        (site.sensor.command(&["run", "--heartbeat", "50ms"]), Command::new("sh"));
    shell
        .args(["-c", r#"trap '' INT QUIT; exec "$@" 7</dev/null"#, "sh"])
        .arg(run.get_program())
        .args(run.get_args());
    site.process.take().unwrap().kill();
    site.process = Some(Process::start_with_input(shell.env("SECRET", "x"), b"typed"));
    let id = site.run(
        r"tr '\0' '\n' < /proc/$$/environ | cut -d= -f1 | xargs; cat; pwd; ls /proc/self/fd | xargs
          stat -c '%a %U' $0; umask; grep SigIgn /proc/self/status | tail -c 5",
    );
    // Descriptor 3 belongs to the command that lists the descriptors.
    let (mode, user) = (if geteuid().is_root() { 440 } else { 400 }, Sensor::user());
    let expected = format!("HOME LANG LOGNAME PATH USER\n/\n0 1 2 3\n{mode} {user}\n0022\n0000\n");
    assert_eq!(site.output(&id), expected);
}

#[test]
fn a_command_runs_as_its_user_or_not_at_all() {
    let site = Site::new();
    let as_user = |user| site.approved(json!({ "script": { "text": "id", "user": user } }));
    site.is_refused(&as_user("no-such-user"), "no user no-such-user");
    if geteuid().is_root() {
        let id = as_user("nobody");
        site.result(&id);
        assert_eq!(
            site.output(&id),
            Process::start(Command::new("id").arg("nobody")).wait().stdout
        );
    } else {
        site.is_refused(&as_user("root"), "the sensor is not root");
    }
    let mut script = site.script("true");
    script["interpreter"] = json!("/no/such/shell");
    let id = site.approved(json!({ "script": script }));
    site.is_refused(&id, "no interpreter /no/such/shell");
    assert!(site.sensor.cli(&["commands"]).stdout.contains(&format!("{id}  refused")));
    site.console.audit();
}

#[test]
fn heartbeats_renewal_and_policy_go_on_while_a_command_runs_and_the_next_waits() {
    let site = Site::new();
    let wait = format!("until [ -e {:?} ]; do sleep 0.05; done", site.file("go"));
    let [first, second] =
        [&wait, "true"].map(|text| site.approved(json!({ "script": site.script(text) })));
    wait_until("the first to start", || site.runs() == 1);
    site.renew();
    site.console.publish(&site.console.pin_author(None), 1);
    site.console.wait_for_applied(&site.id, site.console.assign(1, &format!("sensor:{}", site.id)));
    site.pin_another();
    site.stays(&second, "approved");
    site.sensor.cli(&["output", first.as_str()]).fails_with("has not ended");
    fs::write(site.file("go"), "").unwrap();
    assert_eq!([first, second].map(|id| site.result(&id).exit_code), [Some(0); 2]);
    site.console.audit();
}

#[test]
fn output_is_cut_at_64_mib_for_both_streams_together_and_the_script_goes_on() {
    let site = Site::new();
    let id = site.run("echo early >&2; head -c 70000000 /dev/zero && echo late >&2; exit 7");
    let result = site.result(&id);
    assert_eq!((result.exit_code, result.truncated), (Some(7), true));
    site.release(&site.approver, Decision::Approve, &id);
    let [stdout, stderr] = site.delivered(&id);
    assert_eq!(stdout.len() + stderr.len(), MAX_OUTPUT_BYTES);
    assert!(stdout.ends_with(TRUNCATION_MARK.as_bytes()));
    assert_eq!(stderr, format!("early\n{TRUNCATION_MARK}").as_bytes());
}

#[test]
fn a_script_that_cannot_start_has_exit_code_126() {
    let site = Site::new();
    let interpreter = site.file("broken");
    fs::write(&interpreter, "#!/nowhere\n").unwrap();
    fs::set_permissions(&interpreter, fs::Permissions::from_mode(0o755)).unwrap();
    let mut script = site.script("true");
    script["interpreter"] = json!(interpreter);
    assert_eq!(site.result(&site.approved(json!({ "script": script }))).exit_code, Some(126));
    assert_eq!(site.runs(), 0);
}
