//! LDAP directories, over TLS alone.

mod directory;
mod lock;
mod settings;
mod sign_in;
mod sync;
mod tls;

use sigledger_api::sso::LdapSettings;

use self::directory::Directory;
pub(super) use self::settings::{check, destination, is_same_dn};
pub(in crate::console) use self::sign_in::{directory_knows, is_directory_password};
pub(in crate::console) use self::sync::{check_synced, findings, keep_in_sync};
pub(super) use self::sync::{last_sync, sync};
use super::{Provider, admit, failed};
use crate::console::Console;
use crate::console::http::Answer;

pub(super) async fn test(
    console: &Console,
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
    let view = console.ledger.view()?;
    for grant in &admit::record(&view, provider)?.terms.grants {
        let found = if directory.shows_members(&grant.group).await? { "Found" } else { "Found no" };
        checks.push(format!("{found} members of {}.", grant.group));
    }
    Ok(checks)
}
