//! A console whose clock runs ahead, and is then corrected.

use sigledger_host as host;
use sigledger_tests::{Console, Sensor, wait_until};

#[test]
fn a_sensor_that_renewed_while_the_clock_was_ahead_recovers_by_itself() {
    let mut console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let id = sensor.id();
    let starts_later =
        |console: &Console| console.sensor(&id).certificate.unwrap().not_before > host::now();
    console.stop();
    // Twelve hours is less than the day by which the console backdates its own certificate.
    console.serve_with_clock("+12h");
    console.decide(&id, "renew", None);
    let _run = sensor.run();
    wait_until("a certificate from the future", || starts_later(&console));

    console.restart();
    assert!(console.cli(&["alert", "list"]).succeeds().stdout.contains("clock_behind"));
    console.cli(&["clock", "correct", "--reason", "a bad time server"]).succeeds();
    wait_until("a certificate for now", || !starts_later(&console));
    sensor.wait_until_current(&console);
    sensor.status().succeeds();
    assert_eq!(console.entries("sensor.renewed").len(), 2);

    let evidence = console.export();
    assert_eq!(console.verify(&evidence, &["--strict"]).code, Some(1));
    console.verify(&evidence, &["--strict", "--allow", "clock-corrected"]).succeeds();
}
