//! Standard output, for every subcommand.

use std::fmt::Display;
use std::io::{self, Write};

/// Prints a line. Unlike `println!`, this does not panic when the reader has closed the pipe.
pub(super) fn print_line(line: impl Display) {
    let _ = writeln!(io::stdout(), "{line}");
}
