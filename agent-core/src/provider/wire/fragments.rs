//! Arguments whose pieces do not join as they should.

use serde::de::IgnoredAny;

/// What some servers send before they have any arguments.
const PLACEHOLDERS: [&str; 3] = ["{}", "null", "\"\""];

/// How a call's arguments arrived. Places are offsets into the joined text.
#[derive(Clone, Copy, Default)]
pub(super) struct Fragments {
    /// The end of the placeholders that came first.
    start: usize,
    /// The start of the latest piece.
    last: usize,
    /// Some piece did not begin with the whole of the one before.
    unchained: bool,
}

impl Fragments {
    /// Notes a `piece` that is about to be added to `so_far`.
    pub(super) fn add(&mut self, so_far: &str, piece: &str) {
        let before = &so_far[self.last..];
        if self.last == self.start && PLACEHOLDERS.contains(&before.trim()) {
            self.start = so_far.len();
        } else {
            self.unchained |= !piece.starts_with(before);
        }
        self.last = so_far.len();
    }

    /// What was meant, if `joined` is not JSON and another reading of the pieces is.
    pub(super) fn mend(self, joined: &str) -> Option<&str> {
        let last = &joined[self.last..];
        let readings = [
            (self.start > 0).then(|| &joined[self.start..]),
            (self.last > self.start && !self.unchained).then_some(last),
            (self.last > self.start && last.trim() == "{}").then(|| &joined[self.start..self.last]),
        ];
        let is_json = |text: &str| serde_json::from_str::<IgnoredAny>(text).is_ok();
        readings.into_iter().flatten().find(|text| is_json(text)).filter(|_| !is_json(joined))
    }
}
