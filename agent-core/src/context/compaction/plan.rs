//! Where to cut. A cut changes the start of the request, and so misses the provider's cache: each
//! is deep, to be rare.

use std::ops::Range;

use super::view::{LEAST_CLIP_BYTES, shortened, shown};
use crate::context::size::Size;
use crate::message::{History, Message, Role, Shortening};

/// Each is a percentage of the room that the user's own messages leave.
mod share {
    /// The latest steps that fit in this stay as they are.
    pub(super) const LATEST: u64 = 20;
    /// If the last step alone is larger than this, its results are clipped.
    pub(super) const LAST_STEP: u64 = 50;
    /// Clearing is enough if it leaves no more than this before the latest steps.
    pub(super) const CLEARED: u64 = 45;
    /// A cut that would take away less than this is not worth the cache that it misses.
    pub(super) const WORTH_A_CUT: u64 = 10;
    pub(super) const LEDGER: u64 = 25;
    pub(super) const SUMMARY: u64 = 10;
    /// For the messages that were sent to the run, the newest first.
    pub(super) const STEERING: u64 = 10;
}

/// What a conversation must fit in.
pub(crate) struct Room<'a> {
    /// In our own count of tokens.
    pub(crate) tokens: u64,
    pub(crate) request: Option<&'a Message>,
    /// What the user has sent the run since, the oldest first.
    pub(crate) steering: Vec<&'a Message>,
    pub(crate) readable: bool,
    /// The provider has refused the conversation as it is.
    pub(crate) is_refused: bool,
}

/// The next way to shorten a conversation.
pub(crate) struct Cut {
    pub(crate) shortening: Shortening,
    /// The messages that should be summarized on top of that; often none.
    pub(super) to_summarize: Range<usize>,
    pub(super) pinned: Vec<usize>,
    pub(super) ledger_tokens: u64,
    pub(super) summary_tokens: u64,
}

impl Cut {
    pub(crate) fn needs_summary(&self) -> bool {
        !self.to_summarize.is_empty()
    }

    /// `None` if `history` can be made no shorter. Each cut moves one of the positions on, or clips
    /// more, so there is an end to them.
    pub(crate) fn plan(history: &History, room: &Room<'_>) -> Option<Self> {
        let old = history.fitting_shortening().cloned().unwrap_or_default();
        let pinned = pins(history, room);
        let of_user = tokens(pinned.iter().map(|&at| history[at].clone()));
        let free = room.tokens.saturating_sub(of_user).max(room.tokens / 10);
        let part = |percent: u64| free.saturating_mul(percent) / 100;
        let unpinned = |how: &Shortening, range: Range<usize>| {
            tokens(range.filter(|at| !pinned.contains(at)).map(|at| shown(history, how, at)))
        };

        let mut latest = start_of_latest(history, &old, part(share::LATEST));
        let mut new = old.clone();
        (new.cleared, new.clipped, new.readable) = (latest, old.clipped.max(latest), room.readable);
        let mut last = unpinned(&new, latest..history.len());
        let mut bytes =
            usize::try_from(part(share::LAST_STEP).saturating_mul(4)).unwrap_or(usize::MAX);
        if old.clipped > latest {
            bytes = bytes.min(old.clip_bytes);
        }
        while last > part(share::LAST_STEP) {
            (new.clipped, new.clip_bytes) = (history.len(), bytes.max(LEAST_CLIP_BYTES));
            last = unpinned(&new, latest..history.len());
            if bytes <= LEAST_CLIP_BYTES {
                break;
            }
            bytes = bytes / 4 * 3;
        }

        let mut cleared = unpinned(&new, new.summarized..latest);
        let is_hopeless = last > free;
        if is_hopeless {
            // The arguments or the number of the last step's calls leave no other way.
            (latest, cleared) = (history.len(), cleared + last);
        }
        let older = cleared + tokens(new.note.clone());
        let least = if room.is_refused { 1 } else { part(share::WORTH_A_CUT).max(1) };
        let gain =
            tokens(shortened(history, &old)).saturating_sub(tokens(shortened(history, &new)));
        let is_enough = gain >= least && older <= part(share::CLEARED) && !is_hopeless;
        let summarizes = !is_enough && cleared >= least;
        (summarizes || gain >= least).then(|| Self {
            to_summarize: new.summarized..if summarizes { latest } else { new.summarized },
            shortening: new,
            pinned,
            ledger_tokens: part(share::LEDGER),
            summary_tokens: part(share::SUMMARY),
        })
    }
}

fn tokens(messages: impl IntoIterator<Item = Message>) -> u64 {
    messages.into_iter().map(|message| Size::of_message(&message).likely).sum()
}

/// The positions of the user's messages that stay, in order.
fn pins(history: &History, room: &Room<'_>) -> Vec<usize> {
    let mut left = room.tokens.saturating_mul(share::STEERING) / 100;
    let steering = room.steering.iter().rev().copied().filter(|message| {
        left.checked_sub(Size::of_message(message).likely).map(|rest| left = rest).is_some()
    });
    let find = |wanted: &Message| history.iter().rposition(|message| message == wanted);
    let mut pinned = Vec::from_iter(room.request.into_iter().chain(steering).filter_map(find));
    pinned.sort_unstable();
    pinned.dedup();
    pinned
}

/// Where the latest steps that fit in `room` begin. The last is always among them.
fn start_of_latest(history: &History, how: &Shortening, room: u64) -> usize {
    let (mut start, mut used, mut has_a_step) = (history.len(), 0, false);
    for at in (how.cleared..history.len()).rev() {
        used += tokens([shown(history, how, at)]);
        if used > room && has_a_step {
            break;
        }
        if history[at].role() != Role::Tool {
            start = at;
            has_a_step |= history[at].role() == Role::Assistant;
        }
    }
    start
}
