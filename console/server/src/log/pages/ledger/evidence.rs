//! Shows the evidence for an entry: its bytes, its Merkle path, its receipt, and the form that
//! checks them.

use askama::Template;
use sigledger_core::text::visible;
use sigledger_core::tree::{Hash, Head};
use sigledger_core::{Entry, Proof, Receipt};
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::pages::kit::{Block, Text, Tone};
use sigledger_runtime::pages::visitor::Visitor;

/// The height of one step of the drawing.
const STEP: usize = 40;

#[derive(Template)]
#[template(path = "ledger/verify.html")]
struct Verify {
    /// The id of the key that signed the entry, if that is not the current key.
    earlier_key: Option<String>,
}

/// Text that is rendered with an exact `textContent`, although no character in it can hide or
/// reorder the rest.
#[derive(Template)]
#[template(path = "ledger/exact.html", whitespace = "suppress")]
struct Exact {
    id: &'static str,
    /// The runs of text. A character that must be shown apart comes with its escape.
    runs: Vec<(String, Option<String>)>,
}

#[derive(Template)]
#[template(path = "ledger/path.html")]
struct Path {
    index: u64,
    leaf: Hash,
    head: Head,
    /// The siblings on the path, from the root down.
    siblings: Vec<Sibling>,
}

struct Sibling {
    first: u64,
    last: u64,
    hash: Hash,
}

pub(crate) fn blocks(visitor: &Visitor, receipt: &Receipt, entry: &Entry) -> Answer<Vec<Block>> {
    let (index, key, state) = (receipt.index, entry.body().key, visitor.view.state());
    let proof: Proof = receipt.proof.parse().map_err(Refusal::internal)?;
    let mut since =
        state.keys().iter().skip_while(|epoch| epoch.vkey.id() != key).skip(1).peekable();
    let replaced = since.peek().copied().map(|next| {
        let how = if next.recovered { "was lost, and replaced in " } else { "was rotated in " };
        let said = Text::plain(format_args!("The key that signed this entry, {key}, {how}"));
        let now = format!(". Key {} signs the checkpoint now.", state.ledger_key().id());
        Block::notice(Tone::Neutral, said + Text::entry(next.index) + now)
    });
    let form = Block::drawn(&Verify { earlier_key: replaced.is_some().then(|| key.to_string()) })?;
    let path = Path::new(
        index,
        Hash::leaf(receipt.entry.as_bytes()),
        proof.checkpoint.claimed_head(),
        &proof.path,
    );

    let name = format!("receipt-{index}.json");
    let check = Text::plain("To check it without this console: ")
        + Text::code(format_args!("sigledger-verify {name} --key VKEY --partial"));
    let text = serde_json::to_string(receipt).map_err(Refusal::internal)? + "\n";
    let receipt = [
        Block::folded(
            "The entry as JSON, exactly as it was signed",
            [Block::drawn(&Exact::new("entry-line", &receipt.entry))?],
        ),
        Block::folded(
            "Its path and checkpoint",
            [Block::drawn(&Exact::new("entry-proof", &receipt.proof))?],
        ),
        Block::Download { name, text, label: "Download the receipt" },
        Block::Text(check),
    ];
    Ok(vec![
        Block::Columns(vec![
            Block::card("Verify this entry", replaced.into_iter().chain([form])),
            Block::card(
                "Its place in the ledger",
                [
                    Block::Text(Text::muted(
                        "This Merkle path ties the entry to the newest signed checkpoint.",
                    )),
                    Block::drawn(&path)?,
                ],
            ),
        ]),
        Block::card("Receipt", receipt),
    ])
}

impl Exact {
    fn new(id: &'static str, text: &str) -> Self {
        let mut runs: Vec<(String, Option<String>)> = Vec::new();
        for character in text.chars() {
            let one = character.to_string();
            let escape =
                Some(visible(&one).into_owned()).filter(|shown| *shown != one && one != "\n");
            match (runs.last_mut(), escape) {
                (Some((run, None)), None) => run.push(character),
                (_, escape) => runs.push((one, escape)),
            }
        }
        Self { id, runs }
    }
}

impl Path {
    fn new(index: u64, leaf: Hash, head: Head, path: &[Hash]) -> Self {
        // At the tree's right edge, a node with no sibling moves up as it is.
        let firsts = (0..u64::BITS).map(|height| (((index >> height) ^ 1) << height, 1 << height));
        let siblings = firsts.filter(|(first, _)| *first < head.size).zip(path);
        let sibling = |((first, width), hash): ((u64, u64), &Hash)| Sibling {
            first,
            last: first.saturating_add(width).min(head.size) - 1,
            hash: *hash,
        };
        let mut siblings: Vec<_> = siblings.map(sibling).collect();
        siblings.reverse();
        Self { index, leaf, head, siblings }
    }

    /// Returns the horizontal centre of a sibling's box. The box is on the same side as the sibling
    /// is in the tree.
    fn across(&self, sibling: &Sibling) -> usize {
        if sibling.first < self.index { 71 } else { 249 }
    }

    /// Returns the vertical position at which the entry itself is drawn.
    fn foot(&self) -> usize {
        64 + self.siblings.len() * STEP
    }
}

fn short(hash: &Hash) -> String {
    hash.to_string().chars().take(12).chain(['…']).collect()
}
