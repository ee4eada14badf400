//! Compares two outputs of `--generate flags`.

use std::collections::BTreeMap;

pub(crate) fn losses(frozen: &str, now: &str) -> Vec<String> {
    let (frozen, now, mut lost) = (read(frozen), read(now), Vec::new());
    for (name, words) in &frozen {
        if !now.get(name).is_some_and(|now| words.iter().all(|word| now.contains(word))) {
            lost.push(format!("{name} has lost some of: {}", words.join(" ")));
        }
    }
    for (name, words) in
        now.iter().filter(|(name, words)| !frozen.contains_key(*name) && !words.is_empty())
    {
        if !words.contains(&"optional") && frozen.contains_key(name.rsplit_once(' ').unwrap().0) {
            lost.push(format!("{name} is new, and required"));
        }
    }
    lost
}

fn read(text: &str) -> BTreeMap<&str, Vec<&str>> {
    let lines = text.lines().map(|line| line.split_once(": ").unwrap_or((line, "")));
    lines.map(|(name, words)| (name, words.split_whitespace().collect())).collect()
}

#[test]
fn each_kind_of_loss_is_found_and_an_addition_is_none() {
    let frozen = "p\np run\np run --a: value optional default:1 P_A =x\n";
    for (from, to) in [
        ("--a", "--b"),
        ("optional ", ""),
        ("default:1", "default:2"),
        ("P_A", "P_B"),
        ("=x", "=y"),
        ("value", "switch"),
        ("p run\n", ""),
        ("=x", "=x\np run --b: value"),
    ] {
        assert_eq!(losses(frozen, &frozen.replace(from, to)).len(), 1, "{from} to {to}");
    }
    let grown = frozen.replace("=x", "=x =y\np run --b: value optional\np new\np new --c: value");
    assert_eq!(losses(frozen, &grown), [""; 0]);
}
