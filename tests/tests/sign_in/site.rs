//! A console on a clock that the test moves, and a browser's session with it.

use std::cell::Cell;
use std::process::Command;
use std::time::{SystemTime, UNIX_EPOCH};

use reqwest::blocking::{RequestBuilder, Response};
use serde_json::{Value, json};
use sigledger_api::Problem;
use sigledger_core::Timestamp;
use sigledger_tests::{Console, FakeClock, Process, command};

use crate::api_http::{refusal, request};

pub(crate) const PASSWORD: &str = "a caf\u{e9} & a=long+pass%20word";

pub(crate) struct Site {
    pub(crate) console: Console,
    clock: FakeClock,
    ahead: Cell<i64>,
}

/// One cookie, and the answer that set it.
#[derive(Clone)]
pub(crate) struct Browser<'a> {
    console: &'a Console,
    pub(crate) set_cookie: String,
    pub(crate) session: Value,
}

/// An account that has an authenticator, and is signed in.
pub(crate) struct Person<'a> {
    pub(crate) browser: Browser<'a>,
    pub(crate) secret: String,
    pub(crate) recovery_codes: Vec<String>,
}

impl Site {
    pub(crate) fn start() -> Self {
        let mut site =
            Self { console: Console::init(), clock: FakeClock::at("+0"), ahead: Cell::new(0) };
        site.serve();
        site
    }

    pub(crate) fn serve(&mut self) {
        // libfaketime reads the time of a stopped clock as local time.
        let mut serve = command("sigledger");
        self.clock.drive(serve.env("TZ", "UTC"));
        self.console.serve_with(serve, &[]);
    }

    pub(crate) fn pass(&self, seconds: i64) {
        self.ahead.set(self.ahead.get() + seconds);
        self.clock.set(&format!("{:+}", self.ahead.get()));
    }

    /// Stops the clock until the next [`Self::pass`], so that a slow machine cannot outlast a wait.
    pub(crate) fn freeze(&self) {
        let at = Timestamp::from_millis(self.seconds().cast_unsigned() * 1000 + 1000).to_string();
        self.clock.set(&at[..19].replace('T', " "));
    }

    /// Moves the clock on to the next TOTP code, and returns the code.
    pub(crate) fn code(&self, secret: &str) -> String {
        self.pass(30);
        let now = format!("@{}", self.seconds());
        let mut oathtool = Command::new("oathtool");
        oathtool.args(["--totp", "--base32", "--now", &now, secret]);
        Process::start(&mut oathtool).wait().succeeds().stdout.trim().to_owned()
    }

    fn seconds(&self) -> i64 {
        let real = SystemTime::now().duration_since(UNIX_EPOCH).unwrap();
        real.as_secs().cast_signed() + self.ahead.get()
    }

    /// Runs `sigledger operator` as the first admin, and returns what it prints.
    #[track_caller]
    pub(crate) fn operator(&self, args: &[&str]) -> String {
        self.console.cli(&[&["operator"], args].concat()).succeeds().stdout.trim().to_owned()
    }

    /// Makes an account whose address is `NAME@example.com`, and returns its invitation.
    pub(crate) fn invited(&self, name: &str, role: &str) -> String {
        self.operator(&["create", name, "--role", role]);
        self.operator(&["invite", name, "--email", &format!("{name}@example.com")])
    }

    /// Makes an account that needs no authenticator, and signs it in.
    pub(crate) fn waived(&self, name: &str, role: &str) -> Browser<'_> {
        let code = self.invited(name, role);
        self.operator(&["waive-mfa", name]);
        self.accept(&code).unwrap()
    }

    pub(crate) fn person(&self, name: &str, role: &str) -> Person<'_> {
        self.enroll(&self.accept(&self.invited(name, role)).unwrap())
    }

    pub(crate) fn enroll<'a>(&self, browser: &Browser<'a>) -> Person<'a> {
        let uri = browser.session["totp_uri"].as_str().unwrap();
        let secret = uri.split(['=', '&']).nth(1).unwrap().to_owned();
        let browser = browser.give(&self.code(&secret)).unwrap();
        let codes = serde_json::from_value(browser.session["recovery_codes"].clone());
        Person { browser, secret, recovery_codes: codes.unwrap() }
    }

    pub(crate) fn stranger(&self) -> Browser<'_> {
        Browser { console: &self.console, set_cookie: String::new(), session: json!({}) }
    }

    pub(crate) fn accept(&self, code: &str) -> Result<Browser<'_>, Problem> {
        self.stranger().step("session/invitation", &json!({ "code": code, "password": PASSWORD }))
    }

    pub(crate) fn try_password(&self, email: &str, password: &str) -> Result<Browser<'_>, Problem> {
        self.stranger().step("session", &json!({ "email": email, "password": password }))
    }

    #[track_caller]
    pub(crate) fn password(&self, name: &str) -> Browser<'_> {
        self.try_password(&format!("{name}@example.com"), PASSWORD).unwrap()
    }
}

impl Browser<'_> {
    pub(crate) fn cookie(&self) -> &str {
        self.set_cookie.split(';').next().unwrap()
    }

    pub(crate) fn csrf(&self) -> &str {
        self.session["csrf"].as_str().unwrap_or_default()
    }

    /// Builds a request with the cookie and no CSRF token.
    pub(crate) fn bare(&self, method: &str, path: &str) -> RequestBuilder {
        request(self.console, method, path).header("cookie", self.cookie())
    }

    pub(crate) fn request(&self, method: &str, path: &str) -> RequestBuilder {
        self.bare(method, path).header("x-csrf-token", self.csrf())
    }

    pub(crate) fn post(&self, path: &str, body: &Value) -> Result<Response, Problem> {
        send(self.request("POST", &format!("/api/v1/{path}")).json(body))
    }

    /// Sends a `POST` that answers with a new cookie.
    pub(crate) fn step(&self, path: &str, body: &Value) -> Result<Self, Problem> {
        let answer = self.post(path, body)?;
        let set_cookie = answer.headers()["set-cookie"].to_str().unwrap().to_owned();
        Ok(Self { console: self.console, set_cookie, session: answer.json().unwrap() })
    }

    pub(crate) fn give(&self, code: &str) -> Result<Self, Problem> {
        self.step("session/code", &json!({ "code": code }))
    }

    pub(crate) fn whoami(&self) -> Result<Value, Problem> {
        Ok(send(self.bare("GET", "/api/v1/whoami"))?.json().unwrap())
    }

    /// Makes an API key for the signed-in account.
    pub(crate) fn api_key(&self, code: &str) -> String {
        let new = json!({ "name": "own", "password": PASSWORD, "code": code });
        let made: Value = self.post("account/api-keys", &new).unwrap().json().unwrap();
        made["api_key"].as_str().unwrap().to_owned()
    }
}

pub(crate) fn send(request: RequestBuilder) -> Result<Response, Problem> {
    let answer = request.send().unwrap();
    if answer.status().is_success() { Ok(answer) } else { Err(refusal(answer)) }
}

/// Returns the problem code of a refusal, or else `ok`.
pub(crate) fn outcome<T>(result: Result<T, Problem>) -> String {
    result.map_or_else(|problem| problem.code, |_| "ok".into())
}
