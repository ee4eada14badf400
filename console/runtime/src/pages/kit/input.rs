//! What a visitor has typed: a form's body, or else the query. Each refusal names its field.

use std::fmt::Display;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{DefaultBodyLimit, FromRequest, Multipart, Request};
use axum::http::{Method, header};
use serde::de::{DeserializeOwned, IntoDeserializer};
use serde::{Deserialize, Serialize};
use sigledger_core::{Timestamp, text};
use sigledger_views::{Period, absolute_time, read_time};

use crate::callers::check_same_origin;
use crate::http::{Answer, Refusal, read_body};

const MAX_FORM_BYTES: usize = 256 << 10;
/// The size limit of a form with files. Only someone who is signed in can send such a form.
const MAX_UPLOAD_BYTES: usize = 8 << 20;
const TIMEOUT: Duration = Duration::from_secs(30);

/// The fields and files of a posted form, or else the pairs of the query.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Input(Arc<Sent>);

#[derive(Default, Serialize, Deserialize)]
struct Sent {
    path: String,
    posted: bool,
    fields: Vec<(String, String)>,
    files: Vec<(String, Upload)>,
}

/// A file that came with a form.
#[derive(Serialize, Deserialize)]
pub struct Upload {
    /// The file's name on the visitor's machine.
    pub name: String,
    /// What the file holds.
    pub bytes: Vec<u8>,
}

impl Input {
    /// Reads a request. Files are taken only if `takes_files` is true.
    pub async fn read(request: Request, takes_files: bool) -> Answer<Self> {
        let (path, posted) = (request.uri().path().to_owned(), request.method() == Method::POST);
        let mut sent = Sent { path, posted, ..Sent::default() };
        if !posted {
            sent.fields = pairs(request.uri().query().unwrap_or_default().as_bytes())?;
            return Ok(Self(Arc::new(sent)));
        }
        check_same_origin(request.headers())?;
        let kind = request.headers().get(header::CONTENT_TYPE).cloned();
        match kind.filter(|kind| takes_files && kind.as_bytes().starts_with(b"multipart/")) {
            None => sent.fields = pairs(&read_body(request, MAX_FORM_BYTES, TIMEOUT).await?)?,
            Some(kind) => {
                let mut whole =
                    Request::new(read_body(request, MAX_UPLOAD_BYTES, TIMEOUT).await?.into());
                whole.headers_mut().insert(header::CONTENT_TYPE, kind);
                DefaultBodyLimit::disable().apply(&mut whole);
                sent.take(Multipart::from_request(whole, &()).await.map_err(invalid)?).await?;
            }
        }
        Ok(Self(Arc::new(sent)))
    }

    /// The path that was requested.
    pub fn path(&self) -> &str {
        &self.0.path
    }

    /// Whether this is a posted form, and not a query.
    pub fn is_posted(&self) -> bool {
        self.0.posted
    }

    /// Every field's name and value.
    pub fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.fields.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    /// Whether this field was sent, even empty.
    pub fn has(&self, name: &str) -> bool {
        self.all(name).next().is_some()
    }

    /// Every value of a field, such as the ticked boxes of a table.
    pub fn all<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.0
            .fields
            .iter()
            .filter(move |(field, _)| field == name)
            .map(|(_, value)| value.as_str())
    }

    /// A field's value exactly as it came, or an empty text.
    pub fn typed(&self, name: &str) -> &str {
        self.all(name).next().unwrap_or_default()
    }

    /// A field's value without the white space around it.
    pub fn text(&self, name: &str) -> &str {
        self.typed(name).trim()
    }

    /// Whether a box is ticked.
    pub fn flag(&self, name: &str) -> bool {
        !self.text(name).is_empty()
    }

    /// A field's value, parsed, unless it is empty.
    pub fn optional<T: FromStr<Err: Display>>(&self, name: &'static str) -> Answer<Option<T>> {
        self.with(name, str::parse)
    }

    /// A field's value, parsed. An empty field is refused.
    pub fn required<T: FromStr<Err: Display>>(&self, name: &'static str) -> Answer<T> {
        self.optional(name)?.ok_or_else(|| Self::refuse(name, "fill this in"))
    }

    /// A whole number that must be given.
    pub fn count<T: FromStr>(&self, name: &'static str) -> Answer<T> {
        self.text(name).parse().map_err(|_| Self::refuse(name, "give a whole number"))
    }

    /// Parses a field as an enum, by the enum's names in JSON.
    pub fn choice<T: DeserializeOwned>(&self, name: &'static str) -> Answer<Option<T>> {
        self.with(name, |text| -> Result<T, serde::de::value::Error> {
            T::deserialize(text.into_deserializer())
        })
    }

    /// Parses a field as a list of words that are separated by commas or white space.
    pub fn list<T: FromStr<Err: Display>, C: FromIterator<T>>(
        &self,
        name: &'static str,
    ) -> Answer<C> {
        let words = self.text(name).split(|c: char| c == ',' || c.is_whitespace());
        let parsed = words.filter(|word| !word.is_empty()).map(str::parse);
        parsed.collect::<Result<_, _>>().map_err(|error| Self::refuse(name, error))
    }

    /// The start of the date or time in a field.
    pub fn time(&self, name: &'static str) -> Answer<Option<Timestamp>> {
        Ok(self.period(name)?.map(|period| period.start))
    }

    /// The month, day or moment that a field names. It is in UTC unless it says otherwise, and may be
    /// a time ago, such as `2h`.
    pub fn period(&self, name: &'static str) -> Answer<Option<Period>> {
        self.with(name, |text| read_time(&absolute_time(text, sigledger_host::now())?))
    }

    /// Parses a field with `read`. Returns `None` if the field is empty.
    pub fn with<T, E: Display>(
        &self,
        name: &'static str,
        read: impl FnOnce(&str) -> Result<T, E>,
    ) -> Answer<Option<T>> {
        let given = Some(self.text(name)).filter(|text| !text.is_empty());
        given.map(read).transpose().map_err(|error| Self::refuse(name, error))
    }

    /// The files that were sent in a field.
    pub fn files(&self, name: &str) -> impl Iterator<Item = &Upload> {
        self.0.files.iter().filter(move |(field, _)| field == name).map(|(_, file)| file)
    }

    /// Decodes the text of the file in a field, whichever Unicode encoding it has.
    pub fn file_text(&self, name: &'static str) -> Answer<Option<String>> {
        let text = self.files(name).next().map(|file| text::decode(&file.bytes));
        text.transpose().map_err(|error| Self::refuse(name, error.problem()))
    }

    /// A refusal to show beside a field.
    pub fn refuse(name: &'static str, problem: impl Display) -> Refusal {
        let problem = problem.to_string();
        let mut rest = problem.trim_end_matches('.').chars();
        let first: String = rest.next().into_iter().flat_map(char::to_uppercase).collect();
        Refusal::bad_request("form_invalid", format!("{first}{}.", rest.as_str())).at(name)
    }

    /// Returns a hash of everything that was sent.
    pub fn digest(&self) -> blake3::Hash {
        let mut hasher = blake3::Hasher::new();
        for part in self.parts() {
            hasher.update(&(part.len() as u64).to_be_bytes()).update(part);
        }
        hasher.finalize()
    }

    /// About how many bytes were sent.
    pub(crate) fn size(&self) -> usize {
        self.parts().map(|part| part.len() + 1).sum()
    }

    fn parts(&self) -> impl Iterator<Item = &[u8]> {
        let fields =
            self.0.fields.iter().flat_map(|(name, value)| [name.as_bytes(), value.as_bytes()]);
        let files = self.0.files.iter().flat_map(|(_, file)| [file.name.as_bytes(), &file.bytes]);
        fields.chain(files)
    }
}

impl Sent {
    async fn take(&mut self, mut parts: Multipart) -> Answer<()> {
        while let Some(part) = parts.next_field().await.map_err(invalid)? {
            let field = part.name().unwrap_or_default().to_owned();
            match part.file_name().map(str::to_owned) {
                None => self.fields.push((field, part.text().await.map_err(invalid)?)),
                // A browser sends this for a field where no file was chosen.
                Some(name) if name.is_empty() => {}
                Some(name) => {
                    let bytes = part.bytes().await.map_err(invalid)?.into();
                    self.files.push((field, Upload { name, bytes }));
                }
            }
        }
        Ok(())
    }
}

fn pairs(encoded: &[u8]) -> Answer<Vec<(String, String)>> {
    serde_urlencoded::from_bytes(encoded).map_err(invalid)
}

fn invalid(error: impl Display) -> Refusal {
    Refusal::bad_request("form_invalid", format!("The form is invalid: {error}."))
}
