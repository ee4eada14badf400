//! The icons. Each is one stroked path on a grid of 24, and is written into the page itself.

use askama::Template;

/// A small picture beside a text. Screen readers skip it, so it never stands alone.
#[derive(Clone, Copy, PartialEq, Eq, Template)]
#[template(path = "kit/icon.html")]
pub enum Icon {
    /// A pulse.
    Activity,
    /// A plus.
    Add,
    /// A warning triangle.
    Alert,
    /// A bell.
    Bell,
    /// A circle that is struck through.
    Block,
    /// A seal with ribbons.
    Certificate,
    /// A tick.
    Check,
    /// A clock.
    Clock,
    /// A cross.
    Close,
    /// Angle brackets.
    Code,
    /// A terminal.
    Command,
    /// A sheet of paper.
    Document,
    /// An arrow into a tray.
    Download,
    /// A pencil.
    Edit,
    /// An eye, for a witness.
    Eye,
    /// A clock that runs backwards.
    History,
    /// A house.
    Home,
    /// The letter i in a circle.
    Info,
    /// A key.
    Key,
    /// A tag.
    Label,
    /// A bound book.
    Ledger,
    /// A padlock.
    Lock,
    /// Three lines.
    Menu,
    /// Three dots.
    More,
    /// Two bars in a circle, for a quarantine.
    Pause,
    /// A head and shoulders.
    Person,
    /// Two arrows in a ring.
    Renew,
    /// A magnifying glass.
    Search,
    /// Two servers.
    Sensor,
    /// Sliders.
    Settings,
    /// A shield with a tick.
    Shield,
    /// A ticket.
    Token,
    /// A waste bin.
    Trash,
    /// An empty tray.
    Tray,
}

impl Icon {
    #[rustfmt::skip]
    fn path(self) -> &'static str {
        match self {
            Self::Activity => "M3 12h4l3-7 4 14 3-7h4",
            Self::Add => "M12 5v14M5 12h14",
            Self::Alert => "M12 4l9.5 16h-19zM12 10v4.5M12 17.2v.1",
            Self::Bell => "M5 17h14l-2-3v-4a5 5 0 0 0-10 0v4zM10 20h4",
            Self::Block => "M3 12a9 9 0 1 0 18 0 9 9 0 1 0-18 0M5.7 5.7l12.6 12.6",
            Self::Certificate => "M7 9a5 5 0 1 0 10 0 5 5 0 1 0-10 0M9 13.5L8 21l4-2 4 2-1-7.5",
            Self::Check => "M5 12.5l4.5 4.5L19 7.5",
            Self::Clock => "M3 12a9 9 0 1 0 18 0 9 9 0 1 0-18 0M12 7v5l3.5 2",
            Self::Close => "M6 6l12 12M18 6L6 18",
            Self::Code => "M8 7l-5 5 5 5M16 7l5 5-5 5M13.5 5l-3 14",
            Self::Command => "M3 5h18v14H3zM7 10l3 2.5L7 15M12.5 15H17",
            Self::Document => "M6 3h8l5 5v13H6zM14 3v5h5M9 13h7M9 17h7",
            Self::Download => "M12 4v11M7.5 10.5L12 15l4.5-4.5M4 16v4h16v-4",
            Self::Edit => "M4 20l1-4.5L16 4.5 19.5 8 8.5 19zM14 6.5l3.5 3.5",
            Self::Eye => "M2 12c5-9 15-9 20 0-5 9-15 9-20 0M9.5 12a2.5 2.5 0 1 0 5 0 2.5 2.5 0 1 0-5 0",
            Self::History => "M4 12a8.5 8.5 0 1 1 2.5 6M2 9l2 3.5L7.5 10M12.5 8v4.5l3 1.5",
            Self::Home => "M3 11l9-7.5 9 7.5M5.5 9.5V20h13V9.5M10 20v-5.5h4V20",
            Self::Info => "M3 12a9 9 0 1 0 18 0 9 9 0 1 0-18 0M12 11v5.5M12 7.7v.1",
            Self::Key => "M3.5 15.5a4.5 4.5 0 1 0 9 0 4.5 4.5 0 1 0-9 0M11.2 12.3L20 3.5M16.5 7l3 3",
            Self::Label => "M3.5 3.5h8l9 9-8 8-9-9zM8 8v.1",
            Self::Ledger => "M5 3h14v18H5zM9 3v18M12.5 8H16M12.5 12H16",
            Self::Lock => "M5 11h14v9.5H5zM8 11V7.5a4 4 0 0 1 8 0V11",
            Self::Menu => "M4 6h16M4 12h16M4 18h16",
            Self::More => "M4.5 12a.8.8 0 1 0 1.6 0 .8.8 0 1 0-1.6 0M11.2 12a.8.8 0 1 0 1.6 0 .8.8 0 1 0-1.6 0M17.9 12a.8.8 0 1 0 1.6 0 .8.8 0 1 0-1.6 0",
            Self::Pause => "M3 12a9 9 0 1 0 18 0 9 9 0 1 0-18 0M10 9v6M14 9v6",
            Self::Person => "M8 8a4 4 0 1 0 8 0 4 4 0 1 0-8 0M4.5 20.5c1-7.5 14-7.5 15 0",
            Self::Renew => "M4.5 10a7.7 7.7 0 0 1 14.5-1.5M19.5 4v5h-5M19.5 14A7.7 7.7 0 0 1 5 15.5M4.5 20v-5h5",
            Self::Search => "M4 10.5a6.5 6.5 0 1 0 13 0 6.5 6.5 0 1 0-13 0M15.3 15.3L20.5 20.5",
            Self::Sensor => "M3.5 4.5h17v6h-17zM3.5 13.5h17v6h-17zM7 7.5v.1M7 16.5v.1",
            Self::Settings => "M4 7h9M17 7h3M4 17h3M11 17h9M13 7a2 2 0 1 0 4 0 2 2 0 1 0-4 0M7 17a2 2 0 1 0 4 0 2 2 0 1 0-4 0",
            Self::Shield => "M12 3l8 3v6c0 4.5-3.5 7.5-8 9-4.5-1.5-8-4.5-8-9V6zM8.7 12l2.4 2.4 4.4-4.6",
            Self::Token => "M3 6h18v4a2 2 0 0 0 0 4v4H3v-4a2 2 0 0 0 0-4zM14.5 9v6",
            Self::Trash => "M4 7h16M9 7V4h6v3M6 7l1 13.5h10L18 7M10 11v6M14 11v6",
            Self::Tray => "M3.5 13l3-8h11l3 8v6h-17zM3.5 13h5l1 2.5h5l1-2.5h5",
        }
    }
}

impl askama::filters::HtmlSafe for Icon {}
