//! LDAP directories, over TLS alone.

pub(crate) mod directory;
pub(crate) mod lock;
pub(crate) mod settings;
pub(crate) mod sign_in;
pub(crate) mod sync;
pub(crate) mod tls;

use sigledger_api::sso::LdapSettings;
use sigledger_runtime::http::Answer;

use self::directory::Directory;
use super::{Provider, admit, failed};
use crate::access::context::AccessContext;

pub(crate) async fn test(
    context: &AccessContext,
    provider: &Provider,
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
    let view = context.ledger.view()?;
    for grant in &admit::record(&view, provider)?.terms.grants {
        let found = if directory.shows_members(&grant.group).await? { "Found" } else { "Found no" };
        checks.push(format!("{found} members of {}.", grant.group));
    }
    Ok(checks)
}
