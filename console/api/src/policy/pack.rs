//! Reading and checking the files of a pack. The author's tools, the console and the sensor all use
//! these functions.

use std::fmt::Display;
use std::fs;
use std::io::{self, Read};
use std::path::Path;

use sigledger_core::policy::{FileName, MAX_FILES, PackClaim};
use sigledger_core::{Id, PublicKey, Signature, text};
use sigledger_host as host;

use super::commands::CommandRules;
use super::file::{File, PackError};
use super::yaml::MAX_FILE_BYTES;

/// The most bytes in all the files of a pack.
pub const MAX_PACK_BYTES: usize = 4 << 20;

/// Checks that the files are valid YAML within the limits, and returns the claim that lists them.
pub fn claim_of(policy: Id, version: u64, files: &[File]) -> Result<PackClaim, PackError> {
    let refuse = |problem| Err(PackError::new(format!("pack {policy}"), problem));
    if files.is_empty() {
        return refuse("it has no .yaml or .yml file");
    }
    if files.len() > MAX_FILES
        || files.iter().map(|file| file.content.len()).sum::<usize>() > MAX_PACK_BYTES
    {
        return refuse("it has more than 64 files, or more than 4 MiB");
    }
    let mut listed: Vec<_> = files.iter().map(File::digest).collect();
    listed.sort_by(|a, b| a.name.cmp(&b.name));
    if let Some([twice, _]) = listed.array_windows().find(|[a, b]| a.name == b.name) {
        return Err(PackError::new(&twice.name, "it is in the pack twice"));
    }
    files.iter().try_for_each(File::check_yaml)?;
    CommandRules::of(files)?;
    Ok(PackClaim { policy, version, files: listed })
}

/// Checks that `files` are exactly the files that the claim lists, and that each is valid YAML
/// signed by `key`. The caller must check the claim's own signature.
pub fn check_pack(claim: &PackClaim, files: &[File], key: PublicKey) -> Result<(), PackError> {
    let pack = format!("version {} of {}", claim.version, claim.policy);
    if let Some(missing) =
        claim.files.iter().find(|listed| !files.iter().any(|file| file.name == listed.name))
    {
        return Err(PackError::new(&missing.name, format!("it is part of {pack}, and is missing")));
    }
    // One file beyond the limit is enough to show that there are too many.
    for file in files.iter().take(MAX_FILES + 1) {
        file.check_signature(key)?;
        if !claim.files.contains(&file.digest()) {
            return Err(PackError::new(
                &file.name,
                format!("it is signed, but is not part of {pack}"),
            ));
        }
    }
    claim_of(claim.policy.clone(), claim.version, files).map(drop)
}

/// Reads a folder's YAML files in the order of their names, each with its `.sig` if it has one. It
/// skips hidden files and files of other kinds.
pub fn read_folder(folder: &Path) -> Result<Vec<File>, PackError> {
    let mut files = read_folder_unsigned(folder)?;
    for file in &mut files {
        file.sig = read_signature(&folder.join(format!("{}.sig", file.name)))?;
    }
    Ok(files)
}

/// Reads a folder as [`read_folder`] does, but ignores the `.sig` files. It is for files that are
/// about to be signed.
pub fn read_folder_unsigned(folder: &Path) -> Result<Vec<File>, PackError> {
    let unreadable = |path: &Path, error: io::Error| PackError::new(path.display(), error);
    let mut files = Vec::new();
    for item in fs::read_dir(folder).map_err(|error| unreadable(folder, error))? {
        let item = item.map_err(|error| unreadable(folder, error))?;
        let (path, name) = (item.path(), item.file_name().to_string_lossy().into_owned());
        if name.starts_with('.')
            || ![".yaml", ".yml"].iter().any(|end| name.to_lowercase().ends_with(end))
        {
            continue;
        }
        if files.len() == MAX_FILES {
            return Err(PackError::new(folder.display(), "it has more than 64 YAML files"));
        }
        let name: FileName = name.parse().map_err(|error| PackError::new(path.display(), error))?;
        if !path.is_file() {
            return Err(PackError::new(path.display(), "it is not a file"));
        }
        let mut content = Vec::new();
        let read = fs::File::open(&path)
            .and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut content));
        if read.map_err(|error| unreadable(&path, error))? > MAX_FILE_BYTES {
            return Err(PackError::new(name, "it is larger than 1 MiB"));
        }
        files.push(File { name, content, sig: None });
    }
    files.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(files)
}

/// Reads a base64 signature, however it was wrapped or saved. Returns `None` if the file does not
/// exist.
pub fn read_signature(path: &Path) -> Result<Option<Signature>, PackError> {
    let refuse = |problem: &dyn Display| {
        PackError::new(path.file_name().unwrap_or_default().display(), problem)
    };
    let word = match host::read_text(path).map(|text| text::word(&text)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        word if !word.as_ref().is_ok_and(|word| word.is_ascii())
            && path.metadata().is_ok_and(|file| file.len() == 64) =>
        {
            return Err(refuse(&"it is a raw signature; write it in base64"));
        }
        word => word.map_err(|error| refuse(&error))?,
    };
    word.parse().map(Some).map_err(|_| match word.chars().count() {
        0 => refuse(&"it is empty"),
        found @ ..88 => {
            refuse(&format!("it is cut short: it has {found} of the 88 characters of base64"))
        }
        _ => refuse(&"it is not an Ed25519 signature in base64"),
    })
}

#[cfg(test)]
mod tests {
    use sigledger_core::SecretKey;

    use super::*;

    fn key() -> SecretKey {
        SecretKey::from_seed(&[1; 32])
    }

    fn signed(name: &str, content: &str) -> File {
        let name: FileName = name.parse().unwrap();
        File {
            sig: Some(key().sign(&name.context(), content.as_bytes())),
            name,
            content: content.into(),
        }
    }

    #[test]
    fn ordinary_yaml_of_any_shape_is_accepted() {
        for yaml in [
            "",
            "# nothing yet\n",
            "id: 12e4567\nraw: !!binary /w==\n",
            &format!("a: &a {{x: 1}}\nb:\n{}", "- *a\n- <<: *a\n".repeat(200)),
            &"---\na: 1\n".repeat(2000),
            &"- 1\n".repeat(MAX_FILE_BYTES / 4),
            "- rule: a\n  condition: >\n    x and y\n",
            "a: 1\n---\nb: [1, 2]\n...\n",
            "base: &b {x: 1}\nuse: {<<: *b}\n",
            "\u{feff}a: !Custom thing\r\n1: .inf\r\n? [x]\r\n: 123456789012345678901234567890\r\n",
        ] {
            assert_eq!(signed("a.yaml", yaml).check_yaml(), Ok(()), "{yaml:.80}");
        }
    }

    #[test]
    fn malformed_yaml_is_refused_with_file_line_and_cause() {
        for (yaml, line, cause) in [
            ("a: 1\nb: 2\na: 3\n", "line 3", "duplicate"),
            ("a: 1\n---\nb:\n\t- 1\n", "line 4", "tab"),
            ("a: 1\nb: *nowhere\n", "line 2", "anchor"),
            ("a: 1\nb: \"open\n", "line 2", "quote"),
        ] {
            let error = signed("a.yaml", yaml).check_yaml().unwrap_err().to_string();
            assert!(
                error.starts_with("a.yaml: ") && error.contains(line) && error.contains(cause),
                "{error}"
            );
        }
    }

    #[test]
    fn an_alias_bomb_is_refused() {
        let levels =
            (1..12).map(|n| format!("l{n}: &l{n} [{}]\n", format!("*l{}, ", n - 1).repeat(9)));
        assert!(
            signed("a.yaml", &format!("l0: &l0 x\n{}", levels.collect::<String>()))
                .check_yaml()
                .is_err()
        );
    }

    #[test]
    fn files_cannot_be_dropped_mixed_renamed_or_resaved() {
        let [a, b] = [signed("a.yaml", "a: 1\n"), signed("b.yaml", "b: 1\n")];
        let claim = claim_of("p".parse().unwrap(), 1, &[b.clone(), a.clone()]).unwrap();
        let with = |other: File| {
            check_pack(&claim, &[a.clone(), other], key().public()).map_err(|e| e.to_string())
        };
        assert_eq!(with(b.clone()), Ok(()));
        for (other, cause) in [
            (a.clone(), "b.yaml: it is part of version 1 of p, and is missing"),
            (signed("b.yaml", "b: 2\n"), "not part of version 1"),
            (File { name: b.name.clone(), ..a.clone() }, "changed or renamed"),
            (File { sig: None, ..b.clone() }, "b.yaml.sig is missing"),
            (File { content: "b: 1\r\n".into(), ..b.clone() }, "line ends changed"),
            (File { content: "\u{feff}b: 1\n".into(), ..b.clone() }, "byte order mark changed"),
        ] {
            assert!(with(other).unwrap_err().contains(cause), "{cause}");
        }
    }
}
