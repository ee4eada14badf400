//! A SAML 2.0 sign-in. The request uses the HTTP-Redirect binding, and the response uses HTTP-POST.

use anyhow::{Context, Result, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use saml_rs::config::{
    AssertionSignaturePolicy, AudienceValidationPolicy, NameIdCreationPolicy, XmlSignatureProfile,
};
use saml_rs::{
    AcsEndpoint, BrowserInput, ClockSkew, EntityId, FormField, IdpDescriptor, MessageId,
    PendingAuthnRequest, RelayStateParam, ReplayPolicy, Saml, SamlValidationContext, Sp, SpConfig,
    SpValidationPolicy, SsoResponse, SsoResponseBinding, StartSso,
};
use serde::Deserialize;
use sigledger_api::sso::SamlSettings;
use sigledger_core::Timestamp;
use sigledger_runtime::http::{Answer, Refusal, blocking};

use super::xml::{self, select};
use super::{assertion, metadata};
use crate::sso::active::ActiveProvider;
use crate::sso::attempt::Attempt;
use crate::sso::identity::ExternalIdentity;
use crate::sso::refusals::{invalid, refused};
use crate::sso::web::{self, SKEW};

/// The form that the provider has the browser send.
#[derive(Deserialize, utoipa::ToSchema)]
#[schema(as = SamlForm)]
pub(crate) struct Posted {
    /// The response, in base64.
    #[serde(rename = "SAMLResponse")]
    response: String,
}

/// The two parties of a SAML sign-in: this console as the service provider, and the identity
/// provider.
struct Parties {
    own: Saml<Sp>,
    acs: AcsEndpoint,
    idp: IdpDescriptor,
}

/// Refuses settings that cannot work. Returns the string that identifies the provider, which must
/// never change. The string includes the subject attribute, because the same value in another
/// attribute could name a different person.
pub(crate) fn check(settings: &SamlSettings, secret: Option<&str>) -> Answer<String> {
    let checked = || {
        ensure!(secret.is_none(), "a SAML provider takes no secret");
        web::origin(&settings.console_url)?;
        let idp = metadata::read(&settings.metadata).context("`metadata` is unusable")?;
        let entity_id = idp.entity_id().as_str();
        Ok(match &settings.subject_attribute {
            Some(attribute) => format!("{entity_id}\n{attribute}"),
            None => entity_id.to_owned(),
        })
    };
    checked().map_err(|cause| invalid(format!("The SAML settings cannot work: {cause:#}.")))
}

/// Tests the provider's metadata. The console never calls a SAML provider, so there is nothing else
/// to test.
pub(crate) fn test(provider: &ActiveProvider, settings: &SamlSettings) -> Answer<Vec<String>> {
    let idp = Parties::of(provider, settings)?.idp;
    let own = web::route(&settings.console_url, &provider.id, "metadata");
    let own = own.map_err(Refusal::internal)?;
    Ok(vec![
        format!("The metadata of {} has a signing key.", idp.entity_id().as_str()),
        format!("Only a sign-in tests the provider, which must know the console by {own}."),
    ])
}

pub(crate) fn own_metadata(provider: &ActiveProvider, settings: &SamlSettings) -> Answer<String> {
    Ok(Parties::of(provider, settings)?.own.metadata_xml().to_owned())
}

/// Starts a sign-in. Returns the attempt's id, and the URL to send the browser to.
pub(crate) fn start(
    provider: &ActiveProvider,
    settings: &SamlSettings,
) -> Answer<(String, String)> {
    let Parties { own, idp, .. } = Parties::of(provider, settings)?;
    let options = StartSso::redirect().apply_web_browser_sso_generation_rules();
    let request = own.start_sso(&idp, options).map_err(Refusal::internal)?.outbound;
    Ok((request.id().as_str().into(), request.redirect_url().map_err(Refusal::internal)?.into()))
}

/// Verifies the provider's response to this attempt, and returns the identity in it.
pub(crate) async fn finish(
    provider: &ActiveProvider,
    settings: &SamlSettings,
    attempt: &Attempt,
    posted: Posted,
    now: Timestamp,
) -> Answer<ExternalIdentity> {
    let (parties, settings, id) =
        (Parties::of(provider, settings)?, settings.clone(), attempt.id.clone());
    blocking(move || parties.verify(&settings, id, &posted, now).map_err(refused)).await
}

impl Parties {
    fn of(provider: &ActiveProvider, settings: &SamlSettings) -> Answer<Self> {
        let made = || -> Result<Self> {
            let route = |last| web::route(&settings.console_url, &provider.id, last);
            let acs = AcsEndpoint::post(route("acs")?)?;
            let own = SpConfig::builder(EntityId::try_new(route("metadata")?)?)
                .acs_endpoint(acs.clone())
                .validation(SpValidationPolicy {
                    assertions: AssertionSignaturePolicy::RequireSigned,
                    xml_signatures: XmlSignatureProfile::StrictRsaSha2,
                    audience: AudienceValidationPolicy::Validate,
                    name_id_creation: NameIdCreationPolicy::AllowCreate,
                    ..SpValidationPolicy::recommended()
                });
            Ok(Self { own: Saml::sp(own.build()?)?, acs, idp: metadata::read(&settings.metadata)? })
        };
        made().map_err(Refusal::internal)
    }

    fn verify(
        self,
        settings: &SamlSettings,
        request: String,
        posted: &Posted,
        now: Timestamp,
    ) -> Result<ExternalIdentity> {
        let encoded: String = posted.response.split_whitespace().collect();
        let bytes = BASE64_STANDARD.decode(&encoded).context("the response is not base64")?;
        let response =
            String::from_utf8(bytes).map_err(Into::into).and_then(|text| xml::parse(&text));
        let response = response.context("the response's XML is unusable")?;
        ensure!(
            select(&response, &["EncryptedAssertion"]).is_empty(),
            "the assertion is encrypted, and the console has no key for that"
        );
        let pending = PendingAuthnRequest::try_new(
            MessageId::try_new(request)?,
            RelayStateParam::absent(),
            self.acs,
            SsoResponseBinding::Post,
            self.idp.entity_id().clone(),
        )?;
        // No replay cache is needed: each assertion must name the request under its signature, and
        // each request can be answered only once.
        let context = SamlValidationContext::new(
            web::system_time(now),
            ReplayPolicy::DisabledForCompatibility,
        );
        let skew = i64::try_from(SKEW.as_millis())?;
        let context = context.with_clock_skew(ClockSkew::from_millis(-skew, skew));
        let input =
            BrowserInput::<SsoResponse>::post(vec![FormField::new("SAMLResponse", encoded)]);
        self.own.finish_sso(&self.idp, &pending, input, context).map_err(assertion::explain)?;
        assertion::read(settings, &response)
    }
}
