//! Testing a directory's settings, for an admin who has just entered them.

use sigledger_api::sso::LdapSettings;
use sigledger_runtime::Runtime;
use sigledger_runtime::http::Answer;

use super::directory::Directory;
use crate::sso::active::{ActiveProvider, current_record};
use crate::sso::refusals::failed;

pub(crate) async fn test(
    runtime: &Runtime,
    provider: &ActiveProvider,
    settings: &LdapSettings,
) -> Answer<Vec<String>> {
    let mut directory = Directory::open(provider).await?;
    let LdapSettings { url, bind_dn, user_base, .. } = settings;
    if !directory.shows_people().await? {
        return Err(failed(format!(
            "Nobody under {user_base} passes the filter and has an id and an e-mail address."
        )));
    }
    let mut checks = vec![
        format!("{url} answers over TLS, with a certificate that is trusted."),
        format!("{bind_dn} can bind, and finds people under {user_base}."),
    ];
    let view = runtime.ledger.view()?;
    for grant in &current_record(&view, provider)?.terms.grants {
        let found = if directory.shows_members(&grant.group).await? { "Found" } else { "Found no" };
        checks.push(format!("{found} members of {}.", grant.group));
    }
    Ok(checks)
}
