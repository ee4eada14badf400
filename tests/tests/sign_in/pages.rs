//! The pages' forms, filled in as a browser would.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::thread;

use reqwest::blocking::{RequestBuilder, Response};

use crate::sign_in::site::{Browser, PASSWORD, Site};

/// The page that a browser is on.
struct Tab<'a> {
    browser: Browser<'a>,
    cookies: BTreeMap<String, String>,
    status: u16,
    html: String,
}

/// What a browser uses of an answer.
#[derive(Debug, PartialEq)]
pub(crate) struct Seen {
    pub(crate) status: u16,
    pub(crate) cookies: Vec<String>,
    pub(crate) location: Option<String>,
    pub(crate) html: String,
}

impl Seen {
    pub(crate) fn of(answer: Response) -> Self {
        let all = |name| {
            let values = answer.headers().get_all(name).iter();
            values.map(|value| value.to_str().unwrap().to_owned()).collect::<Vec<_>>()
        };
        let (status, cookies, location) =
            (answer.status().as_u16(), all("set-cookie"), all("location").pop());
        assert!(
            location.is_some()
                || all("content-security-policy")[0].starts_with("default-src 'none'")
        );
        assert_eq!(all("cache-control"), ["no-store"]);
        Self { status, cookies, location, html: answer.text().unwrap() }
    }

    /// Sends two requests at once, and asserts that both get the same answer.
    #[track_caller]
    pub(crate) fn twice(requests: [RequestBuilder; 2]) -> Self {
        let send = |request: RequestBuilder| thread::spawn(|| Self::of(request.send().unwrap()));
        let [first, second] = requests.map(send).map(|thread| thread.join().unwrap());
        match first.status {
            // A refused form changes nothing, and is shown again with another random value.
            400.. => assert_eq!(first.status, second.status),
            _ if first.location.as_ref().is_some_and(|to| to.starts_with("/sign-in?")) => {}
            _ if first.location.as_deref() == Some("/sign-in") => {}
            _ => assert_eq!(first, second),
        }
        first
    }
}

impl Browser<'_> {
    /// Sends a form of the pages with a double click. Its fields are encoded as in a URL.
    #[track_caller]
    pub(crate) fn submit(&self, path: &str, fields: &str) -> Seen {
        let once = u128::from_le_bytes(sigledger_host::random().unwrap());
        let body = format!("csrf={}&_once={once}&{fields}", self.csrf());
        Seen::twice([(); 2].map(|()| self.bare("POST", path).body(body.clone())))
    }
}

impl<'a> Tab<'a> {
    fn open(browser: Browser<'a>, path: &str) -> Self {
        let mut tab = Self { browser, cookies: BTreeMap::new(), status: 0, html: String::new() };
        tab.take_cookies(&[tab.browser.set_cookie.clone()]);
        tab.go(path);
        tab
    }

    fn go(&mut self, path: &str) -> &mut Self {
        self.show(Seen::of(self.request("GET", path).send().unwrap()))
    }

    fn request(&self, method: &str, path: &str) -> RequestBuilder {
        let cookies = self.cookies.iter().map(|(name, value)| format!("{name}={value}"));
        let mut browser = self.browser.clone();
        browser.set_cookie.clear();
        browser
            .bare(method, path)
            .header("cookie", Vec::from_iter(cookies).join("; "))
            .header("accept", "text/html")
    }

    /// The body of one of the page's forms, with its hidden fields and one typed value for each
    /// other field.
    #[track_caller]
    fn body(&self, action: &str, typed: &[&str]) -> String {
        let form = between(&self.html, &format!("action=\"{action}\""), "</form>");
        let (mut typed, mut body) = (typed.iter(), String::new());
        for input in
            form.split('<').filter(|tag| tag.starts_with("input") || tag.starts_with("select"))
        {
            let name = format!("&{}=", between(input, "name=\"", "\""));
            if input.contains("type=\"radio\"") && body.contains(&name) {
                continue;
            }
            let hidden = input.contains("type=\"hidden\"");
            let value =
                if hidden { between(input, "value=\"", "\"") } else { typed.next().unwrap() };
            write!(body, "{name}{}", encoded(value)).unwrap();
        }
        assert_eq!(typed.next(), None);
        body
    }

    /// Submits a form with a double click.
    #[track_caller]
    fn submit(&mut self, action: &str, typed: &[&str]) -> &mut Self {
        self.send(action, &self.body(action, typed))
    }

    #[track_caller]
    fn send(&mut self, action: &str, body: &str) -> &mut Self {
        self.show(Seen::twice([(); 2].map(|()| self.request("POST", action).body(body.to_owned()))))
    }

    /// Does what the page's script does with the form that the tab sent before a sign-in.
    #[track_caller]
    fn bring_back(&mut self, form: &str) -> &mut Self {
        assert!(between(&self.html, "\"_from\" value=\"", "\"").ends_with("?unsent=1"));
        let csrf = between(&self.html, "\"csrf\" value=\"", "\"");
        self.send("/unsent", &format!("csrf={csrf}{form}"))
    }

    fn take_cookies(&mut self, set: &[String]) {
        let pairs = set.iter().filter_map(|cookie| cookie.split(';').next()?.split_once('='));
        self.cookies.extend(pairs.map(|(name, value)| (name.into(), value.into())));
    }

    fn show(&mut self, seen: Seen) -> &mut Self {
        self.take_cookies(&seen.cookies);
        if let Some(next) = seen.location {
            return self.go(&next);
        }
        (self.status, self.html) = (seen.status, seen.html);
        assert!(!self.html.contains("<script>"), "{}", self.html);
        self
    }

    /// Asserts the page's status and title, and returns the text that the page offers to copy.
    #[track_caller]
    fn is(&self, status: u16, title: &str) -> String {
        assert_eq!((self.status, between(&self.html, "<h1>", "</h1>")), (status, title));
        between(&self.html, "<pre>", "</pre>").to_owned()
    }
}

pub(crate) fn encoded(value: &str) -> String {
    Vec::from_iter(value.bytes().map(|byte| format!("%{byte:02X}"))).concat()
}

pub(crate) fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    text.split_once(start).and_then(|(_, rest)| rest.split_once(end)).unwrap_or_default().0
}

#[test]
fn double_clicked_forms_lead_from_an_invitation_to_an_account_and_markup_stays_text() {
    let (site, markup) = (Site::start(), "\"><script>alert(1)</script>");
    site.operator(&["create", markup, "--role", "viewer"]);
    let invitation = site.operator(&["invite", markup, "--email", "desk@example.com"]);
    let mut tab = Tab::open(site.stranger(), "/");
    tab.is(200, "Sign in");
    tab.submit("/sign-in", &[markup, PASSWORD]).is(401, "Sign in");
    let (open, accept) = ("/invitation/open", "Accept an invitation");
    tab.go("/invitation").submit(open, &[markup]).is(401, accept);
    tab.submit(open, &[&invitation]).is(200, "Choose a password");
    assert!(tab.html.contains("desk@example.com") && tab.html.contains("alert(1)"));
    tab.submit("/invitation", &["short"; 2]).is(400, "Choose a password");
    tab.submit("/invitation", &["a mistyped password", PASSWORD]).is(400, "Choose a password");
    assert!(tab.html.contains("two passwords differ"));
    let setup = "Set up an authenticator";
    let secret = tab.submit("/invitation", &[PASSWORD; 2]).is(200, setup);
    let mut late = Tab::open(site.stranger(), "/invitation");
    late.submit(open, &[&invitation]).is(401, accept);
    assert!(!late.html.contains("type=\"password\"") && !late.html.contains("desk@example.com"));
    assert!(tab.html.contains("<svg"));
    assert_eq!(tab.submit("/sign-in/code", &["wrong"]).is(401, setup), secret);
    // There is time to install an app.
    site.pass(40 * 60);
    let form = tab.body("/sign-in/code", &[&site.code(&secret)]);
    let codes = tab.send("/sign-in/code", &form).is(200, "Save your recovery codes");
    // A late click comes with the new cookie. A stranger who sends the same form gets nothing.
    assert_eq!(tab.send("/sign-in/code", &form).is(200, "Save your recovery codes"), codes);
    Tab::open(site.stranger(), "/sign-in").send("/sign-in/code", &form).is(200, "Sign in");
    let codes: Vec<_> = codes.lines().collect();
    tab.go("/account").is(200, "Your account");
    assert!(tab.html.contains("alert(1)"));

    let keys = || site.console.entries("api_key.created").len();
    let before = keys();
    tab.submit("/account/api-keys", &["my old laptop", PASSWORD, codes[0]]);
    assert_eq!(keys(), before + 1);
    let key = tab.is(200, "Your new API key");
    site.console.client(key.split_once('=').unwrap().1).download("/api/v1/whoami").unwrap();
    assert!(tab.go("/account").html.contains("9 left") && tab.html.contains(">my old laptop</a>"));
    let new = "another long password";
    tab.go("/account").submit("/account/password", &[new, PASSWORD, codes[0]]);
    tab.is(401, "Your account");
    tab.submit("/account/password", &[new, PASSWORD, codes[1]]).is(200, "Password changed");
    tab.go("/account").submit("/sign-out", &[]).is(200, "Sign in");
    tab.submit("/sign-in", &["Desk@Example.com", new]).is(200, "Enter your code");
    tab.submit("/sign-in/cancel", &[]).is(200, "Sign in");
    tab.submit("/sign-in", &["Desk@Example.com", new]).is(200, "Enter your code");
    tab.submit("/sign-in/code", &[&site.code(&secret)]).is(200, "Overview");
    assert_ne!(tab.go("/account").submit("/account/mfa", &[new, codes[2]]).is(200, setup), secret);
    tab.submit("/sign-in/cancel", &[]).is(200, "Your account");
}

#[test]
fn an_admins_input_outlasts_a_new_sign_in_and_no_secret_is_lost_or_kept() {
    let site = Site::start();
    let (operators, sign_in) = ("/settings/operators", ["desk@example.com", PASSWORD]);
    let mut tab = Tab::open(site.waived("desk", "admin"), operators);
    site.pass(10 * 60);
    let form = tab.body(operators, &["Ada L", "ada@example.com", "viewer", ""]);
    tab.send(operators, &form).is(403, "Settings");
    let again = format!("/sign-in?{}", between(&tab.html, "href=\"/sign-in?", "\""));
    tab.go(&again).submit("/sign-in", &sign_in).bring_back(&form).is(200, "Settings");
    let profiles = || site.console.entries("operator.profile_changed").len();
    let before = profiles();
    assert!(tab.html.contains("value=\"Ada L\"") && tab.html.contains("has not been sent yet"));
    assert!(!tab.go(operators).html.contains("Ada L"));
    let link = tab
        .submit(operators, &["Ada L", "ada@example.com", "viewer", ""])
        .is(200, "Invitation for Ada L");
    assert!(link.contains("/invitation#sli1_"), "{link}");
    let mut guest = Tab::open(site.stranger(), "/invitation");
    guest.submit("/invitation/open", &[&link]).is(200, "Choose a password");
    assert!(guest.html.contains("Ada L") && guest.html.contains("ada@example.com"));
    guest.submit("/invitation", &[PASSWORD; 2]).is(200, "Set up an authenticator");
    assert_eq!(profiles(), before);
    tab.go(operators)
        .submit(operators, &["Bo", "Ada@example.com", "viewer", ""])
        .is(409, "Settings");
    assert!(tab.html.contains("Ada L already has this e-mail address"));

    // The session ends while a provider's form is being filled in.
    let add = "/settings/add-sso/oidc";
    let fields = |tab: &Tab<'_>, secret: &str| {
        let typed =
            ["corp", "Corp", "http://localhost:1", "http://localhost:2", "client-7", secret];
        tab.body(add, &[&typed[..], &["", "", "", "", "8h"]].concat())
    };
    let form = fields(tab.go(add), "hush-hush");
    site.pass(31 * 60);
    tab.send(add, &form).is(200, "Sign in");
    // The console has kept nothing for a sender whom it did not know.
    assert!(!tab.submit("/sign-in", &sign_in).html.contains("client-7"));
    tab.bring_back(&form).is(200, "Add OpenID Connect");
    assert!(tab.html.contains("value=\"client-7\"") && tab.html.contains("Enter it again"));
    assert!(!tab.html.contains("hush-hush"));
    tab.send(add, &fields(&tab, "")).is(400, "Add OpenID Connect");
    assert!(tab.html.contains("Enter the client secret"));
    assert!(site.console.entries("provider.configured").is_empty());
    tab.send(add, &fields(&tab, "hush-hush")).is(200, "Corp");

    // Someone else signs in with the same browser.
    let form = fields(tab.go(add), "");
    site.waived("other", "admin");
    site.pass(31 * 60);
    tab.send(add, &form).is(200, "Sign in");
    tab.submit("/sign-in", &["other@example.com", PASSWORD])
        .bring_back(&form)
        .is(200, "Add OpenID Connect");
    assert!(!tab.html.contains("client-7"));
}

#[test]
fn a_form_with_no_token_or_from_another_site_is_refused() {
    let site = Site::start();
    let browser = site.waived("desk", "viewer");
    let (fields, before) = ("email=e&password=p&new_password=p&name=n&code=c", site.console.size());
    let guarded = [
        "/sign-in/code",
        "/sign-in/cancel",
        "/sign-out",
        "/account/password",
        "/account/mfa",
        "/account/api-keys",
    ];
    for path in guarded {
        assert_eq!(browser.bare("POST", path).body(fields).send().unwrap().status(), 403, "{path}");
    }
    for path in guarded.into_iter().chain(["/sign-in", "/invitation", "/invitation/open"]) {
        let request = browser.bare("POST", path).header("sec-fetch-site", "cross-site");
        let answer = request.body(format!("{fields}&csrf={}", browser.csrf())).send().unwrap();
        assert_eq!(answer.status(), 403, "{path}");
    }
    assert_eq!(site.console.size(), before);
}
