//! Reads an enrollment token from a file or from the environment.

use std::env;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use serde::Deserialize;
use sigledger_api::EnrollmentToken;
use sigledger_host as host;
use zeroize::Zeroizing;

/// The environment variable that holds the token if no file is named. No process that the sensor
/// starts inherits it.
pub(crate) const TOKEN_VARIABLE: &str = "SIGLEDGER_ENROLLMENT_TOKEN";

/// Reads a token, either alone or in the JSON that `sigledger token create --json` prints. No error
/// message contains any part of it.
pub(crate) fn read(path: Option<&Path>) -> Result<EnrollmentToken> {
    let Some(path) = path else {
        let text = env::var_os(TOKEN_VARIABLE);
        let text =
            text.with_context(|| format!("give a token with --token-file or in {TOKEN_VARIABLE}"))?;
        let token = parse(&Zeroizing::new(text.to_string_lossy().into_owned()));
        return token.with_context(|| format!("cannot read a token from {TOKEN_VARIABLE}"));
    };
    ensure!(
        path.exists() || !path.to_string_lossy().contains("slt1_"),
        "--token-file takes the name of a file, not the token: other users can read a command line"
    );
    let token = host::read_text(path).map_err(Into::into).and_then(|text| parse(&text));
    token.with_context(|| format!("cannot read a token from {}", path.display()))
}

fn parse(text: &str) -> Result<EnrollmentToken> {
    #[derive(Deserialize)]
    struct Created {
        token: Zeroizing<String>,
    }
    let text = text.trim();
    if !text.starts_with('{') {
        return Ok(text.parse()?);
    }
    let Created { token } = serde_json::from_str(text).map_err(|error| {
        anyhow!("expected one JSON object with a \"token\" string (line {})", error.line())
    })?;
    Ok(token.parse()?)
}
