//! Markup that a server should have taken out of the text: reasoning in tags, and calls.

mod calls;

use std::ops::Range;

pub(super) use self::calls::{ends_with_call, is_call};
use crate::model::Delta;

pub(super) type Tags = [&'static str; 2];

const REASONING: [Tags; 6] = [
    ["<think>", "</think>"],
    ["[THINK]", "[/THINK]"],
    ["◁think▷", "◁/think▷"],
    ["<seed:think>", "</seed:think>"],
    ["<thought>", "</thought>"],
    // Last, because hosted models write it only when a prompt asks, and then it is wanted as text.
    ["<thinking>", "</thinking>"],
];
/// After more white space than this, nothing opens the text.
const LONGEST_INDENT: usize = 256;

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Start,
    Reasoning(Tags),
    AfterReasoning,
    Answer,
    /// The answer begins as a call does, so it is not shown until it has ended.
    Held,
    Shown,
}

/// Reads the first text of a response as it grows. What it finds does not depend on the pieces.
pub(super) struct Opening {
    tags: &'static [Tags],
    has_tools: bool,
    stage: Stage,
    /// How much of the text has been dealt with.
    at: usize,
    pub(super) reasoning: Option<(Tags, Range<usize>)>,
    /// Where the answer begins.
    pub(super) answer: usize,
}

impl Opening {
    pub(super) fn new(is_hosted: bool, has_tools: bool) -> Self {
        let tags = &REASONING[..REASONING.len() - usize::from(is_hosted)];
        Self { tags, has_tools, stage: Stage::Start, at: 0, reasoning: None, answer: 0 }
    }

    /// Forgets the text so far.
    pub(super) fn restart(&mut self) {
        (self.stage, self.at, self.reasoning, self.answer) = (Stage::Start, 0, None, 0);
    }

    /// Gives `show` what has become certain of `text`, which extends the text of the last call.
    pub(super) fn advance(&mut self, text: &str, ended: bool, show: &mut dyn FnMut(Delta<'_>)) {
        while let Some(stage) = self.next_stage(text, ended, show) {
            self.stage = stage;
        }
    }

    /// Shows what was held back and is no call.
    pub(super) fn release(&mut self, text: &str, show: &mut dyn FnMut(Delta<'_>)) {
        self.stage = Stage::Shown;
        self.advance(text, true, show);
    }

    fn next_stage(
        &mut self,
        text: &str,
        ended: bool,
        show: &mut dyn FnMut(Delta<'_>),
    ) -> Option<Stage> {
        let rest = &text[self.at..];
        match self.stage {
            Stage::Start => {
                let Some(found) = find(rest, self.tags.iter().map(|[open, _]| *open), ended)?
                else {
                    return Some(Stage::Answer);
                };
                let tags = self.tags[found];
                self.at = text.len() - rest.trim_start().len() + tags[0].len();
                self.reasoning = Some((tags, self.at..self.at));
                Some(Stage::Reasoning(tags))
            }
            Stage::Reasoning([_, close]) => {
                let end = rest.find(close);
                let certain = end
                    .unwrap_or_else(|| rest.len() - if ended { 0 } else { overlap(rest, close) });
                if certain > 0 {
                    show(Delta::Reasoning(&rest[..certain]));
                }
                self.at += certain;
                if let Some((_, reasoning)) = &mut self.reasoning {
                    reasoning.end = self.at;
                }
                self.answer = self.at;
                end?;
                self.at += close.len();
                Some(Stage::AfterReasoning)
            }
            Stage::AfterReasoning => {
                self.at = text.len() - rest.trim_start().len();
                self.answer = self.at;
                (self.at < text.len()).then_some(Stage::Answer)
            }
            Stage::Answer
                if self.has_tools && find(rest, calls::OPENERS.into_iter(), ended)?.is_some() =>
            {
                Some(Stage::Held)
            }
            Stage::Answer => Some(Stage::Shown),
            Stage::Held => None,
            Stage::Shown => {
                if !rest.is_empty() {
                    show(Delta::Text(rest));
                }
                self.at = text.len();
                None
            }
        }
    }
}

/// Which of `marks` opens `text`, if any. The outer `None` means that it is too early to say.
fn find(
    text: &str,
    mut marks: impl Iterator<Item = &'static str> + Clone,
    ended: bool,
) -> Option<Option<usize>> {
    let start = text.trim_start();
    if text.len() - start.len() > LONGEST_INDENT {
        return Some(None);
    }
    let found = marks.clone().position(|mark| start.starts_with(mark));
    (found.is_some() || ended || !marks.any(|mark| mark.starts_with(start))).then_some(found)
}

/// The length of the longest end of `text` that `tag` begins with.
fn overlap(text: &str, tag: &str) -> usize {
    let fits = |length: &usize| tag.get(..*length).is_some_and(|start| text.ends_with(start));
    (1..tag.len()).rev().find(fits).unwrap_or(0)
}
