//! Both ways to authenticate through a proxy that terminates TLS, on a real Caddy with the manual's
//! Caddyfiles.

use std::fs;

use serde_json::Value;
use sigledger_core::fleet::Auth;
use sigledger_tests::{Approver, Caddy, Console, FakeClock, Process, Sensor, wait_until};

use crate::fleet_sensor::recovery::short_lived;
use crate::fleet_sensor::{
    ENDED, activate_ca, alerts, create_ca, curl_heartbeat, recoveries, renew, retire_ca,
    wait_until_trusted,
};

/// A console behind Caddy.
struct Edge {
    caddy: Caddy,
    console: Console,
    auth: Auth,
    /// The flags that `enroll` and `connect` need for this way to authenticate.
    flags: Vec<String>,
}

impl Edge {
    fn start(auth: Auth) -> Self {
        let caddy = Caddy::default();
        let flags = [
            "--url",
            &caddy.url(),
            "--proxy-ca-file",
            &caddy.ca_file(),
            "--auth",
            &auth.to_string(),
        ];
        let mut edge =
            Self { flags: flags.map(String::from).into(), caddy, console: Console::init(), auth };
        edge.serve_console();
        edge.serve_caddy();
        edge
    }

    fn both() -> impl Iterator<Item = Self> {
        [Auth::Certificate, Auth::Token].into_iter().map(Self::start)
    }

    fn serve_console(&mut self) {
        match self.auth {
            Auth::Token => self.console.serve(&[
                "--token-url",
                &self.caddy.url(),
                "--trusted-proxy",
                "127.0.0.1",
            ]),
            _ => self.console.serve(&["--mtls-proxy", "127.0.0.1"]),
        }
    }

    fn serve_caddy(&mut self) {
        let heading = if self.auth == Auth::Token { "Tokens" } else { "Forwarded certificates" };
        self.caddy.serve(heading, &self.console);
    }

    fn flags(&self) -> Vec<&str> {
        self.flags.iter().map(String::as_str).collect()
    }

    fn enroll(&self) -> Sensor {
        Sensor::enrolled_with(&self.console, &self.flags())
    }
}

#[test]
fn a_sensor_lives_its_whole_life_through_either_proxy() {
    for mut edge in Edge::both() {
        let (sensor, approver) = (edge.enroll(), Approver::new(edge.console.vkey().name()));
        sensor.pin(&approver);
        let (id, run) = (sensor.id(), sensor.run_slowly(&[]));
        wait_until("the channel", || edge.console.sensor(&id).connected);
        renew(&edge.console, &id);
        wait_until_trusted(&edge.console, &sensor);
        edge.console.stop();
        edge.serve_console();

        let console = &edge.console;
        console.run_command(&id, &approver, "echo through");
        console.decide(&id, "quarantine", None);
        sensor.wait_for_status("quarantined");
        console.decide(&id, "release", None);
        sensor.wait_for_status("enrolled");
        assert_eq!((console.sensor(&id).auth, alerts(console, "sensor_cloned")), (edge.auth, 0));

        let state: Value = sensor.file("state.json").parse().unwrap();
        let refresh_token = state["identity"]["stage"]["enrolled"]["refresh_token"].as_str();
        assert_eq!(refresh_token.is_some(), edge.auth == Auth::Token);
        console.decide(&id, "revoke", Some("gone"));
        let end = run.wait().fails_with("gone");
        assert_eq!(end.code, ENDED);
        assert!(refresh_token.is_none_or(|token| !(end.stderr + &console.logs()).contains(token)));
        console.audit();
    }
}

#[test]
fn an_expired_certificate_is_recovered_through_either_proxy() {
    let edges: Vec<_> =
        Edge::both().map(|edge| (short_lived(&edge.console, &edge.flags()), edge)).collect();
    for (sensor, Edge { console, .. }) in &edges {
        sensor.wait_for_status("expired");
        let _run = sensor.run();
        wait_until_trusted(console, sensor);
        assert_eq!(recoveries(console), 1);
        console.audit();
    }
}

#[test]
fn every_sensor_follows_a_rotation_of_the_ca_through_either_proxy() {
    for mut edge in Edge::both() {
        let (online, offline) = (edge.enroll(), edge.enroll());
        let _run = online.run();
        create_ca(&edge.console);
        edge.serve_caddy();
        activate_ca(&edge.console);
        wait_until_trusted(&edge.console, &online);
        retire_ca(&edge.console);
        edge.serve_caddy();
        let _run = offline.run();
        wait_until("a recovery", || recoveries(&edge.console) == 1);
        wait_until_trusted(&edge.console, &offline);
        edge.console.wait_for_heartbeats(&online.id());
        edge.console.audit();
    }
}

#[test]
fn a_sensor_comes_back_after_a_reset_through_either_proxy() {
    for mut edge in Edge::both() {
        let sensor = edge.enroll();
        let _run = sensor.run();
        edge.console.wait_for_heartbeats(&sensor.id());
        edge.console.stop();
        edge.console.reset(&[]);
        edge.serve_console();
        edge.serve_caddy();
        wait_until("a recovery", || recoveries(&edge.console) == 1);
        wait_until_trusted(&edge.console, &sensor);
    }
}

#[test]
fn a_sensor_that_has_not_heard_of_a_reset_can_be_moved_behind_either_proxy() {
    for flags in [&[][..], &["--history-lost"]] {
        for mut edge in Edge::both() {
            let sensor = Sensor::enrolled(&edge.console);
            edge.console.stop();
            edge.console.reset(flags);
            edge.serve_console();
            edge.serve_caddy();
            Process::start(sensor.command(&["connect"]).args(edge.flags())).wait().succeeds();
            if !flags.is_empty() {
                edge.console.cli(&["sensor", "release", "--recovered"]).succeeds();
            }
            let _run = sensor.run();
            wait_until("a recovery", || recoveries(&edge.console) == 1);
            wait_until_trusted(&edge.console, &sensor);
        }
    }
}

#[test]
fn a_connection_over_which_a_good_certificate_is_not_recognised_is_not_saved() {
    let mut edge = Edge::start(Auth::Certificate);
    let sensor = Sensor::enrolled(&edge.console);
    let refusal = (sigledger_api::sensor::HEARTBEAT, "certificate_unknown");
    edge.caddy.serve_refusing("Forwarded certificates", &edge.console, &[refusal]);
    let state = sensor.file("state.json");
    let connect = Process::start(sensor.command(&["connect"]).args(edge.flags())).wait();
    connect.fails_with("nothing changed").fails_with("certificate_unknown");
    assert_eq!(sensor.file("state.json"), state);
}

#[test]
fn a_sensor_whose_ca_and_tokens_went_with_lost_history_comes_back_through_either_proxy() {
    for mut edge in Edge::both() {
        let sensor = edge.enroll();
        let run = sensor.run();
        edge.console.wait_for_heartbeats(&sensor.id());
        let backup = edge.console.backup();
        create_ca(&edge.console);
        edge.serve_caddy();
        activate_ca(&edge.console);
        wait_until_trusted(&edge.console, &sensor);
        edge.console.stop();
        fs::remove_dir_all(edge.console.dir().join("store")).unwrap();
        let restore = ["restore", "--dir", "data", backup.to_str().unwrap()];
        edge.console.cli(&restore).fails_with("--history-lost");
        edge.console.reset(&["--history-lost"]);
        edge.serve_console();
        edge.serve_caddy();

        // Sending a revoked refresh token with each try would use up the key's rate limit.
        sensor.wait_for_status("quarantined");
        wait_until("no dead token", || {
            !sensor.file("state.json").contains("\"refresh_token\": \"")
        });
        run.kill();
        Process::start(sensor.command(&["connect"]).args(edge.flags())).wait().succeeds();
        edge.console.cli(&["sensor", "release", "--recovered"]).succeeds();
        let _run = sensor.run();
        wait_until_trusted(&edge.console, &sensor);
        assert_eq!(sensor.file("ca.pem").matches("BEGIN CERTIFICATE").count(), 1);
    }
}

#[test]
fn a_forged_header_is_ignored_whether_it_is_sent_directly_or_through_the_proxy() {
    for edge in Edge::both() {
        let sensor = edge.enroll();
        let pem = sensor.file("client.pem");
        let der: String = pem.lines().skip(1).take_while(|line| !line.starts_with('-')).collect();
        let (header, ca) = (format!("Client-Cert: {der}"), sensor.dir().join("ca.pem"));
        let directly = |from| {
            let flags =
                ["--header", &header, "--cacert", ca.to_str().unwrap(), "--interface", from];
            curl_heartbeat(&format!("https://{}", edge.console.sensor_address()), &flags).json()
        };
        let flags = ["--header", &header, "--cacert", &edge.caddy.ca_file(), "--ipv4"];
        for answer in [directly("127.0.0.2"), curl_heartbeat(&edge.caddy.url(), &flags).json()] {
            assert_eq!(answer["code"], "certificate_required", "{answer}");
        }
        // The same header is accepted from the proxy's own address, but only if the console is set
        // to trust it.
        assert_eq!(directly("127.0.0.1")["checkpoint"].is_string(), edge.auth == Auth::Certificate);
    }
}

#[test]
fn a_sensor_moves_between_tokens_and_its_certificate_with_no_new_enrollment() {
    let edge = Edge::start(Auth::Token);
    let (console, sensor) = (&edge.console, edge.enroll());
    let (id, direct) = (sensor.id(), format!("https://{}", console.sensor_address()));
    let run = sensor.run();
    console.wait_for_heartbeats(&id);
    sensor.cli(&["connect", "--url", &direct]).fails_with("stop it first");
    run.kill();

    // This proxy forwards no client certificate, and the system does not trust its CA.
    let (state, url) = (sensor.file("state.json"), edge.caddy.url());
    sensor
        .cli(&["connect", "--url", &url, "--proxy-ca-file", &edge.caddy.ca_file()])
        .fails_with("certificate_required");
    sensor
        .cli(&["connect", "--url", &url, "--auth", "token"])
        .fails_with("nothing changed")
        .fails_with("--proxy-ca-file");
    assert_eq!(sensor.file("state.json"), state);

    for (flags, auth) in [(vec!["--url", &direct], Auth::Certificate), (edge.flags(), Auth::Token)]
    {
        sensor.cli(&[&["connect"], &flags[..]].concat()).succeeds();
        let _run = sensor.run();
        renew(console, &id);
        assert_eq!(console.sensor(&id).auth, auth);
    }
    assert_eq!(console.entries("enrollment.requested").len(), 1);
    console.audit();
}

#[test]
fn a_proxy_is_known_by_its_name_and_the_systems_roots() {
    let edge = Edge::start(Auth::Certificate);
    let sensor = Sensor::enrolled(&edge.console);
    let connect = |url: &str| {
        let mut connect = sensor.command(&["connect", "--proxy", "--url", url]);
        Process::start(connect.env("SSL_CERT_FILE", edge.caddy.ca_file())).wait()
    };
    connect(&edge.caddy.url().replace("localhost", "127.0.0.1")).fails_with("nothing changed");
    connect(&edge.caddy.url()).succeeds();
}

#[test]
fn proofs_are_dated_by_the_consoles_clock_even_after_a_jump() {
    let edge = Edge::start(Auth::Token);
    let (sensor, clock) = (edge.enroll(), FakeClock::at("-15m"));
    let mut run = Process::start(clock.drive(&mut sensor.command(&["run", "--heartbeat", "50ms"])));
    run.wait_for_text("15 minutes behind");
    renew(&edge.console, &sensor.id());
    clock.set("-3h");
    wait_until("the new skew", || edge.console.sensor(&sensor.id()).skew_seconds < Some(-10_000));
}

#[test]
fn a_proxy_cannot_end_an_identity_or_a_request_with_refusals_of_its_own() {
    use sigledger_api::sensor::{ENROLL, HEARTBEAT};

    const SITE: &str = "Forwarded certificates";
    let Edge { mut caddy, console, flags, .. } = Edge::start(Auth::Certificate);
    let flags: Vec<_> = flags.iter().map(String::as_str).collect();
    let (sensor, newcomer) = (Sensor::enrolled_with(&console, &flags), Sensor::default());
    for (code, complaint) in [
        ("certificate_replaced", "did not prove that a copy"),
        ("recovery_too_late", "has not lapsed"),
    ] {
        caddy.serve_refusing(SITE, &console, &[(HEARTBEAT, code), (ENROLL, "enrollment_denied")]);
        sensor.run().wait_for_text(complaint);
    }
    let (token, flags) =
        (console.approved_token(1), [&flags[..], &["--name", "newcomer"]].concat());
    newcomer.enroll(&token, &flags).wait().fails_with("did not prove a denial");

    caddy.serve(SITE, &console);
    newcomer.enroll(&token, &flags).wait().succeeds();
    let _run = sensor.run();
    wait_until_trusted(&console, &sensor);
    assert_eq!(console.entries("enrollment.requested").len(), 2);
}

#[test]
fn a_token_site_at_the_address_of_an_mtls_proxy_passes_no_certificate_on() {
    let (mut caddy, mut console) = (Caddy::default(), Console::init());
    console.serve(&["--mtls-proxy", "127.0.0.1", "--token-url", &caddy.url()]);
    caddy.serve("Tokens", &console);
    let pem = Sensor::enrolled(&console).file("client.pem");
    let der: String = pem.lines().skip(1).take_while(|line| !line.starts_with('-')).collect();
    let ask = |base: &str| {
        let mut curl = std::process::Command::new("curl");
        curl.args([
            "-sk",
            "--noproxy",
            "*",
            "-d",
            r#"{"seen":0}"#,
            "-H",
            &format!("Client-Cert: {der}"),
        ]);
        Process::start(curl.arg(format!("{base}/sensor/v1/heartbeat"))).wait().succeeds().json()
    };
    assert_eq!(ask(&caddy.url())["code"], "certificate_required");
    assert!(ask(&format!("https://{}", console.sensor_address()))["checkpoint"].is_string());
}
