//! How much memory a process has taken.

use rustix::process::Pid;

/// The most memory that a running process has had resident, in MiB.
pub fn peak_mib(pid: Pid) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", pid.as_raw_pid())).unwrap();
    let kib = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    kib.trim_end_matches("kB").trim().parse::<u64>().unwrap() >> 10
}
