//! Signing with OpenSSH's own key files, `ssh-keygen` and `ssh-agent`.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::time::{Duration, Instant};

use sigledger_tests::{Console, Process, ScriptedSensor};

use super::{assert_signs, command, run, waiting, write};

#[test]
fn keys_sign_from_an_agent_from_files_and_from_elsewhere() {
    let console = Console::start();
    let (folder, socket) = (console.scratch(), console.scratch().join("agent"));
    let openssh = |program: &str, args: &[&str]| {
        let mut command = Command::new(program);
        Process::start(command.args(args).current_dir(folder).env("SSH_AUTH_SOCK", &socket))
    };
    let mut agent = openssh("ssh-agent", &["-D", "-s", "-a", socket.to_str().unwrap()]);
    agent.wait_for_text("SSH_AUTH_SOCK");
    for (file, kind, passphrase) in [
        ("ed", "ed25519", ""),
        ("p256", "ecdsa", ""),
        ("locked", "ed25519", "open sesame"),
        ("away", "ecdsa", ""),
    ] {
        let args = ["-q", "-a", "1", "-t", kind, "-N", passphrase, "-f", file];
        openssh("ssh-keygen", &args).wait().succeeds();
    }
    fs::rename(folder.join("away"), folder.join("elsewhere")).unwrap();
    write(&console, "askpass", "#!/bin/sh\necho 'open sesame'\n");
    fs::set_permissions(folder.join("askpass"), Permissions::from_mode(0o755)).unwrap();
    let with_agent = |line: &str| {
        let mut command = command(&console, line);
        command.env("SSH_AUTH_SOCK", &socket).env("SSH_ASKPASS", folder.join("askpass"));
        command.env("SSH_ASKPASS_REQUIRE", "force");
        command
    };
    let signs = |line: &str| assert_signs(&console, with_agent(line), true);

    Process::start(&mut with_agent("signing on")).wait().fails_with("say which key is yours");
    openssh("ssh-add", &["ed"]).wait().succeeds();
    signs("signing on");
    signs("signing-key add p256");
    signs("signing-key add locked.pub");
    signs("ca create --signing-key locked");
    assert_signs(&console, command(&console, "ca create --signing-key ed"), true);

    // A key that never comes to this machine signs a file.
    let id = waiting(&Process::start(&mut with_agent("signing-key add away.pub")).wait());
    run(&console, &format!("proposal show {id} --out claim.json")).succeeds();
    let claim = fs::read_to_string(folder.join("claim.json")).unwrap();
    write(&console, "edited.json", &format!("{claim}\n"));
    let args = ["-Y", "sign", "-n", "sigledger", "-f", "elsewhere", "claim.json", "edited.json"];
    openssh("ssh-keygen", &args).wait().succeeds();
    let hand_in = |file| run(&console, &format!("proposal sign {id} --signature {file}.json.sig"));
    hand_in("edited").fails_with("not a signature of this claim");
    hand_in("claim").succeeds();
    run(&console, "ca create --signing-key away.pub").fails_with("not in ssh-agent");

    openssh("ssh-add", &["-D"]).wait().succeeds();
    openssh("ssh-add", &["p256"]).wait().succeeds();
    fs::remove_file(folder.join("p256")).unwrap();
    let token = signs("token create --uses 3 --no-approval --signing-key p256.pub").stdout;
    for name in ["web-1", "web-2", "web-3"] {
        ScriptedSensor::new(&token, name).certified();
    }

    // A withdrawal is signed if that is free, and waits for neither a passphrase nor an agent.
    signs("sensor quarantine web-1");
    assert_signs(&console, with_agent("sensor quarantine web-2 --signing-key locked"), false);
    agent.pause(true);
    let start = Instant::now();
    assert_signs(&console, with_agent("sensor quarantine web-3"), false);
    assert!(start.elapsed() < Duration::from_secs(20));
    assert_eq!(console.entries("sensor.quarantined").len(), 3);
    console.audit();
}
