//! Reading YAML in bounded memory. Nothing else calls the parser.
//!
//! `serde_saphyr` streams most of a document, but it keeps a copy of three things: each anchored node
//! until the document ends, and each key and each merged value until its mapping ends. Copies nest,
//! and aliases multiply them, so its own limits on events and depth still allow gigabytes. A first pass
//! over the events, which copies nothing, therefore adds up what it would keep.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use serde::de::DeserializeOwned;
use serde_saphyr::granit_parser::{Event, Parser};

/// The most bytes in one file of a pack.
pub(super) const MAX_FILE_BYTES: usize = 1 << 20;
/// The most that the parser may keep at once for one document, by the estimate below.
const MAX_KEPT_BYTES: usize = 64 << 20;
/// The most text in the scalars and tags of one file, once aliases and tag prefixes are expanded.
const MAX_TEXT_BYTES: usize = 64 << 20;
/// The size of the parser's copy of one event, without its text.
const EVENT_BYTES: usize = 128;
/// What the parser keeps for a node, in multiples of the node's size. They allow for its hash sets, and
/// for the spare room in its growing vectors.
const ANCHOR_COPIES: usize = 2;
const SCALAR_KEY_COPIES: usize = 2;
const COMPLEX_KEY_COPIES: usize = 4;
const MERGE_COPIES: usize = 8;

/// Reads every document of a file. The error names the line and the cause.
pub(super) fn read<T: DeserializeOwned>(yaml: &str) -> Result<Vec<T>, String> {
    // One file is read at a time, so the bound holds for the whole process.
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    // The parser drops a byte order mark, and both passes must see the same text.
    let yaml = yaml.trim_start_matches('\u{feff}');
    check_memory(yaml)?;
    serde_saphyr::from_multiple_with_options(yaml, options())
        .map_err(|error| error.without_snippet().to_string())
}

/// The parser's options. They check only form and size, because other programs decide what a value
/// means. Every limit is set explicitly, so that a newer parser does not refuse a pack that is in
/// force.
fn options() -> serde_saphyr::Options {
    const MAX_EVENTS: usize = 2 * MAX_FILE_BYTES;
    serde_saphyr::options! {
        budget: serde_saphyr::budget! {
            max_depth: 64,
            max_events: MAX_EVENTS,
            max_recorded_anchor_events: MAX_EVENTS,
            max_total_scalar_bytes: MAX_TEXT_BYTES,
            max_nodes: MAX_FILE_BYTES,
            max_documents: MAX_FILE_BYTES,
            max_aliases: MAX_FILE_BYTES,
            max_anchors: MAX_FILE_BYTES,
            max_merge_keys: MAX_FILE_BYTES,
            enforce_alias_anchor_ratio: false,
        },
        alias_limits: serde_saphyr::alias_limits! { max_total_replayed_events: MAX_FILE_BYTES },
        non_finite_float_policy: serde_saphyr::options::NonFiniteFloatPolicy::AsString,
        ignore_binary_tag_for_string: true,
    }
}

fn check_memory(yaml: &str) -> Result<(), String> {
    let mut estimate = Estimate::default();
    for item in Parser::new_from_str(yaml) {
        let (event, span) = item.map_err(|error| error.to_string())?;
        if estimate.add(&event) > MAX_KEPT_BYTES || estimate.text_bytes > MAX_TEXT_BYTES {
            return Err(format!(
                "reading it would take more than {} MiB of memory by line {}; make its anchors, \
                 merges and keys smaller, or split it into several files",
                MAX_KEPT_BYTES >> 20,
                span.start.line()
            ));
        }
    }
    Ok(())
}

/// What the parser would keep for the events so far.
#[derive(Default)]
struct Estimate {
    /// The collections that have not ended, outermost first. The scanner limits their depth.
    open: Vec<Collection>,
    anchors: HashMap<usize, Cost>,
    /// The bytes that are kept for the anchors of this document.
    anchor_bytes: usize,
    text_bytes: usize,
}

/// The memory that one node takes, with its aliases expanded.
#[derive(Clone, Copy, Default)]
struct Cost {
    /// The bytes in one copy of the node.
    size: usize,
    /// The most bytes that are kept at once for the keys and merges inside the node.
    peak: usize,
    /// How deep the node is a sequence of sequences. In a merge, each level makes another copy.
    sequence_depth: usize,
    is_scalar: bool,
    is_merge_key: bool,
}

#[derive(Default)]
struct Collection {
    is_mapping: bool,
    /// The id of its anchor, or 0.
    anchor: usize,
    /// Its cost so far, without `kept_bytes`.
    cost: Cost,
    /// The bytes that are kept for a mapping's own keys and merges.
    kept_bytes: usize,
    /// The key whose value comes next.
    key: Option<Cost>,
}

impl Estimate {
    /// Takes the next event. Returns the bytes that are kept for the node that it ends, and for all
    /// anchors so far. The last node of a document is its root, which accounts for all the others.
    fn add(&mut self, event: &Event<'_>) -> usize {
        let tag_bytes = event.tag().map_or(0, |tag| tag.handle().len() + tag.suffix().len());
        let text_bytes = tag_bytes + event.scalar().map_or(0, |(text, _)| text.len());
        self.text_bytes += text_bytes;
        let own = Cost { size: EVENT_BYTES + text_bytes, ..Cost::default() };
        let (cost, anchor) = match event {
            Event::Scalar { value, anchor_id, .. } => {
                (Cost { is_scalar: true, is_merge_key: value == "<<", ..own }, *anchor_id)
            }
            // An alias inside its own anchor is not known yet, and the parser refuses it.
            Event::Alias { anchor_id, .. } => (*self.anchors.get(anchor_id).unwrap_or(&own), 0),
            Event::SequenceStart { anchor_id, .. } | Event::MappingStart { anchor_id, .. } => {
                let is_mapping = matches!(event, Event::MappingStart { .. });
                let (anchor, cost) = (*anchor_id, Cost { size: own.size + EVENT_BYTES, ..own });
                self.open.push(Collection { is_mapping, anchor, cost, ..Collection::default() });
                return 0;
            }
            Event::SequenceEnd { .. } | Event::MappingEnd { .. } => {
                let Collection { anchor, cost, kept_bytes, .. } =
                    self.open.pop().unwrap_or_default();
                (Cost { peak: cost.peak.saturating_add(kept_bytes), ..cost }, anchor)
            }
            Event::DocumentStart { .. } => {
                *self = Self { text_bytes: self.text_bytes, ..Self::default() };
                return 0;
            }
            _ => return 0,
        };
        if anchor != 0 {
            self.anchors.insert(anchor, cost);
            self.anchor_bytes = cost.add_copies(ANCHOR_COPIES, self.anchor_bytes);
        }
        if let Some(parent) = self.open.last_mut() {
            parent.add(cost);
        }
        self.anchor_bytes.saturating_add(cost.peak)
    }
}

impl Collection {
    fn add(&mut self, child: Cost) {
        self.cost.size = child.add_copies(1, self.cost.size);
        self.cost.peak = self.cost.peak.max(child.peak);
        if !self.is_mapping {
            self.cost.sequence_depth = self.cost.sequence_depth.max(child.sequence_depth + 1);
            return;
        }
        let copies = match self.key.take() {
            Some(key) if key.is_merge_key => MERGE_COPIES + child.sequence_depth,
            Some(_) => 0,
            None => {
                self.key = Some(child);
                if child.is_scalar { SCALAR_KEY_COPIES } else { COMPLEX_KEY_COPIES }
            }
        };
        self.kept_bytes = child.add_copies(copies, self.kept_bytes);
    }
}

impl Cost {
    /// Adds the bytes of some copies of the node to a total.
    fn add_copies(self, copies: usize, total: usize) -> usize {
        total.saturating_add(self.size.saturating_mul(copies))
    }
}
