//! Reading the identity in a SAML assertion, and explaining why an assertion is refused.

use anyhow::{Context, Result, anyhow, bail, ensure};
use saml_rs::constants::name_id_format::TRANSIENT;
use saml_rs::error::{SamlError, SubjectConfirmationReason as Reason};
use saml_rs::xml::dom::Node;
use sigledger_api::sso::SamlSettings;

use super::xml::select;
use crate::sso::identity::ExternalIdentity;

/// The attribute that Entra ID sends in place of the groups when there are too many.
const OVERAGE: &str = "http://schemas.microsoft.com/claims/groups.link";

/// Reads the person's identity from a response that the SAML library has verified. The response
/// must have exactly one assertion, so that it is clear which one the signature covers.
pub(crate) fn read(settings: &SamlSettings, response: &Node) -> Result<ExternalIdentity> {
    let [assertion] = select(response, &["Assertion"])[..] else {
        bail!("the response has more than one assertion");
    };
    ensure!(
        !select(assertion, &["AuthnStatement"]).is_empty(),
        "the assertion does not say that anyone signed in: it has no AuthnStatement"
    );
    // Some providers repeat the attribute for each value.
    let values = |name: &str| -> Vec<String> {
        let attributes = select(assertion, &["AttributeStatement", "Attribute"]).into_iter();
        let named = attributes.filter(|attribute| attribute.attr("Name") == Some(name));
        named
            .flat_map(|attribute| select(attribute, &["AttributeValue"]))
            .map(|value| value.text.clone())
            .collect()
    };
    let subjects = match &settings.subject_attribute {
        Some(attribute) => values(attribute),
        None => {
            let names = select(assertion, &["Subject", "NameID"]);
            ensure!(
                names.iter().all(|name| name.attr("Format").map(str::trim) != Some(TRANSIENT)),
                "a transient NameID cannot identify an account; have the provider send a \
                 persistent one, or set `subject_attribute`"
            );
            names.iter().map(|name| name.text.clone()).collect()
        }
    };
    let subject =
        subjects.first().filter(|subject| subjects.len() == 1 && !subject.trim().is_empty());
    let groups = values(&settings.groups_attribute);
    // Omitted groups must not be mistaken for no groups, which would deprovision the account.
    ensure!(
        !groups.is_empty() || values(OVERAGE).is_empty(),
        "the provider left out the groups, because there are too many"
    );
    Ok(ExternalIdentity {
        subject: subject.context("the assertion does not name exactly one subject")?.clone(),
        name: values(&settings.name_attribute).into_iter().next(),
        email: values(&settings.email_attribute).into_iter().next(),
        groups,
    })
}

pub(crate) fn explain(error: SamlError) -> anyhow::Error {
    use SamlError::*;
    anyhow!(match error {
        SignatureMissing | AssertionSignatureRequired => "the assertion is not signed",
        CertificateMismatch => "the signer's certificate is not in the provider's metadata",
        SignatureVerification { .. } => "the signature does not hold under the provider's keys",
        AlgorithmUnsupported => {
            "the signature's algorithm is not allowed: it must be RSA with SHA-2, never SHA-1, and \
             use exclusive canonicalization"
        }
        PotentialWrappingAttack | SignedReferenceMismatch => {
            "the signature does not cover the assertion"
        }
        IssuerMismatch { .. } => "the assertion is from another issuer",
        AudienceMismatch { expected } => {
            return anyhow!("the assertion's audience is not {expected}");
        }
        DestinationMismatch { expected, .. } => {
            return anyhow!("the response's destination is not {expected}");
        }
        SubjectConfirmationInvalid { reason: Reason::RecipientMismatch } => {
            "the assertion is for another recipient"
        }
        InResponseToMismatch { .. }
        | SubjectConfirmationInvalid { reason: Reason::InResponseToMismatch } => {
            "it does not answer the request that this browser made last"
        }
        TimeWindowInvalid { .. }
        | SubjectConfirmationInvalid { reason: Reason::TimeWindowInvalid } => {
            "the assertion has expired, or is not valid yet; compare the two clocks"
        }
        // The status is not signed, so only one plain word of it appears on the console's page.
        StatusNotSuccess { top, second } => {
            let status = second.unwrap_or(top);
            let word = status.rsplit(':').next().unwrap_or_default().chars();
            let word: String = word.take_while(char::is_ascii_alphabetic).take(40).collect();
            return anyhow!("the provider declined ({word})");
        }
        other => return anyhow!(other),
    })
}
