//! A minimal browser for signing in, which can be stopped before its last step.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use reqwest::Url;
use reqwest::blocking::{Client, RequestBuilder, Response};
use serde_json::{Value, json};
use sigledger_tests::Console;

/// A browser with one set of cookies, since the console and the identity provider share a host
/// name.
#[derive(Clone)]
pub(crate) struct Browser<'a> {
    console: &'a Console,
    pub(crate) cookies: BTreeMap<String, String>,
}

/// A request, which is a `POST` if it has a form.
#[derive(Clone)]
pub(crate) struct Visit {
    pub(crate) url: Url,
    pub(crate) form: Option<Vec<(String, String)>>,
}

/// Returns a client that does not verify the provider's certificate. The tests are about whether
/// the console does.
pub(crate) fn client() -> Client {
    // It keeps no connection, because tests restart their consoles.
    static SHARED: LazyLock<Client> = LazyLock::new(|| {
        let client = Client::builder().no_proxy().tls_danger_accept_invalid_certs(true);
        client
            .redirect(reqwest::redirect::Policy::none())
            .pool_max_idle_per_host(0)
            .build()
            .unwrap()
    });
    SHARED.clone()
}

impl<'a> Browser<'a> {
    pub(crate) fn new(console: &'a Console) -> Self {
        Self { console, cookies: BTreeMap::new() }
    }

    /// Begins a sign-in, and follows it until the provider redirects back to the console.
    pub(crate) fn go_to_provider(&mut self) -> Result<Visit, String> {
        self.follow(Visit { url: self.url("/sso/corp/start").parse().unwrap(), form: None })
    }

    /// Follows redirects and forms until one leads to the console.
    pub(crate) fn follow(&mut self, mut visit: Visit) -> Result<Visit, String> {
        for _ in 0..8 {
            let answer = self.open(&visit)?;
            visit = match answer.headers().get("location") {
                Some(to) => {
                    Visit { url: visit.url.join(to.to_str().unwrap()).unwrap(), form: None }
                }
                None => onward(&answer.text().unwrap()),
            };
            if visit.url.as_str().starts_with(&self.url("/")) {
                return Ok(visit);
            }
        }
        panic!("the provider leads in circles, by {}", visit.url);
    }

    /// Brings the provider's answer to the console, and goes round again if the console has another
    /// request for the provider.
    pub(crate) fn come_back(&mut self, visit: &Visit) -> Result<(), String> {
        let answer = self.open(visit)?;
        assert_eq!(answer.status(), 303);
        let url = visit.url.join(answer.headers()["location"].to_str().unwrap()).unwrap();
        if url.origin() == visit.url.origin() {
            return Ok(());
        }
        let back = self.follow(Visit { url, form: None })?;
        self.come_back(&back)
    }

    pub(crate) fn whoami(&self) -> Option<Value> {
        let answer = self.send(client().get(self.url("/api/v1/whoami")));
        (answer.status() != 401).then(|| answer.error_for_status().unwrap().json().unwrap())
    }

    pub(crate) fn read(&self, path: &str) -> String {
        self.send(client().get(self.url(path))).error_for_status().unwrap().text().unwrap()
    }

    /// Makes an API key for the signed-in account.
    pub(crate) fn api_key(&self) -> String {
        let session: Value = self.send(client().get(self.url("/api/v1/session"))).json().unwrap();
        let request = client().post(self.url("/api/v1/account/api-keys"));
        let request = request.header("x-csrf-token", session["csrf"].as_str().unwrap());
        let made: Value = self.send(request.json(&json!({ "name": "own" }))).json().unwrap();
        made["api_key"].as_str().unwrap_or_else(|| panic!("{made}")).to_owned()
    }

    fn open(&mut self, visit: &Visit) -> Result<Response, String> {
        let request = match &visit.form {
            None => client().get(visit.url.clone()),
            Some(fields) => {
                let encoded = Url::parse_with_params("form:", fields).unwrap();
                let request = client().post(visit.url.clone());
                let request = request.header("content-type", "application/x-www-form-urlencoded");
                request.body(encoded.query().unwrap_or_default().to_owned())
            }
        };
        let answer = self.send(request.header("accept", "text/html"));
        for set in answer.headers().get_all("set-cookie") {
            let pair = set.to_str().unwrap().split(';').next().unwrap().split_once('=').unwrap();
            self.cookies.insert(pair.0.into(), pair.1.into());
        }
        if answer.status().as_u16() < 400 {
            return Ok(answer);
        }
        assert!(!answer.headers().contains_key("set-cookie"));
        let kind = answer.headers()["content-type"].to_str().unwrap().to_owned();
        let page = unescape(&answer.text().unwrap());
        assert!(kind.starts_with("text/html"), "{} answered: {page}", visit.url);
        Err(page)
    }

    fn send(&self, request: RequestBuilder) -> Response {
        let pairs: Vec<_> =
            self.cookies.iter().map(|(name, value)| format!("{name}={value}")).collect();
        request.header("cookie", pairs.join("; ")).send().unwrap()
    }

    fn url(&self, path: &str) -> String {
        format!("{}{path}", self.console.url())
    }
}

/// Returns the request that the one form or link on a provider's page leads to.
fn onward(page: &str) -> Visit {
    let attribute = |within: &str, name: &str| {
        Some(unescape(within.split_once(&format!(" {name}=\""))?.1.split('"').next()?))
    };
    let Some(action) = attribute(page, "action") else {
        return Visit { url: attribute(page, "href").unwrap().parse().unwrap(), form: None };
    };
    let field = |tag| Some((attribute(tag, "name")?, attribute(tag, "value")?));
    Visit { url: action.parse().unwrap(), form: Some(page.split('<').filter_map(field).collect()) }
}

fn unescape(html: &str) -> String {
    html.replace("&#43;", "+").replace("&#39;", "'").replace("&amp;", "&")
}
