//! The witness's own key, which is kept in its folder.

use std::io;
use std::path::Path;

use sigledger_core::witness::{Cosigner, WitnessKey};
use sigledger_core::{SecretKey, text};
use sigledger_host as host;
use sigledger_replay::Failure;
use sigledger_verify::read_text;
use zeroize::Zeroizing;

const KEY: &str = "witness.key";
const VKEY: &str = "witness.vkey";

/// Returns whether a witness's key has been made in `dir`.
pub(crate) fn has_key(dir: &Path) -> bool {
    dir.join(VKEY).exists()
}

/// Reads the witness's key from `dir`, or makes it there the first time, when `name` is required.
///
/// The file with the vkey is written last. Once it exists, any other key or name is refused.
pub(crate) fn load_or_create_key(dir: &Path, name: Option<&str>) -> Result<Cosigner, Failure> {
    let (key_file, vkey_file) = (dir.join(KEY), dir.join(VKEY));
    let read = || read_text(&vkey_file).map(|text| text::word(&text).parse::<WitnessKey>());
    let known = vkey_file.exists().then(read).transpose()?.transpose();
    let known = known.map_err(|error| Failure::unusable(vkey_file.display(), error))?;
    let name = name.or(known.as_ref().map(WitnessKey::name));
    let name = name.ok_or_else(|| Failure::usage("a new witness needs --name"))?;

    let is_new = known.is_none() && !key_file.exists();
    let secret = || match is_new {
        true => Ok(SecretKey::from_seed(&Zeroizing::new(host::random()?))),
        false => SecretKey::from_pem(&host::read_text(&key_file)?).map_err(io::Error::other),
    };
    let secret = secret().map_err(|error| Failure::unusable(key_file.display(), error))?;
    let cosigner = Cosigner::new(name, secret.clone()).map_err(Failure::usage)?;
    let save = || {
        if is_new {
            let pem = secret.to_pem().map_err(io::Error::other)?;
            host::write_durably(&key_file, pem.as_bytes(), 0o600)?;
        }
        host::write_durably(&vkey_file, format!("{}\n", cosigner.key()).as_bytes(), 0o644)
    };
    match known {
        None => save().map_err(|error| Failure::unusable(dir.display(), error))?,
        Some(known) if known == *cosigner.key() => {}
        Some(known) => {
            let problem = format!("it is the folder of {known}, and --name or {KEY} differs");
            return Err(Failure::unusable(dir.display(), problem));
        }
    }
    Ok(cosigner)
}
