//! The checks on one token.

use sigledger_core::tree::{Hash, Head};
use sigledger_core::{Checkpoint, LedgerKey, SecretKey, VerifiedCheckpoint};
use sigledger_replay::timestamp::{Request, Stamp, StampError, TsaRoots};

use super::authority::{Authority, P256, P384, RSA};

fn checkpoint(size: u64) -> Checkpoint {
    let key = LedgerKey::new("example.com/log", SecretKey::from_seed(&[1; 32])).unwrap();
    VerifiedCheckpoint::sign(Head { size, root: Hash::leaf(b"") }, &key).into()
}

#[test]
fn each_key_and_hash_is_accepted_and_an_altered_signature_is_not() {
    for (ca_key, key) in [(P384, RSA), (RSA, P256), (P256, P384)] {
        let mut authority = Authority::new(ca_key, key);
        for (hash, ess) in [("-sha256", "sha1"), ("-sha384", "sha256"), ("-sha512", "sha512")] {
            authority.ess = ess;
            let before = sigledger_host::now();
            let mut stamp = authority.stamp(&checkpoint(1), "+0", hash);
            let attested = stamp.verify(&authority.roots()).unwrap();
            assert_eq!(attested.authority, "CN=Clock");
            assert!((before..=sigledger_host::now()).contains(&attested.at), "{attested:?}");
            *stamp.token.last_mut().unwrap() ^= 1;
            let refused = StampError::Invalid("its signature is not valid".into());
            assert_eq!(stamp.verify(&authority.roots()), Err(refused), "{key} {hash}");
        }
    }
}

#[test]
fn a_bad_token_is_refused_with_its_cause() {
    let (authority, other) = (Authority::new(P256, P256), Authority::new(P256, P256));
    let (roots, good) = (authority.roots(), authority.stamp(&checkpoint(1), "+0", ""));
    let again = |flags: &str| authority.sign_again(&good, flags);
    let with_usage = |usage| {
        authority.certify(usage);
        again(&format!("-cades -signer {usage}.pem"))
    };
    with_usage("stamping").verify(&roots).unwrap();
    // The token's time is the first `GeneralizedTime`, and this moves it back by a thousand years.
    let mut backdated = good.clone();
    let is_time = |bytes: &[u8]| matches!(bytes, [0x18, 15..=19, b'2', b'0']);
    backdated.token[good.token.windows(4).position(is_time).unwrap() + 2] = b'1';

    for (stamp, is_invalid, cause) in [
        (Stamp { checkpoint: checkpoint(2), ..good.clone() }, true, "other than its checkpoint"),
        (backdated, true, "not the ones that were signed"),
        (Stamp { token: good.token[..500].into(), ..good.clone() }, true, "not in the format"),
        (again("-signer stamping.pem"), true, "does not name the certificate"),
        (again("-signer stamping.pem -noattr"), true, "not the ones that were signed"),
        (again("-cades -signer stamping.pem -nocerts"), true, "does not hold the certificate"),
        (other.stamp(&checkpoint(1), "+0", ""), false, "none of the given roots"),
        (with_usage("none"), false, "timeStamping"),
        (with_usage("uncritical"), false, "timeStamping"),
        (with_usage("shared"), false, "timeStamping"),
        (authority.stamp(&checkpoint(1), "+11d", ""), false, "not valid at its time"),
        (authority.stamp(&checkpoint(1), "-101d", ""), false, "not valid at its time"),
        (authority.stamp(&checkpoint(1), "+0", "-sha1"), false, "SHA-256, SHA-384 or SHA-512"),
    ] {
        let error = stamp.verify(&roots).unwrap_err();
        assert!(error.to_string().contains(cause), "{error} is not: {cause}");
        assert_eq!(matches!(error, StampError::Invalid(_)), is_invalid, "{error}");
    }

    // A certificate that has expired since does not undo the tokens that it signed.
    let issue = "x509 -req -in csr -CA ca.pem -CAkey ca.key -extfile config -extensions stamping";
    authority.openssl("-100d", &format!("{issue} -days 2 -out stamping.pem"));
    authority.stamp(&checkpoint(1), "-99d", "").verify(&roots).unwrap();
}

#[test]
fn only_the_answer_to_this_request_is_accepted() {
    let authority = Authority::new(P256, P256);
    let request = |nonce| Request { checkpoint: checkpoint(1), nonce };
    let accept = |nonce, answer: &[u8]| {
        request(nonce).accept(answer, &authority.roots()).map(drop).map_err(|e| e.to_string())
    };
    for nonce in [[0xff; 8], [0, 0, 1, 2, 3, 4, 5, 6]] {
        let answer = authority.reply(&request(nonce).to_der().unwrap(), "+0", "");
        assert_eq!(accept(nonce, &answer), Ok(()));
        assert_eq!(accept([1; 8], &answer).unwrap_err(), "it does not repeat the request's nonce");
    }
    authority.openssl("+0", "ts -query -data config -sha512 -out sha512");
    let refusal =
        accept([1; 8], &authority.reply(&authority.read("sha512"), "+0", "")).unwrap_err();
    assert!(refusal.starts_with("it is a refusal with status 2: Message digest"), "{refusal}");
}

#[test]
fn roots_are_read_however_they_were_saved_and_never_in_part() {
    let authority = Authority::new(P256, P256);
    authority.openssl("+0", "x509 -in roots.pem -outform DER -out roots.der");
    let [root, unrelated] =
        ["roots.pem", "stamping.pem"].map(|name| String::from_utf8(authority.read(name)).unwrap());
    let stamp = authority.stamp(&checkpoint(1), "+0", "");
    let windows = format!("\u{feff}Our roots:\n{unrelated}\n{root}").replace('\n', "\r\n  ");
    let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let joined = format!("{}{root}", unrelated.trim());
    for file in [authority.read("roots.der"), windows.into(), utf16, joined.into()] {
        stamp.verify(&TsaRoots::parse(&file).unwrap()).unwrap();
    }
    for (file, cause) in [
        (authority.read("signer.key"), "holds no certificate"),
        (format!("{root}{}", &unrelated[..200]).into(), "cut short or damaged"),
    ] {
        assert!(TsaRoots::parse(&file).unwrap_err().to_string().contains(cause));
    }
}
