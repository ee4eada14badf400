//! Reads the time and memory that a process has used, and prints figures.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use rustix::process::Pid;
use sigledger_tests::files_under;

/// How many times each side is measured. The sides take turns.
pub(crate) const ROUNDS: usize = 3;

/// The result of a command that has run to its end.
pub(crate) struct Ran {
    pub(crate) seconds: f64,
    pub(crate) peak_megabytes: f64,
    pub(crate) stdout: String,
}

pub(crate) fn show(what: &str, value: f64, unit: &str) {
    let digits = if value < 10.0 { 2 } else { usize::from(value < 100.0) };
    println!("{what:<66} {value:>10.digits$} {unit}");
}

pub(crate) fn show_target(what: &str, value: f64, unit: &str, target: &str, is_met: bool) {
    show(what, value, &format!("{unit:<4} {} {target}", if is_met { "meets" } else { "MISSES" }));
}

pub(crate) fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values[((values.len() as f64 * share).ceil() as usize).clamp(1, values.len()) - 1]
}

/// Runs `round` several times, and returns the median of each figure that it gives.
pub(crate) fn medians<const N: usize>(mut round: impl FnMut() -> [f64; N]) -> [f64; N] {
    let rounds = [(); ROUNDS].map(|()| round());
    std::array::from_fn(|at| quantile(rounds.map(|figures| figures[at]), 0.5))
}

pub(crate) fn millis(work: impl FnOnce()) -> f64 {
    let started = Instant::now();
    work();
    started.elapsed().as_secs_f64() * 1e3
}

/// Runs a command under GNU time, with no deadline.
pub(crate) fn run(command: &Command) -> Ran {
    let mut timed = Command::new("/usr/bin/time");
    timed.args(["-f", "%M"]).arg(command.get_program()).args(command.get_args());
    let started = Instant::now();
    let output = timed.output().unwrap();
    let (seconds, said) =
        (started.elapsed().as_secs_f64(), String::from_utf8_lossy(&output.stderr));
    let stdout = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success(), "{stdout}{said}");
    let kibibytes: f64 = said.lines().last().unwrap().parse().unwrap();
    Ran { seconds, peak_megabytes: kibibytes * 1024.0 / 1e6, stdout }
}

/// Reads a memory figure of a process: `VmRSS` for its present size, or `VmHWM` for its peak.
pub(crate) fn megabytes(process: Pid, field: &str) -> f64 {
    let status = fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let line = status.lines().find(|line| line.starts_with(field)).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() * 1024.0 / 1e6
}

/// Returns the processor time that a process has used.
pub(crate) fn busy(process: Pid) -> Duration {
    let stat = fs::read_to_string(format!("/proc/{process}/stat")).unwrap();
    let ticks = stat.rsplit(") ").next().unwrap().split(' ').skip(11).take(2);
    // Linux counts processor time in hundredths of a second.
    Duration::from_millis(10 * ticks.map(|count| count.parse::<u64>().unwrap()).sum::<u64>())
}

pub(crate) fn bytes_under(folder: &Path) -> f64 {
    files_under(folder).iter().flat_map(fs::metadata).map(|file| file.len() as f64).sum()
}
