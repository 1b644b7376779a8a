//! What is kept of a command's output.

use std::collections::VecDeque;

use super::{CommandOutput, Exit};

/// Standard output and standard error.
#[derive(Default)]
pub(super) struct Streams {
    pub(super) stdout: Capped,
    pub(super) stderr: Capped,
}

impl Streams {
    pub(super) fn new(limit: usize) -> Self {
        let capped = || Capped { limit, ..Capped::default() };
        Self { stdout: capped(), stderr: capped() }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.stdout.total == 0 && self.stderr.total == 0
    }

    pub(super) fn output(&self, exit: Exit) -> CommandOutput {
        CommandOutput::new(exit).with_stdout(self.stdout.text()).with_stderr(self.stderr.text())
    }
}

/// The start and the end of what came through a pipe.
#[derive(Default)]
pub(super) struct Capped {
    limit: usize,
    head: Vec<u8>,
    tail: VecDeque<u8>,
    total: u64,
}

impl Capped {
    pub(super) fn push(&mut self, bytes: &[u8]) {
        let (head, tail) = bytes.split_at(bytes.len().min(self.limit / 2 - self.head.len()));
        self.head.extend(head);
        self.tail.extend(tail);
        let excess = (self.head.len() + self.tail.len()).saturating_sub(self.limit);
        self.tail.drain(..excess);
        self.total += bytes.len() as u64;
    }

    /// The limit holds for the text, in which a byte that is not UTF-8 takes three.
    fn text(&self) -> String {
        let Self { limit, total, .. } = *self;
        let kept = Vec::from_iter(self.head.iter().chain(&self.tail).copied());
        let whole = String::from_utf8_lossy(&kept);
        if kept.len() as u64 == total && whole.len() <= limit {
            return whole.into_owned();
        }
        let (head, rest) = kept.split_at(fitting(characters(&kept), limit / 2));
        let from_the_end = Vec::from_iter(characters(rest)).into_iter().rev();
        let tail = &rest[rest.len() - fitting(from_the_end, limit.div_ceil(2))..];
        format!(
            "{}\n[{} bytes left out: `max_output_bytes` is {limit}]\n{}",
            String::from_utf8_lossy(head),
            total - (head.len() + tail.len()) as u64,
            String::from_utf8_lossy(tail),
        )
    }
}

/// The length of a character in the output, and in the text that is made of it.
struct Character {
    bytes: usize,
    text: usize,
}

fn characters(bytes: &[u8]) -> impl Iterator<Item = Character> {
    bytes.utf8_chunks().flat_map(|chunk| {
        let valid = chunk.valid().chars().map(char::len_utf8);
        let replaced = Character {
            bytes: chunk.invalid().len(),
            text: char::REPLACEMENT_CHARACTER.len_utf8(),
        };
        let replaced = (replaced.bytes > 0).then_some(replaced);
        valid.map(|length| Character { bytes: length, text: length }).chain(replaced)
    })
}

/// How many bytes of output give at most `room` bytes of text.
fn fitting(characters: impl Iterator<Item = Character>, mut room: usize) -> usize {
    let mut bytes = 0;
    for character in characters {
        let Some(left) = room.checked_sub(character.text) else { break };
        room = left;
        bytes += character.bytes;
    }
    bytes
}
