//! SAML 2.0: the console asks by the Redirect binding, and is answered by POST.

pub(crate) mod assertion;
pub(crate) mod metadata;
pub(crate) mod xml;

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use axum::extract::Request;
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
use sigledger_runtime::http::{Answer, Refusal, blocking, read_body};

use self::xml::select;
use super::admit::Vouched;
use super::attempt::Attempt;
use super::web::{self, SKEW, refused};
use super::{Provider, invalid};
use crate::access::context::AccessContext;

const MAX_FORM_BYTES: usize = 512 << 10;
const FORM_TIMEOUT: Duration = Duration::from_secs(30);

/// The form that the provider has the browser send.
#[derive(Deserialize, utoipa::ToSchema)]
#[schema(as = SamlForm)]
pub(crate) struct Posted {
    /// The response, in base64.
    #[serde(rename = "SAMLResponse")]
    response: String,
}

/// The two ends of a provider's sign-ins.
struct Parties {
    own: Saml<Sp>,
    acs: AcsEndpoint,
    theirs: IdpDescriptor,
}

/// Refuses settings that cannot work. Returns who the provider is, which can never change. That
/// includes where it names people, since one attribute's values may be other people's in another.
pub(crate) fn check(settings: &SamlSettings, secret: Option<&str>) -> Answer<String> {
    let checked = || {
        ensure!(secret.is_none(), "a SAML provider takes no secret");
        web::origin(&settings.console_url)?;
        let theirs = metadata::read(&settings.metadata).context("`metadata` is unusable")?;
        let entity_id = theirs.entity_id().as_str();
        Ok(match &settings.subject_attribute {
            Some(attribute) => format!("{entity_id}\n{attribute}"),
            None => entity_id.to_owned(),
        })
    };
    checked().map_err(|cause| invalid(format!("The SAML settings cannot work: {cause:#}.")))
}

/// The console never calls a SAML provider, so there is only its metadata to try.
pub(crate) async fn test(
    _: &AccessContext,
    provider: &Provider,
    settings: &SamlSettings,
) -> Answer<Vec<String>> {
    let theirs = Parties::of(provider, settings)?.theirs;
    let own = web::route(&settings.console_url, &provider.id, "metadata");
    let own = own.map_err(Refusal::internal)?;
    Ok(vec![
        format!("The metadata of {} has a signing key.", theirs.entity_id().as_str()),
        format!("Only a sign-in tests the provider, which must know the console by {own}."),
    ])
}

pub(crate) fn own_metadata(provider: &Provider, settings: &SamlSettings) -> Answer<String> {
    Ok(Parties::of(provider, settings)?.own.metadata_xml().to_owned())
}

/// Returns the attempt's id, and where to send the browser.
pub(crate) fn start(provider: &Provider, settings: &SamlSettings) -> Answer<(String, String)> {
    let Parties { own, theirs, .. } = Parties::of(provider, settings)?;
    let options = StartSso::redirect().apply_web_browser_sso_generation_rules();
    let request = own.start_sso(&theirs, options).map_err(Refusal::internal)?.outbound;
    Ok((request.id().as_str().into(), request.redirect_url().map_err(Refusal::internal)?.into()))
}

pub(crate) async fn finish(
    provider: &Provider,
    settings: &SamlSettings,
    attempt: &Attempt,
    posted: Posted,
    now: Timestamp,
) -> Answer<Vouched> {
    let (parties, settings, id) =
        (Parties::of(provider, settings)?, settings.clone(), attempt.id.clone());
    blocking(move || parties.judge(&settings, id, &posted, now).map_err(refused)).await
}

impl Posted {
    pub(crate) async fn read(request: Request) -> Answer<Self> {
        let form = read_body(request, MAX_FORM_BYTES, FORM_TIMEOUT).await?;
        serde_urlencoded::from_bytes(&form).map_err(|_| refused("the form lacks one SAMLResponse"))
    }
}

impl Parties {
    fn of(provider: &Provider, settings: &SamlSettings) -> Answer<Self> {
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
            Ok(Self {
                own: Saml::sp(own.build()?)?,
                acs,
                theirs: metadata::read(&settings.metadata)?,
            })
        };
        made().map_err(Refusal::internal)
    }

    fn judge(
        self,
        settings: &SamlSettings,
        request: String,
        posted: &Posted,
        now: Timestamp,
    ) -> Result<Vouched> {
        let encoded: String = posted.response.split_whitespace().collect();
        let bytes = BASE64_STANDARD.decode(&encoded).context("the response is not base64")?;
        let response = String::from_utf8(bytes).map_err(Into::into).and_then(|it| xml::parse(&it));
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
            self.theirs.entity_id().clone(),
        )?;
        // No cache of assertions is needed: each must name the request under its signature, and a
        // request is answered once.
        let context = SamlValidationContext::new(
            web::system_time(now),
            ReplayPolicy::DisabledForCompatibility,
        );
        let skew = i64::try_from(SKEW.as_millis())?;
        let context = context.with_clock_skew(ClockSkew::from_millis(-skew, skew));
        let input =
            BrowserInput::<SsoResponse>::post(vec![FormField::new("SAMLResponse", encoded)]);
        self.own.finish_sso(&self.theirs, &pending, input, context).map_err(assertion::explain)?;
        assertion::read(settings, &response)
    }
}
