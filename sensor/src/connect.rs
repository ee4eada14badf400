//! `connect`: another way to the same console, for the same identity.

use anyhow::{Context, Result};
use sigledger_api::{ClientError, sensor};

use crate::folder::Folder;
use crate::route::Options;
use crate::say;
use crate::session::{Place, Session, code};

/// Nothing is saved until the console has shown, that way, the history that the sensor knows.
pub(crate) fn connect(folder: &Folder, options: &Options) -> Result<()> {
    let route = options.route()?.context("give the console's address with --url")?;
    let (folder, mut state) = folder.take()?;
    state.enrolled()?;
    folder.check_not_halted()?;
    state.route = route;
    let mut session = Session::new(&folder, state, Place::Trial);
    try_out(&mut session).context("that way does not work, and nothing changed")?;
    folder.save(&session.state)?;
    folder.publish(&session.state)?;
    say(format_args!("This sensor now reports to {}.", session.state.route));
    Ok(())
}

fn try_out(session: &mut Session<'_>) -> Result<()> {
    let error = match session.heartbeat() {
        Ok(pulse) => return session.follow(&pulse.checkpoint, &pulse.consistency).map(drop),
        Err(error) => error,
    };
    // A sensor that is not admitted now may need the new way in order to come back.
    let must_come_back = match code(&error) {
        Some(sensor::CERTIFICATE_UNKNOWN) => {
            session.check_history()?;
            session.finds_lapsed()
        }
        Some(code) => {
            [sensor::CERTIFICATE_EXPIRED, sensor::CERTIFICATE_REPLACED, sensor::SENSOR_QUARANTINED]
                .contains(&code)
        }
        None => {
            matches!(error.downcast_ref(), Some(ClientError::Unreachable { .. }))
                && (session.state.route.proxy || session.has_lapsed())
                && session.finds_lapsed()
        }
    };
    if must_come_back { session.check_history() } else { Err(error) }
}
