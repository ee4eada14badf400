//! Reading an identity provider's SAML metadata.

use anyhow::{Context, Result, bail, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use quick_xml::escape::escape;
use saml_rs::xml::dom::Node;
use saml_rs::{IdpDescriptor, MetadataTrustPolicy};
use x509_parser::public_key::PublicKey;

use super::xml::{self, select};
use crate::sso::web::{file_text, secure_url};

const REDIRECT: &str = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect";
const MIN_RSA_BITS: usize = 2048;
/// The most signing certificates that metadata may have, since each is tried on every response.
const MAX_CERTIFICATES: usize = 8;

/// Reads the entity ID, the sign-in URL and the signing certificates from a provider's metadata.
///
/// The SAML library gets only these. Given the whole file, it would trust a lone encryption
/// certificate for signing. The file's own signature and dates are ignored: it is trusted because
/// an admin uploaded it.
pub(crate) fn read(text: &str) -> Result<IdpDescriptor> {
    let root = xml::parse(file_text(text)?.trim())?;
    let entities = match root.local_name.as_str() {
        "EntityDescriptor" => vec![&root],
        _ => select(&root, &["EntityDescriptor"]),
    };
    let providers = entities.into_iter().flat_map(|entity| {
        select(entity, &["IDPSSODescriptor"]).into_iter().map(move |role| (entity, role))
    });
    let providers: Vec<_> = providers.collect();
    let [(entity, role)] = providers[..] else {
        bail!("it describes {} identity providers, and must describe one", providers.len());
    };
    let id = entity.attr("entityID").context("it has no entityID")?;
    let services = select(role, &["SingleSignOnService"]);
    let service = services.iter().find(|service| service.attr("Binding") == Some(REDIRECT));
    let location = service.and_then(|service| service.attr("Location"));
    let location =
        location.context("it has no SingleSignOnService with the HTTP-Redirect binding")?;
    secure_url("its sign-in URL", location)?;
    ensure!(
        location.bytes().all(|b| b.is_ascii_graphic()),
        "its sign-in URL is not percent-encoded"
    );

    let keys: String = certificates(role)?
        .iter()
        .map(|certificate| {
            format!(
                r#"<KeyDescriptor use="signing"><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><X509Data><X509Certificate>{certificate}</X509Certificate></X509Data></KeyInfo></KeyDescriptor>"#
            )
        })
        .collect();
    let (id, location) = (escape(id), escape(location));
    let essence = format!(
        r#"<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="{id}"><IDPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">{keys}<SingleSignOnService Binding="{REDIRECT}" Location="{location}"/></IDPSSODescriptor></EntityDescriptor>"#
    );
    Ok(IdpDescriptor::from_metadata_xml(&essence, MetadataTrustPolicy::UnsignedForCompatibility)?)
}

/// The signing certificates whose keys the console accepts, in base64.
fn certificates(role: &Node) -> Result<Vec<String>> {
    let (mut usable, mut found) = (Vec::new(), 0);
    for key in select(role, &["KeyDescriptor"]) {
        // The first certificate holds the key, and any others are its chain.
        let chain = select(key, &["KeyInfo", "X509Data", "X509Certificate"]);
        let (None | Some("signing"), Some(leaf)) = (key.attr("use"), chain.first()) else {
            continue;
        };
        let text: String = leaf.text.split_whitespace().collect();
        let der = BASE64_STANDARD.decode(&text).unwrap_or_default();
        let parsed = x509_parser::parse_x509_certificate(&der).ok();
        let (_, certificate) = parsed.context("a signing certificate in it is damaged")?;
        found += 1;
        if let Ok(PublicKey::RSA(key)) = certificate.public_key().parsed()
            && key.key_size() >= MIN_RSA_BITS
        {
            usable.push(text);
        }
    }
    ensure!(found > 0, "it has no signing certificate");
    ensure!(found <= MAX_CERTIFICATES, "it has more than {MAX_CERTIFICATES} signing certificates");
    ensure!(
        !usable.is_empty(),
        "no signing certificate in it has an RSA key of {MIN_RSA_BITS} bits or more"
    );
    Ok(usable)
}
