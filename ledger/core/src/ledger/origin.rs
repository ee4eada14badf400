//! A ledger's origin is its name. A ledger takes a new origin when history is lost, so that no
//! origin ever has two histories.

const LATER: &str = "/recovered-";

/// The origin at index 0, given any origin of the same ledger.
pub fn first_origin(origin: &str) -> &str {
    origin.split_once(LATER).map_or(origin, |(first, _)| first)
}

/// A new origin for the same ledger. `ending` distinguishes it from every earlier one.
pub fn later_origin(origin: &str, ending: &str) -> String {
    format!("{}{LATER}{ending}", first_origin(origin))
}

/// The name of the folder in which a mirror keeps this origin. It is a single safe path component,
/// and differs for every origin.
pub fn mirror_prefix(origin: &str) -> String {
    let plain = |c: char| if c.is_ascii_alphanumeric() || c == '-' { c } else { '_' };
    let readable: String = origin.chars().take(100).map(plain).collect();
    format!("{readable}-{}", &crate::Digest::of(origin.as_bytes()).hex()[..16])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mirror_prefix_is_one_name_that_tells_origins_apart() {
        assert!(mirror_prefix("../a/b").starts_with("___a_b-"));
        assert_ne!(mirror_prefix("a/b"), mirror_prefix("a_b"));
    }

    #[test]
    fn every_later_origin_leads_back_to_the_first() {
        let second = later_origin("example.com/log", "a1");
        let third = later_origin(&second, "b2");
        assert_eq!(third, "example.com/log/recovered-b2");
        assert_eq!([first_origin(&second), first_origin(&third)], ["example.com/log"; 2]);
    }
}
