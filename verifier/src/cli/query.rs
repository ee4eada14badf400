//! The commands `history`, `state`, `explain` and `extract`.

use std::fmt::{self, Display, Write as _};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::PathBuf;

use clap::{ArgGroup, Args, Subcommand};
use serde::Serialize;
use sigledger_core::Timestamp;
use sigledger_core::text::visible;
use sigledger_replay::{Check, Failure, Kind, Report, Status, Verdict};
use sigledger_verify::{cut_with_contents, explain_all, history_of_all};
use sigledger_views::{Contents, Cut, Inquiry, Refused, Wanted, state};

use super::output::Output;
use super::period::{Period, When};
use super::replay::{Arguments, may_be_source, with_bar};

#[derive(Subcommand)]
pub(super) enum Query {
    /// List every entry about some subjects, and about a sensor's commands, in plain words
    #[command(
        override_usage = "sigledger-verify history [OPTIONS] --key <VKEY_OR_FILE> <SUBJECT>... <SOURCE>"
    )]
    #[command(after_help = "Examples:
  sigledger-verify history web-1 evidence --key ledger.vkey
  sigledger-verify history web-1 web-2 evidence --key ledger.vkey --json")]
    History(Subjects),
    /// Show who was trusted at one moment, under which policy and license, and with which keys
    #[command(
        after_help = "Example:\n  sigledger-verify state evidence --key ledger.vkey --at 2026-12-21"
    )]
    State {
        #[command(flatten)]
        when: When,
        #[command(flatten)]
        replay: Arguments,
    },
    /// Show how some subjects stood at one moment, and the entries that made it so
    #[command(
        override_usage = "sigledger-verify explain [OPTIONS] --key <VKEY_OR_FILE> <SUBJECT>... <SOURCE>"
    )]
    #[command(
        after_help = "Example:\n  sigledger-verify explain web-1 evidence --key ledger.vkey --at 2026-12-21T09:00Z"
    )]
    Explain {
        #[command(flatten)]
        when: When,
        #[command(flatten)]
        subjects: Subjects,
    },
    /// Cut out one subject's or one period's entries, with a proof for each
    #[command(after_help = "Examples:
  sigledger-verify extract evidence --key ledger.vkey --subject web-1 --out web-1
  sigledger-verify extract evidence --key ledger.vkey --from 2026-10-01 --to 2026-12-31 --out q4.zip")]
    Extract(Extract),
}

/// One or more subjects, followed by the evidence. Clap cannot parse that itself if an option comes
/// between them, so it takes the second word for the evidence, and [`Self::split`] corrects that.
#[derive(Args)]
pub(super) struct Subjects {
    /// A kind:id, an id or a name, in any letter case. Several may be given
    subject: String,
    #[command(flatten)]
    replay: Arguments,
    #[arg(hide = true)]
    rest: Vec<String>,
}

#[derive(Args)]
#[command(group(ArgGroup::new("scope").required(true).multiple(true).args(["subject", "from", "to"])))]
pub(super) struct Extract {
    /// The entries about this kind:id, id or name, and about a sensor's commands
    #[arg(long, conflicts_with_all = ["from", "to"])]
    subject: Option<String>,
    #[command(flatten)]
    period: Period,
    /// Keep the released output of commands, if the evidence has it
    #[arg(long)]
    with_output: bool,
    /// Leave out operators' names and e-mail addresses, passkeys' names and sensors' addresses
    #[arg(long, conflicts_with = "with_output")]
    without_personal: bool,
    /// A new zip file if it ends in .zip, and otherwise a new or empty folder
    #[arg(long, value_name = "PATH")]
    out: PathBuf,
    #[command(flatten)]
    replay: Arguments,
}

impl Query {
    pub(super) fn run(self, output: Output) -> Result<Option<Report>, Failure> {
        match self {
            Self::History(subjects) => {
                let (subjects, replay) = subjects.split()?;
                let subjects: Vec<_> = subjects.iter().map(String::as_str).collect();
                let ask = |inquiry: Inquiry<'_>| history_of_all(inquiry, &subjects);
                answer_with(&replay, output, ask, |history| history.evidence.verdict)
            }
            Self::State { when, replay } => {
                let at = when.read()?;
                answer(&replay, output, |inquiry| state(inquiry, at))
            }
            Self::Explain { when, subjects } => {
                let (at, (subjects, replay)) = (when.read()?, subjects.split()?);
                let subjects: Vec<_> = subjects.iter().map(String::as_str).collect();
                answer(&replay, output, |inquiry| explain_all(inquiry, &subjects, at))
            }
            Self::Extract(extract) => {
                let Extract { with_output, without_personal, out, replay, .. } = &extract;
                let (wanted, path) =
                    (extract.wanted()?, visible(&out.to_string_lossy()).into_owned());
                answer(replay, output, |inquiry| {
                    let contents = Contents::new(*with_output, *without_personal);
                    let cut = cut_with_contents(inquiry, &wanted, contents, out)?;
                    Ok(Written { cut, path })
                })
            }
        }
    }
}

impl Extract {
    fn wanted(&self) -> Result<Wanted, Failure> {
        let period = self.period.read()?;
        let since = period.from.unwrap_or(Timestamp::from_millis(0));
        Ok(match (&self.subject, period.until) {
            (Some(subject), _) => Wanted::Subject(subject.clone()),
            (None, Some(until)) => Wanted::Period(since, until),
            (None, None) => Wanted::Since(since),
        })
    }
}

impl Subjects {
    /// Returns the subjects, and the arguments of the replay.
    fn split(self) -> Result<(Vec<String>, Arguments), Failure> {
        let Self { subject, mut replay, mut rest } = self;
        let second = rest.pop().map(|last| replay.replace_source(last.into()));
        let second = second.map(|word| word.to_string_lossy().into_owned());
        if !may_be_source(replay.place()) && may_be_source(subject.as_ref()) {
            return Err(Failure::usage(format_args!(
                "there is no evidence at {:?}: give the subjects first, and the evidence last",
                replay.place()
            )));
        }
        Ok(([subject].into_iter().chain(second).chain(rest).collect(), replay))
    }
}

#[derive(Serialize)]
struct Written {
    path: String,
    #[serde(flatten)]
    cut: Cut,
}

impl Display for Written {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (kept, size) = (self.cut.extract.entries, self.cut.evidence.size.unwrap_or(0));
        let how = match self.cut.evidence.checks.get(&Check::Signatures) {
            Some(Status::Skipped) => {
                " under --quick, which skips most of the ledger key's signatures"
            }
            _ => "",
        };
        write!(f, "{}", self.cut.evidence.caveats())?;
        writeln!(
            f,
            "The evidence holds{how}. Wrote {kept} of its {size} entries to {}.",
            self.path
        )?;
        writeln!(f, "Exported {}.", self.cut.exported)
    }
}

#[derive(Serialize)]
struct Answered<T> {
    verdict: Verdict,
    #[serde(flatten)]
    answer: T,
}

/// Runs a query that only a whole ledger can answer, and prints its answer.
pub(super) fn answer<T: Display + Serialize>(
    replay: &Arguments,
    output: Output,
    ask: impl FnOnce(Inquiry<'_>) -> Result<T, Refused>,
) -> Result<Option<Report>, Failure> {
    answer_with(replay, output, ask, |_| Verdict::Valid)
}

fn answer_with<T: Display + Serialize>(
    replay: &Arguments,
    output: Output,
    ask: impl FnOnce(Inquiry<'_>) -> Result<T, Refused>,
    verdict: impl FnOnce(&T) -> Verdict,
) -> Result<Option<Report>, Failure> {
    let (source, options) = &replay.open()?;
    let answer = match with_bar(|progress| ask(Inquiry::new(source, options, progress))) {
        Ok(answer) => answer,
        Err(report) => return Ok(Some(*report)),
    };
    let mut out = Stdout { out: BufWriter::new(io::stdout().lock()), error: None };
    let whole = match output {
        Output::Text => write!(&mut out as &mut dyn fmt::Write, "{answer}").is_ok(),
        Output::Json => {
            let answered = Answered { verdict: verdict(&answer), answer };
            serde_json::to_writer_pretty(&mut out, &answered).is_ok() && out.write_str("\n").is_ok()
        }
    };
    let flushed = out.flush();
    match out.error.or(flushed.err().map(|error| error.kind())) {
        Some(ErrorKind::BrokenPipe) => Ok(None),
        None if whole => Ok(None),
        cause => {
            let cause = cause.unwrap_or(ErrorKind::Other);
            Err(Failure::new(Kind::Unreadable, format_args!("cannot write the answer: {cause}")))
        }
    }
}

/// A writer that remembers why a write failed, which neither a formatter nor a serialiser passes
/// on.
struct Stdout<W> {
    out: W,
    error: Option<ErrorKind>,
}

impl<W: Write> Write for Stdout<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.out.write(bytes).inspect_err(|error| self.error = Some(error.kind()))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

impl<W: Write> fmt::Write for Stdout<W> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.write_all(text.as_bytes()).map_err(|_| fmt::Error)
    }
}
