//! Follows changes to the ledger's CAs.

use anyhow::{Context, Result, ensure};
use sigledger_api::sensor::{self, Authorities};
use sigledger_api::{Client, ClientError};
use tracing::info;

use super::Session;

impl Session<'_> {
    /// Fetches and saves the console's list of CAs. `client` must make a client that checks TLS.
    pub(crate) fn learn_cas(&mut self, client: impl Fn(&mut Self) -> Result<Client>) -> Result<()> {
        let learn = |session: &mut Self| {
            let client = client(session)?;
            let list: Authorities =
                client.post(sensor::AUTHORITIES, &session.state.ledger.public_request()?)?;
            session.accept_cas(&list, list.cursor)
        };
        self.call(learn).context("cannot get the ledger's CAs")
    }

    /// Fetches the console's time and CAs, and returns whether the certificate has lapsed by them.
    /// The calls present no certificate, because a proxy that refuses one just drops the
    /// connection.
    pub(crate) fn confirm_lapsed(&mut self) -> bool {
        self.call(|session| session.nonce(&session.anonymous()?)).is_ok()
            && self.learn_cas(|session| session.anonymous()).is_ok()
            && self.has_lapsed()
    }

    /// Whether the certificate has lapsed, by the time and CAs that are already known.
    /// [`Self::confirm_lapsed`] asks the console first.
    pub(crate) fn has_lapsed(&self) -> bool {
        self.state.lapsed(self.skew.now()).is_some()
    }

    /// Handles a TLS certificate from a CA that is not pinned. If receipts prove that a new CA was
    /// activated, this pins it. Otherwise it returns the `mismatch`.
    pub(super) fn follow_new_ca(&mut self, mismatch: anyhow::Error) -> Result<()> {
        let pinned = self.state.ledger.ca;
        let learned = self.following_keys(Self::unchecked, |session| {
            let list = session
                .unchecked()?
                .post(sensor::AUTHORITIES, &session.state.ledger.public_request()?)?;
            // The cursor is not signed, so it is taken only from an answer over checked TLS.
            session.accept_cas(&list, session.state.ledger.cas.cursor)
        });
        match learned {
            Err(lost) if matches!(lost.downcast_ref(), Some(ClientError::Unreachable { .. })) => {
                Err(lost)
            }
            // Anyone can replay an old answer, so a conflict here must not halt the sensor. Only
            // the error's text is kept.
            Err(error) => Err(mismatch.context(format!("no new CA was proved ({error:#})"))),
            Ok(()) if self.state.ledger.ca == pinned => Err(mismatch),
            Ok(()) => Ok(()),
        }
    }

    fn accept_cas(&mut self, list: &Authorities, cursor: u64) -> Result<()> {
        ensure!(self.folder.halted().is_none(), "this sensor is halted");
        let checkpoint = self.state.ledger.check(&list.checkpoint, &list.consistency)?;
        let (mut cas, pinned) = (self.state.ledger.cas.clone(), self.state.ledger.ca);
        let ca = cas.learn(pinned, &list.cas, &self.state.checker(Some(checkpoint.head())))?;
        cas.cursor = cursor;
        self.commit(|state| {
            (state.ledger.ca, state.ledger.cas, state.ledger.checkpoint) =
                (ca, cas, Some(checkpoint.to_string()));
        })?;
        if ca != pinned {
            info!("the ledger has activated the CA {ca}, which is pinned from now on");
            self.client = None;
        }
        self.publish()
    }
}
