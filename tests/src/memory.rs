//! Reads how much memory a process has used.

use rustix::process::Pid;

/// Returns the peak resident memory of a running process, in MiB.
pub fn peak_mib(pid: Pid) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", pid.as_raw_pid())).unwrap();
    let kib = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    kib.trim_end_matches("kB").trim().parse::<u64>().unwrap() >> 10
}
