//! One command's output on disk, encrypted under a key of its own with AES-256-GCM in the STREAM
//! construction.
//!
//! The plaintext is the blob that is uploaded on release: a salt, followed by the stream.

use std::fs::{self, File};
use std::io::{self, Cursor, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use aws_lc_rs::error::Unspecified;
use sha2::{Digest as _, Sha256};
use sigledger_core::approval::{Digests, SALT_BYTES};
use sigledger_core::{Digest, Id};
use sigledger_host as host;
use zeroize::Zeroizing;

use crate::files::{PRIVATE_MODE, create_folder, remove};

/// The size of every chunk except the last, which is smaller.
const CHUNK_BYTES: usize = 64 << 10;
const TAG_BYTES: usize = 16;
const KEY: &str = "key";

pub(crate) struct EncryptedOutput {
    folder: PathBuf,
    command: Id,
}

#[derive(Clone, Copy)]
pub(crate) enum Stream {
    Stdout,
    Stderr,
}

/// Encrypts one stream to its file.
pub(super) struct OutputWriter {
    file: File,
    cipher: Cipher,
    hash: Sha256,
    chunk: Vec<u8>,
}

/// Decrypts one blob. A chunk that was changed, moved or cut off is an error.
pub(crate) struct OutputReader {
    file: File,
    cipher: Option<Cipher>,
    chunk: Cursor<Vec<u8>>,
}

/// A key encrypts one standard output and one standard error and nothing else, so no nonce repeats.
struct Cipher {
    key: LessSafeKey,
    stream: Stream,
    chunks: u64,
}

impl EncryptedOutput {
    pub(super) fn new(folder: PathBuf, command: Id) -> Self {
        Self { folder, command }
    }

    /// Makes a new key, and a new salt for standard output and for standard error.
    pub(super) fn create(&self) -> Result<[OutputWriter; 2]> {
        create_folder(&self.folder)?;
        let key = Zeroizing::new(host::random::<32>()?);
        let writer = |stream: Stream| -> io::Result<_> {
            let mut options = File::options();
            let file = options.write(true).create(true).truncate(true).mode(PRIVATE_MODE);
            let mut writer = OutputWriter {
                file: file.open(self.path(stream.name()))?,
                cipher: Cipher::new(&*key, stream)?,
                hash: Sha256::new(),
                chunk: Vec::new(),
            };
            writer.write(&host::random::<SALT_BYTES>()?).map(|()| writer)
        };
        let writers = [writer(Stream::Stdout)?, writer(Stream::Stderr)?];
        // Writing the key syncs the folder, which makes the names of the two stream files durable
        // too.
        host::write_durably(&self.path(KEY), &*key, PRIVATE_MODE)?;
        Ok(writers)
    }

    pub(crate) fn open(&self, stream: Stream) -> Result<OutputReader> {
        let open = || -> Result<_> {
            let key = Zeroizing::new(fs::read(self.path(KEY))?);
            let cipher = Some(Cipher::new(&key, stream)?);
            Ok(OutputReader {
                file: File::open(self.path(stream.name()))?,
                cipher,
                chunk: Cursor::default(),
            })
        };
        open().with_context(|| self.unreadable(stream))
    }

    /// Copies a blob to `sink`, checks it against the digest that was signed, and returns its
    /// length.
    pub(crate) fn check(
        &self,
        stream: Stream,
        signed: Digests,
        sink: &mut impl Write,
    ) -> Result<usize> {
        let (mut reader, mut hash, mut length) = (self.open(stream)?, Sha256::new(), 0);
        while let Some(chunk) = reader.next_chunk().with_context(|| self.unreadable(stream))? {
            hash.update(&chunk);
            sink.write_all(&chunk)?;
            length += chunk.len();
        }
        let expected = [signed.stdout, signed.stderr][stream as usize];
        let found = Digest(hash.finalize().into());
        ensure!(
            found == expected,
            "{}: its digest is {found}, and the sensor signed {expected}",
            self.unreadable(stream)
        );
        Ok(length)
    }

    pub(crate) fn erase(&self) -> Result<()> {
        let names = [KEY, Stream::Stdout.name(), Stream::Stderr.name()];
        names.into_iter().try_for_each(|name| remove(&self.path(name)))
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.join(format!("{}.{name}", self.command))
    }

    fn unreadable(&self, stream: Stream) -> String {
        format!("cannot read {}", self.path(stream.name()).display())
    }
}

impl Stream {
    fn name(self) -> &'static str {
        ["stdout", "stderr"][self as usize]
    }
}

impl Cipher {
    fn new(key: &[u8], stream: Stream) -> io::Result<Self> {
        let key = LessSafeKey::new(UnboundKey::new(&AES_256_GCM, key).map_err(damaged)?);
        Ok(Self { key, stream, chunks: 0 })
    }

    fn seal(&mut self, mut chunk: Vec<u8>) -> io::Result<Vec<u8>> {
        let nonce = self.next_nonce(chunk.len() < CHUNK_BYTES);
        self.key.seal_in_place_append_tag(nonce, Aad::empty(), &mut chunk).map_err(damaged)?;
        Ok(chunk)
    }

    fn open(&mut self, mut chunk: Vec<u8>) -> io::Result<Vec<u8>> {
        let nonce = self.next_nonce(chunk.len() < CHUNK_BYTES + TAG_BYTES);
        let length =
            self.key.open_in_place(nonce, Aad::empty(), &mut chunk).map_err(damaged)?.len();
        chunk.truncate(length);
        Ok(chunk)
    }

    /// The nonce binds a chunk to its stream, its position, and whether it is the last chunk.
    fn next_nonce(&mut self, last: bool) -> Nonce {
        let mut nonce = [self.stream as u8; 12];
        nonce[3..11].copy_from_slice(&self.chunks.to_be_bytes());
        nonce[11] = last.into();
        self.chunks += 1;
        Nonce::assume_unique_for_key(nonce)
    }
}

impl OutputWriter {
    pub(super) fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.hash.update(bytes);
        self.chunk.extend_from_slice(bytes);
        while self.chunk.len() >= CHUNK_BYTES {
            let rest = self.chunk.split_off(CHUNK_BYTES);
            let whole = std::mem::replace(&mut self.chunk, rest);
            self.file.write_all(&self.cipher.seal(whole)?)?;
        }
        Ok(())
    }

    /// Makes the stream durable, and returns its digest.
    pub(super) fn finish(mut self) -> io::Result<Digest> {
        self.file.write_all(&self.cipher.seal(self.chunk)?)?;
        self.file.sync_all()?;
        Ok(Digest(self.hash.finalize().into()))
    }
}

impl OutputReader {
    fn next_chunk(&mut self) -> io::Result<Option<Vec<u8>>> {
        let Some(cipher) = &mut self.cipher else { return Ok(None) };
        let mut sealed = Vec::new();
        (&self.file).take((CHUNK_BYTES + TAG_BYTES) as u64).read_to_end(&mut sealed)?;
        let chunk = cipher.open(sealed)?;
        if chunk.len() < CHUNK_BYTES {
            self.cipher = None;
        }
        Ok(Some(chunk))
    }
}

impl Read for OutputReader {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.chunk.position() == self.chunk.get_ref().len() as u64 {
            self.chunk = Cursor::new(self.next_chunk()?.unwrap_or_default());
        }
        self.chunk.read(into)
    }
}

fn damaged(_: Unspecified) -> io::Error {
    io::Error::other("it is damaged")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sealed(bytes: &[u8]) -> (tempfile::TempDir, EncryptedOutput, Digests) {
        let folder = tempfile::tempdir().unwrap();
        let held_output = EncryptedOutput::new(folder.path().into(), "c".parse().unwrap());
        let [stdout, stderr] = held_output.create().unwrap().map(|mut writer| {
            bytes.chunks(5000).for_each(|piece| writer.write(piece).unwrap());
            writer.finish().unwrap()
        });
        (folder, held_output, Digests { stdout, stderr })
    }

    #[test]
    fn a_stream_of_any_length_comes_back_after_a_salt_of_its_own() {
        let full = CHUNK_BYTES - SALT_BYTES;
        for length in [0, 1, full - 1, full, full + 1, full + CHUNK_BYTES] {
            let bytes: Vec<u8> = (0..length).map(|n| n as u8).collect();
            let ((_folder, held_output, digests), mut blob) = (sealed(&bytes), Vec::new());
            held_output.open(Stream::Stderr).unwrap().read_to_end(&mut blob).unwrap();
            assert_eq!((&blob[SALT_BYTES..], Digest::of(&blob)), (&bytes[..], digests.stderr));
            assert_eq!(
                held_output.check(Stream::Stdout, digests, &mut io::sink()).unwrap(),
                blob.len()
            );
            assert_ne!(digests.stdout, digests.stderr);
        }
    }

    #[test]
    fn a_file_that_was_changed_cut_or_swapped_does_not_open() {
        let (_folder, held_output, digests) = sealed(&vec![7; CHUNK_BYTES + 9]);
        let [good, other] =
            ["stdout", "stderr"].map(|name| fs::read(held_output.path(name)).unwrap());
        let mut changed = good.clone();
        changed[100] ^= 1;
        for bad in [&changed, &good[..CHUNK_BYTES + TAG_BYTES], &[], &other] {
            fs::write(held_output.path("stdout"), bad).unwrap();
            let error = held_output.check(Stream::Stdout, digests, &mut io::sink()).unwrap_err();
            assert!(format!("{error:#}").ends_with("it is damaged"), "{error:#}");
        }
    }
}
