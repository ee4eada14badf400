//! Runs the commands in docs/guides/auditor/witnesses.md, with only their addresses changed.

use std::env;
use std::process::Command;

use sigledger_tests::{Console, Process, command, wait_for};

use crate::witness::{http, wait_for_cosignature, write};

#[test]
fn the_manuals_commands_work() {
    let blocks = include_str!("../../../docs/guides/auditor/witnesses.md").split("```sh\n").skip(1);
    let blocks: Vec<_> = blocks.map(|block| block.split_once("```").unwrap().0).collect();
    let [witness, policy, serve, verify, monitor, mirror, ..] = blocks[..] else {
        panic!("{blocks:?}")
    };
    let mut console = Console::init();
    let (scratch, key) = (console.scratch().to_owned(), console.api_key().to_owned());
    let binaries = std::path::PathBuf::from(command("sigledger").get_program()).with_file_name("");
    let shell = |script: &str, url: &str| {
        let mut shell = Command::new("sh");
        shell.args(["-ec", &script.replace("http://127.0.0.1:8440", url)]).current_dir(&scratch);
        shell.env("PATH", format!("{}:{}", binaries.display(), env::var("PATH").unwrap()));
        Process::start(shell.env("SIGLEDGER_URL", url).env("SIGLEDGER_API_KEY", &key))
    };
    write(&console, "ledger.vkey", &console.vkey().to_string());

    let mut running = shell(&format!("exec {} --listen 127.0.0.1:0", witness.trim()), "");
    running.wait_for_text("For a policy");
    let url = wait_for("its URL", || {
        running.stdout().lines().find_map(|line| line.strip_prefix("URL  ").map(str::to_owned))
    });
    assert_eq!(http().get(&url).send().unwrap().status(), 404);
    let listen = format!("--print --listen {}", url.trim_start_matches("http://"));
    shell(&policy.replace("--print", &listen), "").wait().succeeds();

    let flags: Vec<_> =
        serve.trim().strip_prefix("sigledger serve --dir data ").unwrap().split(' ').collect();
    let mut sigledger = command("sigledger");
    sigledger.current_dir(&scratch);
    console.serve_with(sigledger, &flags);
    wait_for_cosignature(&console, 0);
    for script in [verify, monitor, mirror] {
        assert!(
            shell(script, console.url()).wait().succeeds().stdout.contains("VALID"),
            "{script}"
        );
    }
}
