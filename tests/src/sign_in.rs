//! The two steps of a sign-in, for tests that need nothing else of a browser.

use std::process::Command;

use reqwest::blocking::Client;
use serde_json::{Value, json};
use sigledger_core::Timestamp;

use crate::{Console, Process};

impl Console {
    /// Posts `first` to a route under `/api/v1`, and then the TOTP code that `secret` gives at
    /// `now`. Without a secret, it sets up a new authenticator. Returns the secret.
    #[track_caller]
    pub fn sign_in(
        &self,
        route: &str,
        first: &Value,
        secret: Option<&str>,
        now: Timestamp,
    ) -> String {
        let client = Client::builder().no_proxy().tls_certs_only([]).build().unwrap();
        let post = |route| client.post(format!("{}/api/v1/{route}", self.url()));
        let answer = post(route).json(first).send().unwrap().error_for_status().unwrap();
        let cookie = answer.headers()["set-cookie"].to_str().unwrap().split(';').next();
        let (cookie, session) = (cookie.unwrap().to_owned(), answer.json::<Value>().unwrap());

        let secret = secret.or_else(|| session["totp_uri"].as_str()?.split(['=', '&']).nth(1));
        let mut oathtool = Command::new("oathtool");
        oathtool.args(["--totp", "--base32", "--now", &format!("@{}", now.millis() / 1000)]);
        let code = Process::start(oathtool.arg(secret.unwrap())).wait().succeeds().stdout;
        let second = post("session/code").header("cookie", cookie);
        let second = second.header("x-csrf-token", session["csrf"].as_str().unwrap());
        second.json(&json!({ "code": code.trim() })).send().unwrap().error_for_status().unwrap();
        secret.unwrap().to_owned()
    }
}
