//! Checks a grant, which is a certificate with its receipts. The sensor accepts no certificate that
//! the ledger has not logged.

#[cfg(test)]
mod tests;

use anyhow::{Context, Result, bail, ensure};
use sigledger_api::sensor::Grant;
use sigledger_core::fleet::{Certificate, SensorEnrolled, SensorReenrolled, SensorRenewed};
use sigledger_core::{Entry, Id, Name, PublicKey, VerifiedCheckpoint};

use super::{CertificateKey, Credentials, Identity};
use crate::ledger::certificate::{check_logged, logged_ca};
use crate::ledger::{KnownLedger, ReceiptChecker, history};

/// What a grant must match. None of it comes from the console's answer.
pub(crate) struct Expected<'a> {
    pub(crate) checker: ReceiptChecker,
    pub(crate) identity: PublicKey,
    pub(crate) takeover: Takeover,
    pub(crate) key: &'a CertificateKey,
}

/// Whether the grant may give this identity an earlier sensor's record.
#[derive(Clone)]
pub(crate) enum Takeover {
    Never,
    /// An operator may merge the request into any record.
    Any,
    /// The token is bound to this record.
    Of(Id),
}

pub(crate) struct Accepted {
    pub(crate) credentials: Credentials,
    /// The checkpoint that includes the certificate's entry.
    pub(crate) checkpoint: VerifiedCheckpoint,
    /// The id and name of the record that was taken over.
    pub(crate) record: Option<(Id, Name)>,
}

impl<'a> Expected<'a> {
    /// What a grant must match when `identity` has asked for a certificate for `key`.
    pub(crate) fn new(
        ledger: &KnownLedger,
        identity: &Identity,
        key: &'a CertificateKey,
        takeover: Takeover,
    ) -> Self {
        let checker = identity.checker(ledger, None);
        Self { checker, identity: identity.key.public(), takeover, key }
    }
}

/// Checks a grant. If its checkpoint does not extend `seen`, the error is a boxed
/// [`history::Conflict`].
pub(crate) fn accept(
    grant: &Grant,
    expected: &Expected<'_>,
    seen: Option<&VerifiedCheckpoint>,
) -> Result<Accepted> {
    check(grant, expected, seen).context("the certificate from the console was not accepted")
}

fn check(
    grant: &Grant,
    expected: &Expected<'_>,
    seen: Option<&VerifiedCheckpoint>,
) -> Result<Accepted> {
    let receipt =
        grant.receipt.verify(&expected.checker.vkey).context("its receipt does not hold")?;
    if let Some(seen) = seen {
        history::check_extends(seen, &receipt.checkpoint, &grant.consistency)?;
    }
    let (certificate, record) = issued(&receipt.entry, expected)?;
    let der = check_logged(&grant.certificate, certificate, &receipt.entry)
        .context("it is not the certificate that was logged")?;
    let key = expected.key.digest()?;
    ensure!(certificate.key == key, "it is for the key {}, not {key}", certificate.key);

    // The pinned CA only authenticates the console. Any CA in the ledger may issue the certificate,
    // because a new one may have been activated while the request was on its way.
    let checker =
        ReceiptChecker { head: Some(receipt.checkpoint.head()), ..expected.checker.clone() };
    let ca = Id::from(logged_ca(&grant.ca, &grant.ca_receipt, &checker).context("its CA")?);
    ensure!(certificate.issuer == ca, "its issuer is ca:{}, not ca:{ca}", certificate.issuer);

    let credentials = Credentials {
        key: expected.key.clone(),
        pem: grant.certificate.clone(),
        ca_pem: grant.ca.clone(),
        certificate: certificate.clone(),
        issued_at: receipt.entry.body().at,
        receipt: grant.receipt.clone(),
        refresh_token: None,
    };
    let record = record.map(|id| common_name(&der).map(|name| (id, name))).transpose()?;
    Ok(Accepted { credentials, checkpoint: receipt.checkpoint, record })
}

/// Returns the certificate that the entry gives this sensor, and the id of the record that it takes
/// over, if any.
fn issued<'a>(entry: &'a Entry, expected: &Expected<'_>) -> Result<(&'a Certificate, Option<Id>)> {
    let (subject, event) = (&entry.body().subject, entry.event());
    let certificate = match (event.get(), event.get(), event.get(), &expected.takeover) {
        (
            Some(SensorReenrolled { request, identity_key, certificate, .. }),
            ..,
            takeover @ (Takeover::Any | Takeover::Of(_)),
        ) => {
            ensure!(
                (*identity_key, request) == (expected.identity, &expected.checker.sensor),
                "its entry answers the request {request} by the key {identity_key}, not this one"
            );
            if let Takeover::Of(bound) = takeover {
                ensure!(subject.id() == *bound, "its entry is about {subject}, not sensor:{bound}");
            }
            return Ok((certificate, Some(subject.id())));
        }
        (_, Some(SensorEnrolled { certificate }), _, Takeover::Never | Takeover::Any)
        | (_, _, Some(SensorRenewed { certificate, .. }), Takeover::Never) => certificate,
        _ => bail!("its receipt is for {}, which does not answer this request", event.name()),
    };
    let own = &expected.checker.sensor;
    ensure!(expected.checker.is_own(entry), "its entry is about {subject}, not sensor:{own}");
    Ok((certificate, None))
}

/// Reads the sensor's name from its certificate. A record that is taken over keeps its name, and
/// each renewal must use it.
fn common_name(der: &[u8]) -> Result<Name> {
    let (_, parsed) = x509_parser::parse_x509_certificate(der)?;
    let name = parsed.subject().iter_common_name().next().context("it names no sensor")?;
    Ok(name.as_str()?.parse()?)
}
