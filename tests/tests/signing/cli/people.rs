//! Actions that take two people, pipelines, lost keys and leavers.

use sigledger_api::fleet::CreatedToken;
use sigledger_tests::{Console, Process, ScriptedSensor, wait_for};

use super::{WAITING, assert_signs, command, make_key, run, signing_console, waiting, write};

const AS_BOB: &str = "--api-key-file bob.key --signing-key bob.pem";

/// Adds an account with an API key in `NAME.key`, and makes the key `NAME.pem`.
fn add_account(console: &Console, name: &str, role: &str) {
    run(console, &format!("operator create {name} --role {role}")).succeeds();
    let api_key = run(console, &format!("api-key create own --operator {name}")).succeeds().stdout;
    write(console, &format!("{name}.key"), &api_key);
    make_key(console, &format!("{name}.pem"));
}

#[test]
fn a_proposal_waits_for_a_second_person_and_the_recovery_key_is_the_last_way_out() {
    let console = signing_console();
    add_account(&console, "bob", "admin");
    // Bob's new key signs for itself, and waits for an admin who has one.
    let own = waiting(&run(&console, &format!("signing-key add bob.pem {AS_BOB}")));
    run(&console, &format!("proposal sign {own}"))
        .fails_with("give --yes to add a signing key for bob");
    let endorsed = run(&console, &format!("proposal sign {own} --yes")).succeeds().stderr;
    assert!(endorsed.contains("the new key of bob"), "{endorsed}");
    assert!(run(&console, &format!("whoami {AS_BOB}")).succeeds().stdout.contains("SHA256:"));
    let raised = run(&console, "signing quorum tokens --signers 2").succeeds().stderr;
    assert!(raised.contains("only the recovery key"), "{raised}");

    // The token is printed at once, and works only when the proposal is done.
    let asked = run(&console, "token create --no-approval");
    let (id, token) = (waiting(&asked), asked.stdout.trim());
    assert!(asked.stderr.contains("1 more signature"), "{asked:?}");
    let early = sigledger_tests::problem(ScriptedSensor::new(token, "web-1").enroll());
    assert!(early.detail.contains(&format!("proposal {id} waits")), "{early}");
    let again = run(&console, &format!("proposal sign {id} --yes"));
    assert!(again.code == WAITING && again.stderr.contains("already signed"), "{again:?}");
    assert!(run(&console, "proposal list").succeeds().stdout.contains(&id));
    let shown = run(&console, &format!("proposal show {id}")).succeeds().stdout;
    assert!(shown.contains("needs_approval: false"), "{shown}");
    run(&console, &format!("proposal sign {id} --yes {AS_BOB}")).succeeds();
    ScriptedSensor::new(token, "web-1").certified();

    let wait = |line: &str| {
        let mut process = Process::start(&mut command(&console, line));
        process.wait_for_text("sigledger proposal sign ");
        let id = wait_for("the whole id", || {
            Some(process.stderr().split_once("proposal sign ")?.1.get(..16)?.to_owned())
        });
        (process, id)
    };
    let (process, id) = wait("token create --wait --json");
    run(&console, &format!("proposal sign {id} --yes {AS_BOB}")).succeeds();
    let made: CreatedToken = serde_json::from_value(process.wait().succeeds().json()).unwrap();
    ScriptedSensor::new(&made.token, "web-2").enroll().unwrap();
    let (process, id) = wait("token create --wait");
    run(&console, &format!("proposal reject {id} --reason unasked {AS_BOB}")).succeeds();
    process.wait().fails_with("was rejected: \"unasked\"");

    // Bob leaves, and the quorum does not shrink with him.
    let tried = run(&console, "operator disable bob --dry-run").succeeds().stderr;
    assert!(tried.contains("takes 2 admins") && tried.contains("would leave 1"), "{tried}");
    let tried = run(&console, "operator set-role bob viewer --dry-run").succeeds().stderr;
    assert!(tried.contains("would leave 1"), "{tried}");
    let left = run(&console, "operator disable bob").succeeds().stderr;
    assert!(left.contains("Now only the recovery key"), "{left}");
    let stuck = waiting(&run(&console, "signing quorum tokens --signers 1"));
    let lower = "signing quorum tokens --signers 1 --signing-key recovery-key.pem";
    let lowered = run(&console, lower).succeeds().stderr;
    assert!(lowered.contains("waiting proposal void") && lowered.contains(&stuck), "{lowered}");
    run(&console, &format!("proposal sign {stuck} --yes")).fails_with("a change of quorum");
    let shown = run(&console, "signing show").succeeds().stdout;
    let fingerprint = shown.split_whitespace().find(|word| word.starts_with("SHA256:")).unwrap();
    assert!(console.verify(console.export(), &[]).stdout.contains(fingerprint));

    // The last admin loses their key.
    let lost = run(&console, "whoami --json").json()["signing_keys"][0]["fingerprint"].take();
    let mut remove = command(&console, &format!("signing-key remove {}", lost.as_str().unwrap()));
    remove.env_remove("SIGLEDGER_SIGNING_KEY");
    assert!(assert_signs(&console, remove, false).stderr.contains("Now only the recovery key"));
    make_key(&console, "new.pem");
    run(&console, "signing-key add new.pem --signing-key recovery-key.pem").succeeds();
    run(&console, "token create --signing-key new.pem").succeeds();
}

#[test]
fn a_pipeline_signs_only_its_kinds_and_someone_with_no_key_leaves_a_proposal() {
    let mut console = Console::start();
    console.approved_token(1);
    make_key(&console, "admin.pem");
    console.set("SIGLEDGER_SIGNING_KEY", Some("admin.pem"));
    run(&console, "signing on").succeeds();
    assert_eq!(run(&console, "token list --json").json()["items"][0]["needs_approval"], true);
    run(&console, "signing on").fails_with("signing has been on since");

    add_account(&console, "deploy", "admin");
    run(&console, "signing-key add deploy.pem --operator deploy --only tokens").succeeds();
    let pipeline = "--api-key-file deploy.key --signing-key deploy.pem";
    run(&console, &format!("token create {pipeline}")).succeeds();
    run(&console, &format!("ca create {pipeline}")).fails_with("limited to other kinds");

    // Someone who is not an admin sees their own name in a claim.
    add_account(&console, "olga", "operator");
    let own =
        run(&console, "signing-key add olga.pem --api-key-file olga.key --signing-key olga.pem");
    assert!(own.stderr.contains("add a signing key for olga"), "{own:?}");

    console.set("SIGLEDGER_SIGNING_KEY", None);
    let size = console.size();
    run(&console, "ca create").fails_with("give --propose");
    run(&console, "ca create --signing-key deploy.key").fails_with("cannot use the signing key");
    assert_eq!(console.size(), size);
    let proposed = run(&console, "token create --propose --json --api-key-file deploy.key");
    let (id, secret) = (waiting(&proposed), proposed.json()["secret"].take());
    run(&console, &format!("proposal sign {id} --yes --signing-key admin.pem")).succeeds();
    ScriptedSensor::new(secret.as_str().unwrap(), "web-1").enroll().unwrap();

    // A token that the console makes comes with the refusal.
    let asked = console.api().post::<CreatedToken>("/api/v1/tokens", &serde_json::json!({}));
    let unsigned = sigledger_tests::problem(asked).unsigned.unwrap();
    let sign = format!("proposal sign {} --yes --signing-key admin.pem", unsigned.proposal.id);
    run(&console, &sign).succeeds();
    ScriptedSensor::new(&unsigned.secret.unwrap(), "web-2").enroll().unwrap();
    console.audit();
}
