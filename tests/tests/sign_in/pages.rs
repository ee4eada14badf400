//! The pages' forms, filled in as a browser would.

use std::fmt::Write;

use reqwest::blocking::Response;

use crate::sign_in::site::{Browser, PASSWORD, Site};

/// The page that a browser is on.
struct Tab<'a> {
    browser: Browser<'a>,
    status: u16,
    html: String,
}

impl<'a> Tab<'a> {
    fn open(browser: Browser<'a>, path: &str) -> Self {
        let mut tab = Self { browser, status: 0, html: String::new() };
        tab.go(path);
        tab
    }

    fn go(&mut self, path: &str) -> &mut Self {
        self.show(self.browser.bare("GET", path).send().unwrap())
    }

    /// Submits one of the page's forms, with its hidden fields and one typed value for each other
    /// field.
    #[track_caller]
    fn submit(&mut self, action: &str, typed: &[&str]) -> &mut Self {
        let form = between(&self.html, &format!("action=\"{action}\""), "</form>");
        let (mut typed, mut body) = (typed.iter(), String::new());
        for input in form.split("<input").skip(1) {
            let hidden = input.contains("type=\"hidden\"");
            let value =
                if hidden { between(input, "value=\"", "\"") } else { typed.next().unwrap() };
            write!(body, "&{}=", between(input, "name=\"", "\"")).unwrap();
            value.bytes().for_each(|byte| write!(body, "%{byte:02X}").unwrap());
        }
        assert_eq!(typed.next(), None);
        self.show(self.browser.bare("POST", action).body(body).send().unwrap())
    }

    fn show(&mut self, answer: Response) -> &mut Self {
        let header =
            |name| answer.headers().get(name).map(|value| value.to_str().unwrap().to_owned());
        if let Some(cookie) =
            header("set-cookie").filter(|cookie| !cookie.starts_with("sigledger_next"))
        {
            self.browser.set_cookie = cookie;
        }
        if let Some(next) = header("location") {
            return self.go(&next);
        }
        assert!(header("content-security-policy").unwrap().starts_with("default-src 'none'"));
        assert_eq!(header("cache-control").unwrap(), "no-store");
        (self.status, self.html) = (answer.status().as_u16(), answer.text().unwrap());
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

fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    text.split_once(start).and_then(|(_, rest)| rest.split_once(end)).unwrap_or_default().0
}

#[test]
fn the_forms_lead_from_an_invitation_to_an_account_and_markup_stays_text() {
    let (site, markup) = (Site::start(), "\"><script>alert(1)</script>");
    site.operator(&["create", markup, "--role", "viewer"]);
    let invitation = site.operator(&["invite", markup, "--email", "desk@example.com"]);
    let mut tab = Tab::open(site.stranger(), "/");
    tab.is(200, "Sign in");
    tab.submit("/sign-in", &[markup, PASSWORD]).is(401, "Sign in");
    tab.go("/invitation").submit("/invitation", &[markup, PASSWORD]).is(401, "Choose a password");
    let setup = "Set up an authenticator";
    let secret = tab.submit("/invitation", &[&invitation, PASSWORD]).is(200, setup);
    assert!(tab.html.contains("<svg"));
    assert_eq!(tab.submit("/sign-in/code", &["wrong"]).is(401, setup), secret);
    tab.submit("/sign-in/code", &[&site.code(&secret)]);
    let codes = tab.is(200, "Save your recovery codes");
    let codes: Vec<_> = codes.lines().collect();
    tab.go("/account").is(200, "Your account");
    assert!(tab.html.contains("alert(1)"));

    tab.submit("/account/api-keys", &["laptop", PASSWORD, codes[0]]);
    let key = tab.is(200, "Your new API key");
    site.console.client(key.split_once('=').unwrap().1).download("/api/v1/whoami").unwrap();
    let new = "another long password";
    tab.go("/account").submit("/account/password", &[new, PASSWORD, codes[0]]);
    tab.is(401, "Your account");
    tab.submit("/account/password", &[new, PASSWORD, codes[1]]).is(200, "Password changed");
    tab.go("/account").submit("/sign-out", &[]).is(200, "Sign in");
    tab.submit("/sign-in", &["Desk@Example.com", new]).is(200, "Enter your code");
    tab.submit("/sign-in/code", &[&site.code(&secret)]).is(200, "Overview");
    assert_ne!(tab.go("/account").submit("/account/mfa", &[new, codes[2]]).is(200, setup), secret);
}

#[test]
fn a_form_with_no_token_or_from_another_site_is_refused() {
    let site = Site::start();
    let browser = site.waived("desk", "viewer");
    let (fields, before) = ("email=e&password=p&new_password=p&name=n&code=c", site.console.size());
    let guarded =
        ["/sign-in/code", "/sign-out", "/account/password", "/account/mfa", "/account/api-keys"];
    for path in guarded {
        assert_eq!(browser.bare("POST", path).body(fields).send().unwrap().status(), 403, "{path}");
    }
    for path in guarded.into_iter().chain(["/sign-in", "/invitation"]) {
        let request = browser.bare("POST", path).header("sec-fetch-site", "cross-site");
        let answer = request.body(format!("{fields}&csrf={}", browser.csrf())).send().unwrap();
        assert_eq!(answer.status(), 403, "{path}");
    }
    assert_eq!(site.console.size(), before);
}
