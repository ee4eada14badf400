//! The pages that set up a console which has no ledger. Until the last step nothing is written but
//! an empty store, so a restart begins again with a new link.

use std::sync::{Arc, OnceLock};

use anyhow::Result;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use serde::Deserialize;
use serde_json::json;
use sigledger_api::bootstrap::{BootstrapPhase, BootstrapState, STATE};
use sigledger_core::{Id, LedgerKey, Name, PublicKey, SecretKey};
use sigledger_host as host;
use sigledger_runtime::http::{self, Answer, Params, Refusal, blocking};
use sigledger_runtime::pages::forms::Posted;
use sigledger_runtime::pages::kit::{Block, Field, Input, Page, Shown, Style, Text, failed};
use sigledger_runtime::pages::{assets, kit, once, way_back};
use sigledger_runtime::passphrase::Passphrase;
use sigledger_runtime::seal::Seal;
use sigledger_store::Store;
use tokio::sync::{Mutex, mpsc, oneshot};
use tower::ServiceExt;
use zeroize::Zeroizing;

use super::first_license::FirstLicense;
use super::folder::Folder;
use super::init;
use crate::access::invitation::{propose_password, read_email};
use crate::access::pages::sign_in::SETUP_STEPS;
use crate::access::password::PasswordHash;
use crate::access::sign_in;
use crate::console::routers;
use crate::console::state::Console;

/// The store and the seal of a new ledger, and the channel on which the setup page waits for the
/// opened console.
pub(crate) type NewLedger = (Arc<dyn Store>, Seal, oneshot::Sender<Arc<Console>>);
type Shared = State<Arc<Setup>>;

struct Setup {
    folder: Folder,
    store: Arc<dyn Store>,
    /// The secret in the setup link and in every form. No other site can know it, so it also serves
    /// as the CSRF token.
    secret: Zeroizing<String>,
    answers: Mutex<Answers>,
    made: mpsc::Sender<NewLedger>,
    /// The console's own router, which takes over every request once the console is open.
    successor: OnceLock<Router>,
}

#[derive(Default)]
struct Answers {
    /// The choice of seal, once it is made: a passphrase, or `None` for a key file alone.
    seal: Option<Option<Arc<Passphrase>>>,
    admin: Option<Admin>,
    /// Whether the admin has asked for the license step, and has not finished it.
    asks_for_license: bool,
    license: Option<FirstLicense>,
    /// The public half of the recovery key that was shown last. The private half is not kept.
    recovery_key: Option<PublicKey>,
    /// The key whose vkey was shown with that recovery key.
    ledger_key: Option<LedgerKey>,
    is_done: bool,
}

#[derive(Clone)]
struct Admin {
    name: Name,
    email: String,
    password: PasswordHash,
}

/// The fields of all the forms.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Form {
    secret: String,
    step: String,
    passphrase: String,
    name: String,
    email: String,
    password: String,
    again: String,
    has_license: String,
    vendor_key: String,
    license: String,
    recovery_key: String,
}

/// Begins the setup. Returns its router, the path of the setup link, and the channel that delivers
/// the new ledger.
pub(crate) fn begin(folder: &Folder) -> Result<(Router, String, mpsc::Receiver<NewLedger>)> {
    let given = folder.passphrase_file.as_deref().map(|file| Passphrase::choose(Some(file)));
    let seal = given.transpose()?.map(|passphrase| Some(Arc::new(passphrase)));
    let (made, news) = mpsc::channel(1);
    let setup = Arc::new(Setup {
        folder: folder.clone(),
        store: folder.rocks()?,
        secret: hex::encode(host::random::<32>()?).into(),
        answers: Mutex::new(Answers { seal, ..Answers::default() }),
        made,
        successor: OnceLock::new(),
    });
    let link = format!("/setup?secret={}", *setup.secret);
    let own = Router::new()
        .route("/", get(async || Page::new("Set up the console").refused(no_link())))
        .route("/healthz", get(async || Json(json!({ "status": "setup" }))))
        .route(STATE, get(phase))
        .route("/setup", get(show).merge(post(submit)))
        .route("/{*rest}", axum::routing::any(async || not_set_up()))
        .merge(assets::assets());
    let own = http::finish(own.with_state(Arc::clone(&setup)));
    let serve = async move |request: Request| {
        let router = setup.successor.get().unwrap_or(&own).clone();
        let is_step = request.uri().path() == "/setup";
        let pass = move |request| async move { router.oneshot(request).await.into_response() };
        if !is_step {
            return pass(request).await;
        }
        // The step runs in its own task, so that a browser which disconnects cannot leave a new
        // ledger without a console.
        let answer = tokio::spawn(once::serve(None, request, pass)).await;
        answer.unwrap_or_else(|error| failed(Refusal::internal(error)))
    };
    Ok((Router::new().fallback(serve), link, news))
}

async fn phase(State(setup): Shared) -> Json<BootstrapState> {
    let phase = match setup.answers.lock().await.seal {
        None => BootstrapPhase::SealSetup,
        Some(_) => BootstrapPhase::AdminSetup,
    };
    Json(BootstrapState { phase })
}

async fn show(State(setup): Shared, Params(form): Params<Form>) -> Shown {
    let mut answers = setup.admit(&form).await.map_err(failed)?;
    Ok(setup.page(&mut answers, &Form::default()).map_err(failed)?.into_response())
}

async fn submit(State(setup): Shared, Posted(form): Posted<Form>) -> Shown {
    let mut answers = setup.admit(&form).await.map_err(failed)?;
    let page = match setup.take(&mut answers, &form).await {
        Ok(Some(onward)) => return Ok(onward),
        Ok(None) => setup.page(&mut answers, &form),
        Err(refusal) if answers.is_done => Err(refusal),
        Err(refusal) => setup.page(&mut answers, &form).map(|page| page.refused(refusal)),
    };
    Ok(page.map_err(failed)?.into_response())
}

impl Setup {
    async fn admit(&self, form: &Form) -> Answer<tokio::sync::MutexGuard<'_, Answers>> {
        // `blake3::Hash` compares in constant time.
        if blake3::hash(form.secret.as_bytes()) != blake3::hash(self.secret.as_bytes()) {
            return Err(no_link());
        }
        let answers = self.answers.lock().await;
        if answers.is_done { Err(no_link()) } else { Ok(answers) }
    }

    /// Applies one submitted step. After the last step, it returns the redirect to the new console.
    async fn take(&self, answers: &mut Answers, form: &Form) -> Answer<Option<Response>> {
        match (form.step.as_str(), answers.seal.clone(), answers.admin.clone()) {
            ("key_file", ..) => answers.seal = Some(None),
            ("passphrase", ..) => {
                let chosen = Passphrase::typed(&form.passphrase).fit();
                let chosen = chosen.map_err(|why| Input::refuse("passphrase", why))?;
                let chosen = chosen.confirmed(&Passphrase::typed(&form.again));
                let chosen = chosen.map_err(|why| Input::refuse("again", why))?;
                answers.seal = Some(Some(Arc::new(chosen)));
            }
            ("admin", Some(_), _) => {
                if form.password != form.again {
                    return Err(Input::refuse("again", "the two passwords differ"));
                }
                answers.admin = Some(Admin {
                    name: form.name.trim().parse().map_err(|why| Input::refuse("name", why))?,
                    email: read_email(&form.email)?,
                    password: PasswordHash::new(&form.password).await?,
                });
                (answers.asks_for_license, answers.license) = (!form.has_license.is_empty(), None);
            }
            ("license", _, Some(_)) => {
                answers.license = Some(FirstLicense::read(&form.vendor_key, &form.license)?);
                answers.asks_for_license = false;
            }
            ("no_license", _, Some(_)) => {
                (answers.asks_for_license, answers.license) = (false, None)
            }
            ("recovery_key", Some(passphrase), Some(admin)) => {
                let saved = answers.recovery_key.filter(|key| key.to_string() == form.recovery_key);
                let saved =
                    saved.ok_or_else(|| invalid_form("that key was replaced; save this one"))?;
                let key = answers
                    .ledger_key
                    .take()
                    .ok_or_else(|| invalid_form("save these keys first"))?;
                let (folder, store) = (self.folder.clone(), Arc::clone(&self.store));
                let made = blocking(move || {
                    create(&folder, store, passphrase.as_deref(), admin, key, saved)
                        .map_err(|error| invalid_form(format!("{error:#}")))
                });
                // The answers are cleared first, so that the setup starts over after a failure,
                // such as a key file that has another passphrase.
                let license = std::mem::take(answers).license;
                let (seal, admin) = made.await?;
                answers.is_done = true;
                return self.hand_over(seal, &admin, license).await.map(Some);
            }
            _ => return Err(invalid_form("this step comes first")),
        }
        Ok(None)
    }

    async fn hand_over(
        &self,
        seal: Seal,
        admin: &Id,
        license: Option<FirstLicense>,
    ) -> Answer<Response> {
        let (reply, opened) = oneshot::channel();
        let _ = self.made.send((Arc::clone(&self.store), seal, reply)).await;
        let console = opened.await.map_err(|_| Refusal::internal("the new ledger did not open"))?;
        if let Some(license) = license {
            license.import(&console, admin).await;
        }
        self.successor.get_or_init(|| routers::operator_router(Arc::clone(&console)));
        let session =
            sign_in::after_password(&console.access, &*console.ledger.view()?, admin).await?;
        Ok(way_back::onward(&session))
    }

    /// The page for the first step that has no answer yet.
    fn page(&self, answers: &mut Answers, typed: &Form) -> Answer<Page> {
        let hidden = |step: Option<&str>| {
            let step = step.map(|step| Field::hidden("step", step));
            Answer::Ok(
                [Field::hidden("secret", &*self.secret), once::field()?].into_iter().chain(step),
            )
        };
        let form = |step, fields: Vec<Field>, button| {
            Answer::Ok(kit::Form::post("/setup", hidden(step)?.chain(fields), button))
        };
        let begin = |step, title| Page::new(title).with(Block::Progress(SETUP_STEPS.into(), step));
        let twice = |name, label, again| {
            let first =
                Field::password(name, label, "new-password").hint("At least 12 characters.");
            [first.causes(&["password_invalid"]), Field::password("again", again, "new-password")]
        };
        if answers.seal.is_none() {
            let choices = [
                (
                    "passphrase",
                    "Use a passphrase (recommended)",
                    "A stolen disk gives away no secret. After each restart, someone must enter the \
                     passphrase before the console signs anything.",
                ),
                (
                    "key_file",
                    "Use a key file",
                    "The console restarts by itself. Whoever can read both that file and the data \
                     has every secret.",
                ),
            ];
            let choice = Field::radios("step", "How should its keys be protected?", choices);
            let mut fields = vec![choice.value("passphrase")];
            fields.extend(
                twice("passphrase", "Passphrase", "Confirm the passphrase").map(Field::optional),
            );
            return Ok(begin(0, "Protect the console's secrets").with(form(None, fields, "Next")?));
        }
        if answers.admin.is_none() {
            let mut fields = vec![
                Field::text("name", "Name", "name").value(&typed.name),
                Field::text("email", "E-mail", "username")
                    .value(&typed.email)
                    .causes(&["email_invalid"]),
            ];
            fields.extend(twice("password", "Password", "Confirm the password"));
            let license = Field::checkbox("has_license", "I have a license to import")
                .value(&typed.has_license);
            fields.push(license.hint("Optional. You can also import one later, under Settings."));
            return Ok(begin(1, "Create the first admin").with(form(
                Some("admin"),
                fields,
                "Continue",
            )?));
        }
        let skip =
            form(Some("no_license"), Vec::new(), "Go on without a license")?.style(Style::Plain);
        if answers.asks_for_license {
            let page = begin(1, "Import a license").text("Paste what your vendor sent you.");
            let fields = FirstLicense::fields(&typed.vendor_key, &typed.license)?;
            return Ok(page.with(form(Some("license"), fields, "Check the license")?).with(skip));
        }
        let key = SecretKey::from_seed(&Zeroizing::new(host::random().map_err(Refusal::internal)?));
        answers.recovery_key = Some(key.public());
        let pem = key.to_pem().map_err(Refusal::internal)?.to_string();
        let page = begin(2, "Save the recovery key")
            .text(
                "If the passphrase or the key file is lost, only this key lets the ledger go on. Download \
                 it, or copy all three lines, and keep it offline. The console keeps no copy: loading \
                 this page again replaces it with another.",
            )
            .with(Block::Secret(pem.clone()))
            .with(Block::Download { name: "recovery-key.pem".into(), text: pem, label: "Download recovery-key.pem" });
        let ledger_key = answers.ledger_key.take().map_or_else(|| init::new_key(None), Ok);
        let vkey = answers.ledger_key.insert(ledger_key.map_err(Refusal::internal)?).vkey();
        let page = page
            .with(Block::Heading("Keep the vkey too"))
            .text("This is the ledger's public key. It is no secret. You and your auditors need your own copy to verify the ledger.")
            .text(Text::code(vkey))
            .with(Block::Download { name: "ledger.vkey".into(), text: format!("{vkey}\n"), label: "Save ledger.vkey" });
        let fields = vec![Field::hidden("recovery_key", key.public().to_string())];
        let page = page.with_all(answers.license.as_ref().map(FirstLicense::summary));
        let page =
            page.with(form(Some("recovery_key"), fields, "I have saved it: create the ledger")?);
        Ok(page.with_all(answers.license.is_some().then_some(skip)))
    }
}

/// Creates the ledger. The admin's password is in its first commit, so a crash cannot leave a
/// ledger that nobody can sign in to.
fn create(
    folder: &Folder,
    store: Arc<dyn Store>,
    passphrase: Option<&Passphrase>,
    Admin { name, email, password }: Admin,
    key: LedgerKey,
    recovery_key: PublicKey,
) -> Result<(Seal, Id)> {
    let seal = Seal::prepare(&folder.key_file(), passphrase)?;
    let clock = Arc::new(host::now);
    let admin = init::create_with(
        store,
        &seal,
        clock,
        &key,
        recovery_key,
        name.clone(),
        |first, admin, _| {
            let first =
                propose_password(first, &seal, &admin, (name, email), &password, host::now())?;
            Ok((admin, first))
        },
    )?;
    Ok((seal, admin))
}

fn invalid_form(why: impl std::fmt::Display) -> Refusal {
    Refusal::bad_request("form_invalid", format!("That did not work: {why}."))
}

fn no_link() -> Refusal {
    let detail = "Open the link that `sigledger serve` printed when it last started. It sets up one console.";
    Refusal::forbidden("setup_link_required", detail)
}

fn not_set_up() -> Refusal {
    let detail = "This console has no ledger yet. Open the link that `sigledger serve` printed.";
    Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "not_set_up", detail)
}
