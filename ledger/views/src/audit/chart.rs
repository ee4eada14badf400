//! Lays out the chart of the fleet as stacked steps, in the units of the template's `viewBox`.

use super::fleet::{Counts, Point};

const LEFT: u64 = 56;
const WIDTH: u64 = 650;
const BOTTOM: u64 = 190;
const HEIGHT: u64 = 180;
const TIME_TICKS: u64 = 4;

/// A layer's name, and how to read its count.
type Series = (&'static str, fn(&Counts) -> u64);

/// The layers of the chart, from the bottom up.
const SERIES: [Series; 5] = [
    ("trusted", |counts| counts.trusted),
    ("expired", |counts| counts.expired),
    ("quarantined", |counts| counts.quarantined),
    ("waiting", |counts| counts.waiting),
    ("revoked", |counts| counts.revoked),
];

pub(super) struct Chart {
    /// The layers, tallest first, so that each is drawn over the one before it.
    pub(super) layers: Vec<Layer>,
    /// The marks on the vertical axis, each as a y coordinate and a number of sensors.
    pub(super) levels: Vec<(u64, u64)>,
    /// The marks on the horizontal axis, each as an x coordinate, a date and a time of day.
    pub(super) times: Vec<(u64, String, String)>,
}

pub(super) struct Layer {
    pub(super) name: &'static str,
    pub(super) path: String,
    pub(super) at_end: u64,
}

impl Chart {
    /// Lays out the chart, or returns `None` if there never was a sensor.
    pub(super) fn of(points: &[Point]) -> Option<Self> {
        let stacked = |point: &Point, layers: usize| -> u64 {
            SERIES[..layers].iter().map(|(_, count)| count(&point.counts)).sum()
        };
        let most =
            points.iter().map(|point| stacked(point, SERIES.len())).max().filter(|n| *n > 0)?;
        let mut steps = (0..18).flat_map(|power| [1, 2, 5].map(|unit| unit * 10_u64.pow(power)));
        let step = steps.find(|step| most < step * 5)?;
        let top = (most / step + 1) * step;
        let y = |count: u64| BOTTOM - count * HEIGHT / top;

        let (first, last) = (points.first()?.at.millis(), points.last()?);
        let length = (last.at.millis() - first).max(1);
        // The last counts get a strip of their own, because a change in the last entry would not
        // show otherwise.
        let x = |millis: u64| LEFT + (millis - first) * (WIDTH - 20) / length;
        let layer = |(below, (name, count)): (usize, Series)| {
            let step = |point: &Point| {
                format!("H{}V{}", x(point.at.millis()), y(stacked(point, below + 1)))
            };
            let steps: String = points.iter().map(step).collect();
            let path = format!("M{LEFT} {BOTTOM}{steps}H{}V{BOTTOM}Z", LEFT + WIDTH);
            Layer { name, path, at_end: count(&last.counts) }
        };
        let time = |tick: u64| {
            let millis = first + length * tick / TIME_TICKS;
            let text = sigledger_core::Timestamp::from_millis(millis).to_string();
            let end = if length < 10_000 { 23 } else { 19 };
            (x(millis), text[..10].to_owned(), text[11..end].to_owned())
        };
        Some(Self {
            layers: SERIES.into_iter().enumerate().rev().map(layer).collect(),
            levels: (0..=top / step).map(|n| (y(n * step), n * step)).collect(),
            times: (0..=TIME_TICKS).map(time).collect(),
        })
    }
}
