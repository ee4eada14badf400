//! An S3-compatible bucket, for threads that may block.

use std::time::Duration;
use std::{env, io};

use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey};
use object_store::path::Path;
use object_store::{
    Attribute, Attributes, ClientConfigKey, Error, ObjectStore, ObjectStoreExt, PutMode,
    PutOptions, RetryConfig, UpdateVersion,
};
use tokio::runtime::{self, Handle, Runtime};

/// The variables that supply credentials. If none is set, requests are sent unsigned, because the
/// library would otherwise ask a cloud's metadata address for credentials.
const CREDENTIALS: [&str; 5] = [
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_METADATA_ENDPOINT",
];

/// The objects under one prefix.
pub struct Bucket {
    store: AmazonS3,
    name: String,
    prefix: String,
    is_anonymous: bool,
    runtime: Option<Runtime>,
    handle: Handle,
}

/// An object as it was read.
pub struct Object {
    /// The object's contents.
    pub bytes: Vec<u8>,
    tag: Option<String>,
}

/// The condition under which an object is written.
#[derive(Clone, Copy)]
pub enum Put<'a> {
    /// Write it whether or not it exists.
    Anyway,
    /// Write it only if it does not exist.
    IfAbsent,
    /// Write it only if it has not changed since it was read as this object.
    InPlaceOf(&'a Object),
}

impl From<Vec<u8>> for Object {
    fn from(bytes: Vec<u8>) -> Self {
        Self { bytes, tag: None }
    }
}

impl Bucket {
    /// Reads `s3://BUCKET/PREFIX`. The `AWS_*` variables give the endpoint, the region and the keys.
    pub fn open(url: &str) -> io::Result<Self> {
        let place =
            url.trim().strip_prefix("s3://").map(|rest| rest.split_once('/').unwrap_or((rest, "")));
        let is_name = |name: &str| {
            !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
        };
        let (name, prefix) = (place.filter(|(name, _)| is_name(name)))
            .ok_or_else(|| io::Error::other("expected s3://BUCKET or s3://BUCKET/PREFIX"))?;
        let is_anonymous = !CREDENTIALS.into_iter().any(|name| env::var_os(name).is_some());
        let retry = RetryConfig {
            max_retries: 3,
            retry_timeout: Duration::from_secs(30),
            ..RetryConfig::default()
        };
        let mut builder = AmazonS3Builder::from_env().with_bucket_name(name).with_retry(retry);
        builder = builder.with_skip_signature(is_anonymous).with_disable_bulk_delete(true);
        builder = builder.with_config(AmazonS3ConfigKey::Client(ClientConfigKey::Timeout), "5m");
        let endpoint = [AmazonS3ConfigKey::S3Endpoint, AmazonS3ConfigKey::Endpoint];
        let endpoint =
            endpoint.iter().find_map(|key| builder.get_config_value(key)).unwrap_or_default();
        if let Some(rest) = endpoint.strip_prefix("http://") {
            let authority = rest.split('/').next().unwrap_or_default();
            let host = authority.trim_end_matches(|c: char| c.is_ascii_digit()).strip_suffix(':');
            if !crate::is_loopback(host.unwrap_or(authority))
                && env::var("AWS_ALLOW_HTTP").as_deref() != Ok("true")
            {
                let advice = "is plain HTTP beyond loopback; use https, or set AWS_ALLOW_HTTP=true";
                return Err(io::Error::other(format!("the S3 endpoint {advice}")));
            }
            builder = builder.with_allow_http(true);
        } else if !endpoint.is_empty() && !endpoint.starts_with("https://") {
            return Err(io::Error::other("the S3 endpoint must start with https://"));
        }
        let store = builder.build().map_err(io::Error::other)?;
        let prefix = Path::parse(prefix).map_err(io::Error::other)?.to_string();
        let runtime =
            runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let (handle, runtime) = (runtime.handle().clone(), Some(runtime));
        Ok(Self { store, name: name.into(), prefix, is_anonymous, runtime, handle })
    }

    /// Narrows the prefix to one of its subfolders.
    pub fn within(mut self, folder: &str) -> Self {
        self.prefix = self.key(folder);
        self
    }

    /// Returns an object's URL.
    pub fn locate(&self, name: &str) -> String {
        format!("s3://{}/{}", self.name, self.key(name))
    }

    /// Reads an object, if it exists. It fails if the object is larger than `limit` bytes.
    pub fn get(&self, name: &str, limit: u64) -> io::Result<Option<Object>> {
        let found = match self.handle.block_on(self.store.get(&self.path(name)?)) {
            Err(error @ Error::NotFound { .. }) if !error.to_string().contains("NoSuchBucket") => {
                return Ok(None);
            }
            found => found.map_err(|error| self.explain(&error))?,
        };
        if found.meta.size > limit {
            return Err(io::Error::other(format!("it is larger than {limit} bytes")));
        }
        let tag = found.meta.e_tag.clone();
        let bytes = self.handle.block_on(found.bytes()).map_err(|error| self.explain(&error))?;
        Ok(Some(Object { bytes: bytes.into(), tag }))
    }

    /// Writes `ORIGIN/FILE` of a mirror, and returns whether the condition held.
    pub fn put(&self, name: &str, bytes: Vec<u8>, when: Put<'_>) -> io::Result<bool> {
        let mode = match when {
            Put::Anyway => PutMode::Overwrite,
            Put::IfAbsent => PutMode::Create,
            Put::InPlaceOf(old) => {
                PutMode::Update(UpdateVersion { e_tag: old.tag.clone(), version: None })
            }
        };
        // These are the headers that tlog-tiles asks for, in case the bucket is served over HTTP.
        // Blobs are not cached, because one may later be erased.
        let (kind, caching) = match name.split('/').nth(1) {
            Some("tile") => ("application/octet-stream", "max-age=31536000, immutable"),
            Some("checkpoint") => ("text/plain; charset=utf-8", "no-cache"),
            _ => ("application/octet-stream", "no-cache"),
        };
        let attributes = Attributes::from_iter([
            (Attribute::ContentType, kind),
            (Attribute::CacheControl, caching),
        ]);
        let options = PutOptions { mode, attributes, ..PutOptions::default() };
        match self.handle.block_on(self.store.put_opts(&self.path(name)?, bytes.into(), options)) {
            Ok(_) => Ok(true),
            Err(Error::AlreadyExists { .. } | Error::Precondition { .. }) => Ok(false),
            Err(error) => Err(self.explain(&error)),
        }
    }

    /// Deletes an object. It is not an error if the object does not exist.
    pub fn delete(&self, name: &str) -> io::Result<()> {
        match self.handle.block_on(self.store.delete(&self.path(name)?)) {
            Ok(()) | Err(Error::NotFound { .. }) => Ok(()),
            Err(error) => Err(self.explain(&error)),
        }
    }

    /// Lists the names of the objects and folders in a folder.
    pub fn list(&self, folder: &str) -> io::Result<Vec<String>> {
        let found = self.handle.block_on(self.store.list_with_delimiter(Some(&self.path(folder)?)));
        let found = found.map_err(|error| self.explain(&error))?;
        let paths =
            found.common_prefixes.iter().chain(found.objects.iter().map(|object| &object.location));
        Ok(paths.filter_map(Path::filename).map(str::to_owned).collect())
    }

    fn key(&self, name: &str) -> String {
        format!("{}/{name}", self.prefix).trim_matches('/').into()
    }

    fn path(&self, name: &str) -> io::Result<Path> {
        Path::parse(self.key(name)).map_err(io::Error::other)
    }

    /// Reports the innermost cause of an error. Of a server's XML answer it keeps only the code,
    /// because the rest may quote a signed request.
    fn explain(&self, error: &Error) -> io::Error {
        let causes =
            std::iter::successors(Some(error as &dyn std::error::Error), |cause| cause.source());
        let cause = causes.last().map(ToString::to_string).unwrap_or_default();
        let code = cause.split_once("<Code>").and_then(|(_, rest)| rest.split('<').next());
        let said =
            format!("{}{}", cause.split('<').next().unwrap_or_default(), code.unwrap_or_default());
        let advice = match error {
            Error::PermissionDenied { .. } | Error::Unauthenticated { .. } if self.is_anonymous => {
                "; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
            }
            _ => "",
        };
        io::Error::other(format!("{}{advice}", said.trim_end_matches([':', ' ', '\n'])))
    }
}

impl Drop for Bucket {
    fn drop(&mut self) {
        // Dropping a runtime in the usual way panics inside another runtime.
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
