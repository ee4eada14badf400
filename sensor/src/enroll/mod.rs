//! `enroll`: which identity asks, given the token and what the folder holds already.

mod request;
mod token;

use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use sigledger_api::{EnrollmentToken, sensor};
use sigledger_core::ledger::Settings;
use sigledger_core::{Name, text};
use tracing::warn;

pub(crate) use self::request::Request;
pub(crate) use self::token::TOKEN_VARIABLE;
use crate::folder::{Folder, Locked};
use crate::grant::Takeover;
use crate::health::Alarm;
use crate::history::Conflict;
use crate::key::{CertificateKey, KeyType};
use crate::route::{self, Route};
use crate::say;
use crate::session::{Place, Session, code, hold};
use crate::state::{Stage, State};

/// How long to keep trying a console that has never answered the request.
const PATIENCE: Duration = Duration::from_secs(20);

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The file that holds the token, alone or as JSON; - is standard input [default: the token in
    /// SIGLEDGER_ENROLLMENT_TOKEN]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The name that operators see [default: the host name]
    #[arg(long)]
    name: Option<Name>,
    /// The kind of key for this certificate and its renewals [default: p256]
    #[arg(long, value_name = "TYPE")]
    key_type: Option<KeyType>,
    #[command(flatten)]
    route: route::Options,
}

pub(crate) fn enroll(folder: &Folder, options: &Options) -> Result<()> {
    let (token, route) = (token::read(options.token_file.as_deref())?, options.route.route()?);
    let locked = folder.try_lock()?;
    folder.check_not_halted()?;
    join(folder, locked.as_ref(), &token, route, options).or_else(|error| {
        locked.as_ref().map_or(Ok(()), |locked| locked.halt_on(&error))?;
        folder.check_not_halted().and(Err(error))
    })
}

fn join(
    folder: &Folder,
    locked: Option<&Locked<'_>>,
    token: &EnrollmentToken,
    route: Option<Route>,
    options: &Options,
) -> Result<()> {
    let (id, mut current) = (token.key.public().id(), folder.state()?);
    if let Some((state, locked)) = current.as_mut().zip(locked) {
        look_for_key(locked, state, token, route.as_ref())?;
    }
    // In one folder a token only ever has one identity: the one that it came with, or a new one.
    let aside = folder.previous(&id)?;
    if let Some(state) = current.as_mut().filter(|state| state.held().is_some()) {
        let unused = aside.as_ref().is_none_or(|it| matches!(it.stage, Stage::Requesting { .. }));
        let replaces = token.sensor.is_some() && state.knows(&token.vkey) && state.token != id;
        if !replaces
            && (works(folder, locked, state)? || state.token == id || !unused)
            && state.held().is_some()
        {
            return keep(folder, state, token);
        }
    }
    let folder = locked.ok_or_else(|| folder.in_use())?;
    let known = current.take_if(|state| state.token == id).or(aside);
    // An identity that has been enrolled stays in place until the next one is.
    let earlier = current.take_if(|state| {
        state.knows(&token.vkey)
            && !matches!(state.stage, Stage::Requesting { .. } | Stage::Denied { .. })
    });
    let mut state = applicant(known, earlier.as_ref(), token, route, options)?;
    // Refuses a bad URL before anything is saved.
    state.connect(false)?;
    let mut earlier = earlier.map(|earlier| Session::new(folder, earlier, Place::Current));
    let mut session = match &mut earlier {
        Some(earlier) => {
            earlier.share_loss(&state)?;
            state.see_as(&earlier.state);
            folder.set_aside(&state)?;
            Session::new(folder, state, Place::Aside)
        }
        None => {
            if let Some(old) = current {
                if old.knows(&token.vkey) {
                    state.inherit(&old);
                }
                folder.set_aside(&old)?;
            }
            let mut session = Session::new(folder, state.clone(), Place::Current);
            session.install(state).map(|()| session)?
        }
    };
    say(format_args!("Sensor:      {} ({})", session.state.id(), session.state.name));
    say(format_args!("Fingerprint: {}", session.state.identity.public().fingerprint()));
    let takeover = token.sensor.clone().map_or(Takeover::Any, Takeover::Of);
    complete(&mut session, Request::new(token.key.clone(), takeover), earlier)
}

/// A token with the sensor's origin and another key is for the same ledger only if rotations join
/// the two keys. If the console shows none, the state stays as it is.
fn look_for_key(
    locked: &Locked<'_>,
    state: &mut State,
    token: &EnrollmentToken,
    route: Option<&Route>,
) -> Result<()> {
    if state.knows(&token.vkey) || state.vkey.first_origin() != token.vkey.first_origin() {
        return Ok(());
    }
    let mut session = Session::new(locked, state.clone(), Place::Trial);
    session.state.route = route.unwrap_or(&state.route).clone();
    match session.learn_keys() {
        Ok(()) => {
            session.state.route = state.route.clone();
            *state = session.state;
            locked.save(state)
        }
        Err(error) if error.is::<Box<Conflict>>() => Err(error),
        Err(error) if request::may_pass(&error) => Err(error.context(
            "the token names another key than this sensor knows, and only the console can show that \
             it is the same ledger's (--url gives another address)",
        )),
        Err(_) => Ok(()),
    }
}

/// An identity that works, or that `run` can bring back, stays.
fn keep(folder: &Folder, state: &State, token: &EnrollmentToken) -> Result<()> {
    if !state.knows(&token.vkey) {
        bail!(
            "this sensor is enrolled with {}, and the token is for a different ledger, {}; to join \
             that one, move {} away first or use another --state-dir",
            state.vkey,
            token.vkey,
            folder.path().display()
        );
    }
    say(format_args!("Already enrolled as {} ({}). Nothing changed.", state.id(), state.name));
    Ok(())
}

/// Whether the certificate is of use, or can be recovered. It asks the console once, since a sensor that has not run may
/// not know of its end; if `run` has the folder, that has the news. No proof changes nothing.
fn works(folder: &Folder, locked: Option<&Locked<'_>>, state: &mut State) -> Result<bool> {
    if folder.previous(&state.key_id())?.is_some() {
        return Ok(false);
    }
    let Some(locked) = locked else { return Ok(true) };
    let mut session = Session::new(locked, state.clone(), Place::Current);
    let works = match session.heartbeat() {
        Ok(_) => true,
        Err(refusal) => match code(&refusal) {
            Some(sensor::CERTIFICATE_REPLACED) => false,
            Some(sensor::SENSOR_REVOKED | sensor::IDENTITY_REPLACED) => {
                match session.end(refusal) {
                    Err(error) if error.is::<Box<Conflict>>() => return Err(error),
                    Err(error) => warn!("{}", text::visible(&format!("{error:#}"))),
                    Ok(()) => {}
                }
                true
            }
            _ => true,
        },
    };
    *state = session.state;
    Ok(works)
}

/// The identity that asks: the one that is `known` for the token, or a new one. What the flags leave
/// open stays as the `earlier` identity had it.
fn applicant(
    known: Option<State>,
    earlier: Option<&State>,
    token: &EnrollmentToken,
    route: Option<Route>,
    options: &Options,
) -> Result<State> {
    let route = route.or_else(|| earlier.map(|earlier| earlier.route.clone()));
    let route = route.unwrap_or_else(|| Route::direct(&token.urls));
    let Some(mut state) = known else {
        let name = options.name.clone().or_else(|| earlier.map(|earlier| earlier.name.clone()));
        let key_type = options.key_type.or(earlier.map(|earlier| earlier.key_type));
        let (ledger, id) = ((token.vkey.clone(), token.ca), token.key.public().id());
        let name = name.map_or_else(host_name, Ok)?;
        return State::new(ledger, route, id, name, key_type.unwrap_or_default());
    };
    state.stage.check_not_ended()?;
    let Stage::Requesting { key, sent } = &mut state.stage else {
        bail!(
            "this token has enrolled an earlier identity of this sensor; enroll with a new token"
        );
    };
    if let Some(name) = options.name.as_ref().filter(|name| **name != state.name) {
        ensure!(!*sent, "this token's request was made as {}; run it with that name", state.name);
        state.name = name.clone();
    }
    if let Some(key_type) = options.key_type {
        state.key_type = key_type;
        if !*sent {
            *key = CertificateKey::generate(key_type)?;
        }
    }
    state.route = route;
    Ok(state)
}

/// Sees the session's request, which is durable, through to a certificate or a refusal.
fn complete(
    session: &mut Session<'_>,
    mut request: Request,
    mut earlier: Option<Session<'_>>,
) -> Result<()> {
    let (started, mut answered, mut warned) = (Instant::now(), false, false);
    loop {
        let was_queued = request.is_queued();
        match request.ask(session, earlier.as_mut()) {
            Ok(true) => break,
            Ok(false) => {
                if !was_queued {
                    let id = session.state.id();
                    say(format_args!("Waiting for an operator: sigledger sensor approve {id}"));
                }
                (answered, warned) = (true, false);
            }
            Err(error) if !request::may_pass(&error) => return Err(refused(error)),
            Err(error) if !answered && hold(&error).is_none() && started.elapsed() >= PATIENCE => {
                return Err(error.context(
                    "gave up; check that the console runs and that this machine can reach it \
                     (--url gives another address), then run this again",
                ));
            }
            Err(error) => {
                if !warned {
                    warn!("{}; still trying", text::visible(&format!("{error:#}")));
                }
                (answered, warned) = (answered || hold(&error).is_some(), true);
            }
        }
        thread::sleep(request.pause());
    }
    let (state, skew) = (&session.state, session.skew);
    let (held, id) = (state.enrolled()?, state.id());
    let (index, end) = (held.receipt.index, held.certificate.not_after);
    say(format_args!("Enrolled as {id} in entry {index}. The certificate holds until {end}."));
    if skew.exceeds(Settings::default().max_skew_seconds) {
        warn!("{skew}");
    }
    if let Some(alarm) = Alarm::expired(state, skew.now()) {
        warn!("{}", alarm.detail);
    }
    // For `ca.pem`. If this fails, `run` does it.
    if let Err(error) = session.learn_cas(|session| session.anonymous()) {
        ensure!(!error.is::<Box<Conflict>>(), error);
    }
    Ok(())
}

fn refused(error: anyhow::Error) -> anyhow::Error {
    match code(&error) {
        Some("license_required" | "node_limit_reached") => error.context(
            "the console's license has no room for this sensor; the request is kept, so run this \
             again once it has",
        ),
        _ => error.context("cannot enroll"),
    }
}

fn host_name() -> Result<Name> {
    let name = rustix::system::uname().nodename().to_string_lossy().parse();
    name.context("the host name cannot be the sensor's name; give one with --name")
}
