//! Token mode, in which the sensor holds and renews its certificate as usual, but authenticates
//! with access tokens.

use std::time::Duration;

use anyhow::{Context, Result};
use sigledger_api::Client;
use sigledger_api::sensor::{self, TokenRequest, Tokens};
use zeroize::Zeroizing;

use super::connection::AccessToken;
use super::{Session, refusal_code};
use crate::identity::Stage;

/// The refusals of a refresh token after which the sensor asks for a new one with its certificate's
/// key.
const REFRESH_REFUSALS: [&str; 4] = [
    sensor::TOKEN_VERSION_MISMATCH,
    sensor::REFRESH_TOKEN_INVALID,
    sensor::REFRESH_TOKEN_EXPIRED,
    sensor::FINGERPRINT_MISMATCH,
];

impl Session<'_> {
    pub(super) fn with_token(&mut self, client: &Client) -> Result<Client> {
        let access = match self.access.take() {
            Some(access) if self.skew.now() < access.refresh_at => access,
            _ => self.authorize(client).context("cannot get an access token")?,
        };
        let proving = self.proving(client, Some(&access.token));
        self.access = Some(access);
        Ok(proving)
    }

    /// Forgets the tokens that a refusal shows to be invalid. Returns whether to try the call
    /// again.
    pub(super) fn drop_tokens(&mut self, refusal: &anyhow::Error) -> Result<bool> {
        let had_access = match refusal_code(refusal) {
            // Getting new tokens also measures the skew again, and proofs are dated by the
            // console's clock.
            Some(sensor::ACCESS_TOKEN_INVALID | sensor::DPOP_INVALID) => {
                return Ok(self.access.take().is_some());
            }
            Some(sensor::TOKEN_VERSION_MISMATCH) => self.access.take().is_some(),
            _ => false,
        };
        if had_access {
            self.keep_refresh_token(None)?;
        }
        Ok(had_access)
    }

    fn authorize(&mut self, client: &Client) -> Result<AccessToken> {
        let nonce = self.nonce(client)?;
        let (client, credentials) = (self.proving(client, None), self.state.enrolled()?);
        let refreshed = credentials.refresh_token.as_deref().map(|token| {
            let request = TokenRequest::RefreshToken { refresh_token: token.clone() };
            client.post::<Tokens>(sensor::TOKEN, &request)
        });
        let tokens = match refreshed {
            Some(Ok(tokens)) => tokens,
            Some(Err(error))
                if !error.code().is_some_and(|code| REFRESH_REFUSALS.contains(&code)) =>
            {
                return Err(error.into());
            }
            _ => {
                let csr = credentials.key.csr(nonce.as_str())?;
                // Forget the refused token. Sending it with every try would use up the key's rate
                // limit.
                self.keep_refresh_token(None)?;
                client.post(sensor::TOKEN, &TokenRequest::Certificate { csr })?
            }
        };
        self.keep_refresh_token(Some(tokens.refresh_token.into()))?;
        let refresh_at = self.skew.now() + Duration::from_secs(tokens.expires_in) / 2;
        Ok(AccessToken { token: tokens.access_token.into(), refresh_at })
    }

    fn keep_refresh_token(&mut self, token: Option<Zeroizing<String>>) -> Result<()> {
        if self.state.enrolled()?.refresh_token == token {
            return Ok(());
        }
        self.commit(|state| {
            if let Stage::Enrolled(credentials) = &mut state.identity.stage {
                credentials.refresh_token = token;
            }
        })
    }

    fn proving(&self, client: &Client, access_token: Option<&str>) -> Client {
        let skew = self.skew;
        client.proving(&self.state.identity.key, access_token, move || skew.now())
    }
}
