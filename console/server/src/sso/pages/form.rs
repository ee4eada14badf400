//! A provider's form. Its secret goes in, and is never shown.

use serde_json::{Value, json};
use sigledger_api::sso::{NewProvider, ProviderView};
use sigledger_core::Id;
use sigledger_core::access::ProviderKind;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::pages::kit::{Field, Input};
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_runtime::values;

use super::form::Shape::{Document, Needed, Optional, Secret, Trust, Words};
use super::grants;

#[derive(Clone, Copy)]
enum Shape {
    Needed,
    Optional,
    Words,
    /// Lines to paste, or else a file.
    Document,
    /// Which certificates to believe, and a document that holds them.
    Trust,
    Secret,
}

/// Its name in the API's settings, its shape, its label and its hint.
type Setting = (&'static str, Shape, &'static str, &'static str);

const FILE: &str = "file";
const CERTIFICATES: &str = "certificates";
const CONSOLE_URL: Setting =
    ("console_url", Needed, "This console's address", "Where browsers reach it.");
const OIDC: &[Setting] = &[
    CONSOLE_URL,
    (
        "issuer",
        Needed,
        "Issuer",
        "Its URL, exactly as the provider spells it. It can never change.",
    ),
    ("client_id", Needed, "Client id", ""),
    ("secret", Secret, "Client secret", ""),
    ("scopes", Words, "Scopes", "Besides openid. The default is profile and email."),
    ("groups_claim", Optional, "Groups claim", "The default is groups. Dots lead into an object."),
    ("ca", Document, "CAs for its TLS", "Optional, in PEM. They take the place of the system's."),
];
const SAML: &[Setting] = &[
    CONSOLE_URL,
    (
        "metadata",
        Document,
        "The provider's metadata",
        "Its XML. The entity ID in it can never change.",
    ),
    (
        "subject_attribute",
        Optional,
        "Subject attribute",
        "The default is the NameID. It can never change.",
    ),
    ("groups_attribute", Optional, "Groups attribute", "The default is groups."),
    ("name_attribute", Optional, "Name attribute", "The default is name."),
    ("email_attribute", Optional, "E-mail attribute", "The default is email."),
];
const LDAP: &[Setting] = &[
    ("url", Needed, "URL", "ldaps://HOST, or ldap://HOST for StartTLS."),
    (
        "server_name",
        Optional,
        "Name in its certificate",
        "The default is the URL's host. That name can never change.",
    ),
    ("trust", Trust, "Believe", ""),
    ("bind_dn", Needed, "Service account", "Its DN."),
    ("secret", Secret, "Its password", ""),
    ("user_base", Needed, "Where people are", "Such as ou=people,dc=example,dc=com."),
    ("user_filter", Optional, "Who may sign in", "The default is (objectClass=person)."),
    (
        "id_attribute",
        Optional,
        "Id attribute",
        "The default is entryUUID; Active Directory has objectGUID. It can never change.",
    ),
    ("email_attribute", Optional, "E-mail attribute", "The default is mail."),
    ("name_attribute", Optional, "Name attribute", "The default is cn."),
    ("group_base", Optional, "Where groups are", "With none, a person's memberOf is read."),
    ("member_attribute", Optional, "Member attribute", "The default is member."),
];

/// The fields for a new provider, or filled in for this one.
pub(crate) fn fields(
    visitor: &Visitor,
    kind: ProviderKind,
    before: Option<&ProviderView>,
) -> Vec<Field> {
    let origin = visitor
        .context::<crate::access::context::AccessContext>()
        .party
        .as_ref()
        .map(|party| &party.origin);
    let now = before.map_or_else(|| json!({ "console_url": origin }), |it| json!(it.settings));
    let document = |name, label, hint, value: &Value| {
        let area = Field::area(name, label).hint(hint).value(value.as_str().unwrap_or_default());
        [area, Field::file(FILE, "Or take it from a file")].map(Field::optional)
    };
    let id = Field::line("id", "Id")
        .hint("Such as corp. It is part of addresses, and can never change.")
        .causes(&["provider_exists"]);
    let mut fields = Vec::from_iter(before.is_none().then_some(id));
    let name = before.map(|it| it.name.to_string()).unwrap_or_default();
    fields.push(Field::line("name", "Name").hint("What the sign-in page calls it.").value(name));
    for &(name, shape, label, hint) in settings(kind) {
        let line =
            Field::line(name, label).hint(hint).value(now[name].as_str().unwrap_or_default());
        match shape {
            Needed => fields.push(line),
            Optional => fields.push(line.optional()),
            Words => {
                let words: Vec<_> =
                    now[name].as_array().into_iter().flatten().filter_map(Value::as_str).collect();
                fields.push(line.optional().value(words.join(" ")));
            }
            Document => fields.extend(document(name, label, hint, &now[name])),
            Trust => {
                let choices = [
                    ("system", "the system's CAs"),
                    ("ca", "the CAs below"),
                    ("pinned", "only the certificates below"),
                ];
                let chosen = now[name].as_object().and_then(|it| it.iter().next());
                fields.push(
                    Field::select(name, label, choices)
                        .value(chosen.map_or("system", |(it, _)| it)),
                );
                fields.extend(document(
                    CERTIFICATES,
                    "Certificates",
                    "In PEM.",
                    chosen.map_or(&Value::Null, |(_, it)| it),
                ));
            }
            Secret => {
                let keep = if before.is_some() {
                    " Leave it empty to keep the one that is there."
                } else {
                    ""
                };
                fields.push(
                    Field::password(name, label, "new-password")
                        .optional()
                        .hint(format!("It is sealed, and never shown again.{keep}")),
                );
            }
        }
    }
    let grants = before.map(|it| grants::write(&it.grants)).unwrap_or_default();
    fields.push(
        Field::area("grants", "Group grants")
            .optional()
            .hint(grants::HINT)
            .value(grants)
            .causes(&["role_not_licensed"]),
    );
    let lease = before.map_or("8h".into(), |it| values::span(it.lease_seconds));
    fields.push(
        Field::line("lease", "Lease")
            .hint("How long an account works after the provider last vouched for it.")
            .value(lease),
    );
    fields
}

pub(crate) fn read(
    input: &Input,
    id: Id,
    kind: ProviderKind,
    before: Option<&ProviderView>,
) -> Answer<NewProvider> {
    let (was, mut now) = (json!(before.map(|it| &it.settings)), json!({ "kind": kind }));
    for &(name, shape, ..) in settings(kind) {
        let value = match shape {
            Needed => Some(json!(input.required::<String>(name)?)),
            Optional => input.optional::<String>(name)?.map(Value::from),
            Words => {
                let words: Vec<String> = input.list(name)?;
                (!words.is_empty() || was[name] == json!([])).then(|| json!(words))
            }
            Document => match document(input, name, &was[name])? {
                None if kind == ProviderKind::Saml => {
                    return Err(Input::refuse(name, "paste it, or choose its file"));
                }
                text => text.map(Value::from),
            },
            Trust => match (
                input.text(name),
                document(input, CERTIFICATES, &was[name][input.text(name)])?,
            ) {
                ("" | "system", None) => None,
                ("" | "system", Some(_)) => {
                    return Err(Input::refuse(
                        name,
                        "say how to use the certificates below, or take them out",
                    ));
                }
                (_, None) => {
                    return Err(Input::refuse(CERTIFICATES, "paste them, or choose their file"));
                }
                (how, Some(pem)) => Some(json!({ how: pem })),
            },
            Secret => None,
        };
        if let Some(value) = value {
            now[name] = value;
        }
    }
    let invalid =
        |error| Refusal::bad_request("form_invalid", format!("The form is invalid: {error}."));
    Ok(NewProvider {
        id,
        name: input.required("name")?,
        settings: serde_json::from_value(now).map_err(invalid)?,
        secret: Some(input.typed("secret").to_owned()).filter(|it| !it.is_empty()),
        grants: grants::read(input.typed("grants")).map_err(|why| Input::refuse("grants", why))?,
        lease_seconds: input.with("lease", values::seconds)?,
    })
}

/// Lays a refusal of the settings at the first field that it names, if it names one.
pub(crate) fn placed(kind: ProviderKind, refusal: Refusal) -> Refusal {
    let said = refusal.to_string();
    let mut words = said.split(|c: char| !c.is_alphanumeric() && c != '_');
    match words.find_map(|word| settings(kind).iter().find(|(name, ..)| *name == word)) {
        Some((name, ..)) if refusal.code() == "provider_invalid" => refusal.at(name),
        _ => refusal,
    }
}

/// The file, or else the pasted text. A browser changes line ends, which is no change to what `was`.
fn document(input: &Input, name: &'static str, was: &Value) -> Answer<Option<String>> {
    let text = input.file_text(FILE)?.unwrap_or_else(|| input.typed(name).to_owned());
    let same = was.as_str().filter(|was| was.trim().lines().eq(text.trim().lines()));
    Ok(Some(same.map_or_else(|| text.trim().replace("\r\n", "\n"), str::to_owned))
        .filter(|it| !it.is_empty()))
}

fn settings(kind: ProviderKind) -> &'static [Setting] {
    match kind {
        ProviderKind::Oidc => OIDC,
        ProviderKind::Saml => SAML,
        _ => LDAP,
    }
}
