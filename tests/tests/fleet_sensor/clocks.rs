//! Clocks that are wrong, and clocks that jump.

use sigledger_tests::{Console, FakeClock, Process, Sensor, wait_for, wait_until};

use crate::fleet_sensor::{recoveries, renew};

fn start(sensor: &Sensor, clock: &FakeClock, args: &[&str]) -> Process {
    Process::start(clock.drive(&mut sensor.command(args)))
}

fn enroll(console: &Console, sensor: &Sensor, clock: &FakeClock) -> Process {
    let mut enroll = sensor.command(&["enroll"]);
    Process::start(clock.drive(enroll.env("SIGLEDGER_ENROLLMENT_TOKEN", console.approved_token(1))))
}

#[test]
fn after_a_jump_of_the_wall_clock_sensor_and_console_both_renew_at_their_next_tick() {
    let (mut console, clock) = (Console::init(), FakeClock::at("+0"));
    console.serve_on(&clock);
    let sensor = Sensor::enrolled(&console);
    let id = sensor.id();
    let _run = start(&sensor, &clock, &["run", "--heartbeat", "1h", "--no-live"]);
    wait_until("a heartbeat", || sensor.status().json()["last_heartbeat"].is_string());

    // By the second jump, the server certificate that the console started with has expired.
    for (renewals, offset) in [(1, "+28d"), (2, "+56d")] {
        clock.set(offset);
        wait_until("a renewal", || {
            console.entries("sensor.certificate_activated").len() == renewals
        });
        wait_until("a healthy sensor", || {
            start(&sensor, &clock, &["status"]).wait().code == Some(0)
        });
    }
    assert_eq!((console.entries("sensor.renewed").len(), recoveries(&console)), (2, 0));
    assert!(console.sensor(&id).skew_seconds.unwrap().abs() < 60);
}

#[test]
fn small_skew_works_and_large_skew_is_named_with_its_size() {
    let console = Console::start();
    for (offset, seconds, named) in [
        ("-30", -30, None),
        ("-15m", -900, Some("15 minutes behind")),
        ("+15m", 900, Some("15 minutes ahead of")),
    ] {
        let (sensor, clock) = (Sensor::default(), FakeClock::at(offset));
        let said = enroll(&console, &sensor, &clock).wait().succeeds().stderr;
        let mut run = start(&sensor, &clock, &["run", "--heartbeat", "50ms"]);
        renew(&console, &sensor.id());
        let status = wait_for("a measurement", || {
            let status = start(&sensor, &clock, &["status", "--json"]).wait();
            status.json()["skew_seconds"].as_i64().filter(|skew| (skew - seconds).abs() <= 1)?;
            Some(status)
        });
        assert!((console.sensor(&sensor.id()).skew_seconds.unwrap() - seconds).abs() < 10);
        let Some(named) = named else {
            assert!(!(said + &run.stderr() + &status.succeeds().stdout).contains("clock"));
            continue;
        };
        assert!(said.contains(named), "{said}");
        assert_eq!(status.fails_with(named).json()["status"], "clock_skew");
        run.wait_for_text(named);
        clock.set("+0");
        run.wait_for_text("no longer clock_skew");
    }
    console.audit();
}

#[test]
fn skew_that_breaks_tls_is_named_at_enrollment_and_afterwards() {
    let console = Console::start();
    for (offset, named) in [("-3d", "3 days behind"), ("+400d", "400 days ahead of")] {
        let (sensor, clock) = (Sensor::default(), FakeClock::at(offset));
        enroll(&console, &sensor, &clock).wait().fails_with(named);
        sensor.enroll(console.approved_token(1), &[]).wait().succeeds();
        let mut run = start(&sensor, &clock, &["run", "--heartbeat", "50ms"]);
        run.wait_for_text(named);
        wait_until("status to name it", || {
            let status = start(&sensor, &clock, &["status"]).wait();
            status.code == Some(1) && status.stdout.contains(named)
        });
        clock.set("+0");
        sensor.wait_for_status("enrolled");
        console.wait_for_heartbeats(&sensor.id());
    }
    assert!(console.entries("sensor.renewed").is_empty());
}

#[test]
fn a_wrong_clock_neither_hurries_nor_delays_the_renewal_of_short_certificates() {
    let console = Console::start();
    console.set_certificate_seconds(9);
    let sensors = ["+15m", "-15m"].map(|offset| {
        let (sensor, clock) = (Sensor::enrolled(&console), FakeClock::at(offset));
        (start(&sensor, &clock, &["run", "--heartbeat", "50ms"]), sensor, clock)
    });
    for (_, sensor, _) in &sensors {
        let id = sensor.id();
        let times = wait_for("two renewals", || {
            let issued = ["sensor.enrolled", "sensor.renewed"].map(|kind| console.entries(kind));
            let own = issued.iter().flatten().filter(|entry| entry.body().subject.id() == id);
            Some(own.map(|entry| entry.body().at).collect::<Vec<_>>())
                .filter(|times| times.len() > 2)
        });
        assert!(times.windows(2).all(|pair| pair[1].since(pair[0]).as_secs() >= 4), "{times:?}");
    }
    assert_eq!(recoveries(&console), 0);
}
