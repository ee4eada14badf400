//! Each fault in a response is refused with its own reason.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::json;

use crate::sso_saml::{site, site_with};
use crate::sso_web::{Visit, assert_refused};

fn xml(visit: &Visit) -> String {
    String::from_utf8(BASE64_STANDARD.decode(&visit.form.as_ref().unwrap()[0].1).unwrap()).unwrap()
}

fn carrying(visit: &Visit, xml: &str) -> Visit {
    let form = vec![("SAMLResponse".into(), BASE64_STANDARD.encode(xml))];
    Visit { url: visit.url.clone(), form: Some(form) }
}

/// Returns the first part of `text` that begins with `from` and ends with `to`.
fn span<'a>(text: &'a str, from: &str, to: &str) -> &'a str {
    let rest = &text[text.find(from).unwrap()..];
    &rest[..from.len() + rest[from.len()..].find(to).unwrap() + to.len()]
}

#[test]
fn an_assertion_with_one_fault_is_refused_with_that_fault_as_the_reason() {
    for assertion_only in [false, true] {
        let site = site();
        let with =
            |fault| site.sign_in(&json!({ "fault": fault, "assertion_only": assertion_only }));
        for (fault, cause) in [
            ("expired", "has expired"),
            ("confirmation expired", "has expired"),
            ("early", "not valid yet"),
            ("unsigned", "the assertion is not signed"),
            ("key", "the signature does not hold"),
            ("sha1", "never SHA-1"),
            ("audience", "audience is not"),
            ("no audience", "audience is not"),
            ("recipient", "another recipient"),
            ("destination", "destination is not"),
            ("issuer", "another issuer"),
            ("unsolicited", "does not answer the request"),
            ("no authentication", "no AuthnStatement"),
        ] {
            assert_refused(with(fault), cause);
        }
        assert_eq!(site.sign_ins(), 0);
        with("skew").unwrap();
    }
}

#[test]
fn a_response_that_was_altered_on_its_way_is_refused() {
    let site = site();
    let (mut browser, back) = site.answered(&json!({ "assertion_only": true }));
    let sound = xml(&back);
    let signed = span(&sound, "<saml:Assertion", "</saml:Assertion>");
    let signature = span(signed, "<ds:Signature", "</ds:Signature>");
    let raised = signed.replace(">readers<", ">on call<");
    let forged = raised.replace(signature, "").replacen(" ID=\"", " ID=\"other", 1);
    let holding = signature
        .replace("</ds:Signature>", &format!("<ds:Object>{signed}</ds:Object></ds:Signature>"));
    let uncovered = "the signature does not cover the assertion";
    let instead = |assertions: String| sound.replace(signed, &assertions);
    for (altered, cause) in [
        (instead(raised.clone()), "the signature does not hold"),
        (instead(format!("{forged}{signed}")), uncovered),
        (instead(format!("{signed}{forged}")), uncovered),
        (instead(format!("{raised}{signed}")), uncovered),
        (instead(raised.replace(signature, &holding)), uncovered),
        (
            instead(forged.replace(
                "<saml:Subject>",
                &format!("<saml:Advice>{signed}</saml:Advice><saml:Subject>"),
            )),
            "not signed",
        ),
        (instead("<saml:EncryptedAssertion/>".into()), "is encrypted"),
        (instead("<a>".repeat(20_000) + &"</a>".repeat(20_000)), "max XML depth"),
        (format!("<!DOCTYPE r [<!ENTITY e \"e\">]>{sound}"), "has a DTD"),
        (sound.replace("status:Success", "status:Responder"), "declined (Responder)"),
        (" ".repeat(600_000), "larger than"),
    ] {
        assert_refused(browser.come_back(&carrying(&back, &altered)), cause);
    }
    assert_eq!(site.sign_ins(), 0);
    browser.come_back(&carrying(&back, &sound)).unwrap();
}

#[test]
fn a_used_assertion_cannot_be_made_to_answer_a_new_request() {
    let (site, orders) = (site(), json!({ "assertion_only": true }));
    let (mut first, used) = site.answered(&orders);
    first.come_back(&used).unwrap();
    let (mut second, back) = site.answered(&orders);
    let (used, fresh) = (xml(&used), xml(&back));
    let request = |xml| span(xml, "InResponseTo=\"", "\"");
    let rewrapped = used.replacen(request(&used), request(&fresh), 1);
    assert_refused(second.come_back(&carrying(&back, &rewrapped)), "does not answer the request");

    // An unused namespace declaration is outside what is signed.
    let tag = "<saml:SubjectConfirmationData";
    let posing = rewrapped.replace(tag, &format!("{tag} xmlns:{}", request(&fresh)));
    assert_refused(second.come_back(&carrying(&back, &posing)), "poses as one of SAML's own");
    assert_eq!(site.sign_ins(), 1);
}

#[test]
fn a_comment_does_not_cut_a_name_or_a_group_short() {
    let site = site();
    let victim = site.sign_in(&json!({})).unwrap().whoami().unwrap();
    let groups = json!([["groups", "readers", "on call trainees"]]);
    let (mut browser, back) = site.answered(&json!({ "user": "u-10", "attributes": groups }));
    let cut = xml(&back).replace(">u-10<", ">u-1<!---->0<").replace("call t", "call<!----> t");
    assert_eq!(cut.matches("<!---->").count(), 2);
    browser.come_back(&carrying(&back, &cut)).unwrap();
    let me = browser.whoami().unwrap();
    assert!(me["actor"] != victim["actor"] && me["role"] == "viewer", "{me}");
}

#[test]
fn a_transient_name_identifies_nobody_but_an_attribute_can() {
    let transient = |name: &str, ids: &[&str]| {
        let format = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient";
        let uid = [&["uid"], ids].concat();
        json!({ "user": name, "format": format, "attributes": [uid, ["memberOf", "readers"]] })
    };
    assert_refused(site().sign_in(&transient("t-1", &["7"])), "a transient NameID");

    let site = site_with(&json!({ "subject_attribute": "uid", "groups_attribute": "memberOf" }));
    let actor =
        |name| site.sign_in(&transient(name, &["7"])).unwrap().whoami().unwrap()["actor"].take();
    assert_eq!(actor("t-1"), actor("t-2"));
    for ids in [&[][..], &[""], &["7", "8"]] {
        assert_refused(site.sign_in(&transient("t-3", ids)), "exactly one subject");
    }
}

#[test]
fn groups_that_were_left_out_close_no_account() {
    let site = site();
    let browser = site.sign_in(&json!({})).unwrap();
    let link = json!([["http://schemas.microsoft.com/claims/groups.link", "a link"]]);
    assert_refused(site.sign_in(&json!({ "attributes": link })), "there are too many");
    assert!(browser.whoami().is_some());
}
