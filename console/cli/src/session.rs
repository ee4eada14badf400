//! The connection to the console, and the calls that every group of subcommands makes.

use std::env;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use clap::Args;
use serde::Serialize;
use serde::de::DeserializeOwned;
use sigledger_api::{Client, Page, Paging};
use sigledger_core::{Envelope, Receipt, text};
use sigledger_host as host;
use zeroize::Zeroizing;

use crate::names::Names;
use crate::output;
use crate::signing::{self, Signing};

/// The most items that the console puts on a page.
pub(super) const PAGE: usize = 1000;

#[derive(Args)]
#[command(next_help_heading = "Console and output")]
pub(super) struct Connection {
    /// The console's address
    #[arg(long, global = true, env = "SIGLEDGER_URL", default_value = "http://127.0.0.1:8440")]
    url: String,
    /// Read the API key from this file, instead of SIGLEDGER_API_KEY
    #[arg(long, env = "SIGLEDGER_API_KEY_FILE", global = true, value_name = "FILE")]
    api_key_file: Option<PathBuf>,
    /// Trust the CAs in this PEM file for an https address, instead of the system's
    #[arg(long, global = true, env = "SIGLEDGER_CA_FILE", value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// Print JSON, for scripts
    #[arg(long, global = true)]
    pub(super) json: bool,
    #[command(flatten)]
    signing: signing::Options,
}

/// A client of the console, and the form that its answers are printed in.
pub(crate) struct Session {
    pub(super) client: Client,
    /// The console's address, with no final slash.
    pub(super) url: String,
    pub(super) json: bool,
    pub(super) signing: Rc<Signing>,
}

impl Connection {
    /// Runs a command against the console.
    pub(super) fn with(self, command: impl FnOnce(&Session) -> Result<()>) -> Result<()> {
        self.call(&self.url, &self.api_key()?, command)
    }

    /// Runs a command that needs no API key against `url`, or else against `--url`. No API key is
    /// read or sent.
    pub(super) fn keyless(
        self,
        url: Option<&str>,
        command: impl FnOnce(&Session) -> Result<()>,
    ) -> Result<()> {
        self.call(url.unwrap_or(&self.url), "", command)
    }

    fn call(
        &self,
        url: &str,
        api_key: &str,
        command: impl FnOnce(&Session) -> Result<()>,
    ) -> Result<()> {
        let ca = self.ca_file.as_deref().map(|path| read("CA file", path)).transpose()?;
        let client = Client::operator(url, api_key, ca.as_ref().map(|ca| ca.as_str()))?;
        let url = url.trim().trim_end_matches('/').to_owned();
        let signing = Rc::new(Signing::new(self.signing.clone(), api_key));
        let outcome = command(&Session { client, url, json: self.json, signing });
        if self.json { outcome.map_err(output::as_problem) } else { outcome }
    }

    /// Reads the API key from `--api-key-file`, or else from `SIGLEDGER_API_KEY`.
    fn api_key(&self) -> Result<Zeroizing<String>> {
        let Some(path) = &self.api_key_file else {
            let key = Zeroizing::new(env::var("SIGLEDGER_API_KEY").unwrap_or_default());
            ensure!(
                !text::word(&key).is_empty(),
                "no API key: set SIGLEDGER_API_KEY or give --api-key-file \
                 (the console's account page makes one, and `sigledger init` shows one)"
            );
            return Ok(key);
        };
        let key = read("API key file", path)?;
        ensure!(!text::word(&key).is_empty(), "the API key file {} is empty", path.display());
        Ok(key)
    }
}

impl Session {
    /// Returns a session like this one, whose calls give up at `deadline`.
    pub(super) fn until(&self, deadline: Instant) -> Self {
        let (url, signing) = (self.url.clone(), Rc::clone(&self.signing));
        Self { client: self.client.until(deadline), url, json: self.json, signing }
    }

    /// Fetches every item of a list, from all its pages.
    pub(super) fn all<T: DeserializeOwned>(&self, path: &str) -> Result<Vec<T>> {
        self.pages(path, |cursor| Paging { cursor, limit: Some(PAGE) })
    }

    /// Fetches every item of a list that has filters. `query` builds the query for each page's
    /// cursor.
    pub(super) fn pages<T: DeserializeOwned, Q: Serialize>(
        &self,
        path: &str,
        query: impl Fn(Option<String>) -> Q,
    ) -> Result<Vec<T>> {
        let (mut items, mut cursor) = (Vec::new(), None);
        loop {
            let page: Page<T> = self.client.get(path, &query(cursor))?;
            items.extend(page.items);
            cursor = page.next;
            if cursor.is_none() {
                return Ok(items);
            }
        }
    }

    /// Prints a whole list, as a table or as the API's page.
    pub(super) fn list<T: Serialize, const N: usize>(
        &self,
        items: Vec<T>,
        header: [&str; N],
        row: impl Fn(&T) -> [String; N],
    ) -> Result<()> {
        self.list_named(items, header, |item, _| row(item))
    }

    /// Like [`Self::list`], for a table whose rows show the names of other things.
    pub(super) fn list_named<T: Serialize, const N: usize>(
        &self,
        items: Vec<T>,
        header: [&str; N],
        row: impl Fn(&T, &Names<'_>) -> [String; N],
    ) -> Result<()> {
        if self.json {
            return output::json(&Page { items, next: None });
        }
        let rows = |names: &Names<'_>| Vec::from_iter(items.iter().map(|item| row(item, names)));
        output::table(header, self.with_names(rows))
    }

    /// Returns what `render` makes, given the names that it asks for.
    pub(super) fn with_names<T>(&self, render: impl Fn(&Names<'_>) -> T) -> T {
        Names::new(&self.client).render(render)
    }

    /// Calls a route that answers with a receipt, and prints that.
    pub(super) fn change(
        &self,
        path: &str,
        body: &impl Serialize,
        done: impl Display,
    ) -> Result<()> {
        self.print_receipt(&self.append(path, body)?, done)
    }

    /// Prints `done` with the subject and index of the receipt's entry, or as JSON the receipt.
    pub(super) fn print_receipt(&self, receipt: &Receipt, done: impl Display) -> Result<()> {
        if self.json {
            return output::json(receipt);
        }
        let entry = Envelope::parse(receipt.entry.as_bytes())?;
        let subject = entry.body()["subject"].as_str().unwrap_or_default();
        output::line(format!("{done} ({subject}, entry {}).", receipt.index))
    }
}

fn read(what: &str, path: &Path) -> Result<Zeroizing<String>> {
    host::read_text(path).with_context(|| format!("cannot read the {what} {}", path.display()))
}
