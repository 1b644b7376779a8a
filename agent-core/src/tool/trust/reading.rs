//! What a run has read, and where each text came from.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use super::occurs::Spellings;
use super::written::{holds, written_as, written_in};
use crate::message::{
    Content, History, List, Message, NOTICE, Provenance, Role, ToolResult, digest, marked_pieces,
};

/// What a run knows of its conversation beyond the messages.
#[derive(Clone, Default)]
pub(crate) struct Origins {
    /// That of the history which it began with, found to be true.
    pub(crate) provenance: Option<Arc<Provenance>>,
    /// How many messages it began with, its prompt included.
    pub(crate) initial_len: usize,
    /// The messages that were sent to it since, each with its step.
    pub(crate) delivered: List<(usize, Message)>,
    /// Untrusted text that the model was given outside the conversation, and what it was.
    pub(crate) unseen: Option<Arc<str>>,
    /// The response whose calls are being answered.
    pub(crate) response: Option<Message>,
    /// That step was offered tools that are untrusted or sensitive.
    pub(crate) is_marked: bool,
}

/// One run's conversation, as its model had read it when it made the open step's calls.
#[derive(Clone)]
pub(crate) struct Reading {
    pub(crate) messages: History,
    pub(crate) origins: Origins,
    /// Its prompt is a model's, or a tool's.
    pub(crate) is_inner: bool,
    /// The tools that are marked now, in case they were not when they ran.
    pub(crate) untrusted_tools: Option<Arc<HashSet<String>>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Author {
    User,
    /// The framework, or the model of an outer run.
    Automatic,
    /// A model or a tool of a run that kept its marks.
    Run,
    Unknown,
}

/// A piece of untrusted text, as a reviewer is told of it.
pub(super) struct Source<'a> {
    tool: Option<&'a str>,
    author: Author,
    /// `None` before this run's first step.
    step: Option<usize>,
}

impl fmt::Display for Source<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.author, self.tool, self.step) {
            (Author::Unknown, ..) => f.write_str("a history of unknown origin"),
            (_, Some(tool), Some(step)) => write!(f, "the result of `{tool}` (step {step})"),
            (_, Some(tool), None) => write!(f, "the result of `{tool}` (an earlier turn)"),
            (_, None, _) => f.write_str("untrusted content in a prompt"),
        }
    }
}

/// What the readings of a run and of those around it say of one value, oldest first.
#[derive(Default)]
pub(super) struct Finding {
    pub(super) is_vouched: bool,
    /// A model has given it to a tool, so any result may be an echo.
    was_written: bool,
    /// The first untrusted text that has it.
    pub(super) seen_in: Option<String>,
}

impl Reading {
    /// Each message with its position, its author and its step.
    fn entries(&self) -> impl Iterator<Item = (usize, &Message, Author, Option<usize>)> {
        let Origins { provenance, initial_len, delivered, .. } = &self.origins;
        let known = provenance.as_deref().filter(|known| known.len <= *initial_len);
        let initial = self.messages.iter().take(*initial_len);
        // A browser's prompt arrives as the end of its history.
        let prompt_start =
            initial.clone().rposition(|it| it.role() != Role::User).map_or(0, |at| at + 1);
        let mut step = 0;
        self.messages.iter().enumerate().map(move |(at, message)| {
            let is_own = at >= *initial_len;
            step += usize::from(is_own && message.role() == Role::Assistant);
            let known = known.filter(|known| at < known.len);
            let is_notice = || {
                message
                    .content()
                    .first()
                    .and_then(Content::as_text)
                    .is_some_and(|it| it.starts_with(NOTICE))
            };
            let author = match (message.role(), known) {
                (_, Some(known))
                    if known.foreign.iter().any(|&(from, to)| (from..to).contains(&at)) =>
                {
                    Author::Unknown
                }
                (Role::User, Some(known)) if known.automatic.contains(&at) || self.is_inner => {
                    Author::Automatic
                }
                (Role::User, Some(_)) => Author::User,
                (Role::User, None) if is_own => {
                    match delivered.iter().any(|(_, sent)| sent == message) {
                        true if !self.is_inner => Author::User,
                        _ => Author::Automatic,
                    }
                }
                (Role::User, None) if at < prompt_start || is_notice() => Author::Unknown,
                (Role::User, None) if self.is_inner => Author::Automatic,
                (Role::User, None) => Author::User,
                (_, None) if !is_own => Author::Unknown,
                _ => Author::Run,
            };
            (at, message, author, is_own.then_some(step))
        })
    }

    fn is_untrusted(&self, result: &ToolResult) -> bool {
        match &result.mark {
            Some(mark) => mark.untrusted,
            None => {
                !result.is_error()
                    && self.untrusted_tools.as_ref().is_some_and(|it| it.contains(result.name()))
            }
        }
    }

    /// The untrusted texts of one message.
    fn untrusted_in<'a>(
        &'a self,
        (_, message, author, step): (usize, &'a Message, Author, Option<usize>),
    ) -> impl Iterator<Item = (Source<'a>, &'a [Content])> {
        let source = move |tool| Source { tool, author, step };
        let is_unknown = author == Author::Unknown;
        let results =
            message.results().iter().filter(move |it| is_unknown || self.is_untrusted(it));
        let results = results.map(move |result| {
            let tool = result.mark.as_ref().and_then(|mark| mark.tool.as_deref());
            (source(Some(tool.unwrap_or(result.name()))), &**result.whole())
        });
        let pieces =
            marked_pieces(message.content()).filter(move |(_, is_marked)| *is_marked || is_unknown);
        let pieces = pieces.map(move |(piece, _)| (source(None), std::slice::from_ref(piece)));
        let answer =
            (is_unknown && message.role() == Role::Assistant).then(|| (source(None), &[][..]));
        results.chain(pieces).chain(answer)
    }

    /// The first untrusted text that the run has read, in words.
    pub(crate) fn first_untrusted(&self) -> Option<String> {
        let among_messages = self.entries().flat_map(|entry| self.untrusted_in(entry)).next();
        let earlier = || {
            self.origins
                .provenance
                .as_ref()?
                .untrusted
                .as_ref()
                .map(|_| "untrusted text of an earlier turn".into())
        };
        let unseen = || self.origins.unseen.as_deref().map(str::to_owned);
        among_messages.map(|(source, _)| source.to_string()).or_else(earlier).or_else(unseen)
    }

    /// Goes on with `finding` through this run's conversation.
    pub(super) fn look_for(&self, value: &Spellings, finding: &mut Finding) {
        let is_in = |entry: String| holds(&entry, value.plain());
        // Only letters and digits are kept of what was written, so `/` or `*` may always be an echo.
        finding.was_written |= !value.plain().contains(char::is_alphanumeric);
        let forgotten = self.origins.provenance.iter().flat_map(|it| &it.written);
        finding.was_written |= forgotten.into_iter().any(|entry| holds(entry, value.plain()));
        for entry @ (_, message, author, _) in self.entries() {
            // Calls that ran side by side may have read what each other wrote.
            finding.was_written = finding.was_written || written_in(message).any(is_in);
            let mut own_words =
                marked_pieces(message.content()).filter(|(_, is_marked)| !is_marked);
            match author {
                Author::User => finding.is_vouched |= own_words.any(|(it, _)| value.occur_in(it)),
                Author::Automatic => {
                    finding.was_written |= own_words.any(|(it, _)| is_in(written_as(it)))
                }
                Author::Run if !finding.was_written => {
                    finding.is_vouched |=
                        message.results().iter().any(|it| self.vouches(it, value));
                }
                Author::Run | Author::Unknown => {}
            }
            if finding.is_vouched {
                return;
            }
            if finding.seen_in.is_none() {
                let has_it =
                    |(_, content): &(_, &[Content])| content.iter().any(|it| value.occur_in(it));
                finding.seen_in =
                    self.untrusted_in(entry).find(has_it).map(|(source, _)| source.to_string());
            }
        }
        finding.was_written |= self.origins.response.iter().flat_map(written_in).any(is_in);
    }

    fn vouches(&self, result: &ToolResult, value: &Spellings) -> bool {
        match result.mark.as_deref() {
            _ if result.is_error() => false,
            Some(mark) => mark
                .trusted_part
                .as_ref()
                .is_some_and(|part| part.parse().is_ok_and(|part| value.occur_in_json(&part))),
            None => {
                !self.is_untrusted(result) && result.whole().iter().any(|it| value.occur_in(it))
            }
        }
    }

    /// The values that its model has given to tools, at any depth.
    pub(crate) fn written(&self) -> Vec<String> {
        let forgotten = self.origins.provenance.iter().flat_map(|it| it.written.iter().cloned());
        let messages = self.messages.iter().chain(&self.origins.response);
        let mut written = Vec::from_iter(forgotten.chain(messages.flat_map(written_in)));
        written.sort_unstable();
        written.dedup();
        written
    }

    /// The provenance of `shown`: this conversation, or a shorter one with messages out of it.
    pub(crate) fn provenance_of(&self, shown: &History) -> Provenance {
        let entries = Vec::from_iter(self.entries());
        let is_whole = shown.len() == entries.len()
            && shown.iter().zip(&self.messages).all(|(one, other)| one == other);
        let untrusted = self.first_untrusted();
        let written = match (&self.origins.provenance, is_whole) {
            (Some(earlier), true) => earlier.written.clone(),
            (_, false) if untrusted.is_some() => self.written(),
            _ => Vec::new(),
        };
        let mut provenance = Provenance {
            len: shown.len(),
            digest: digest(shown),
            untrusted,
            written,
            ..Provenance::default()
        };
        // Compaction changes the content of results, and no id.
        let first_id = |message: &Message| message.results().first().map(|it| it.call_id().clone());
        for (at, message) in shown.iter().enumerate() {
            let is_it = |entry: &&(_, &Message, _, _)| {
                entry.1 == message
                    || first_id(entry.1).is_some_and(|id| Some(id) == first_id(message))
            };
            let entry = if is_whole { entries.get(at) } else { entries.iter().rev().find(is_it) };
            match (entry.map(|entry| entry.2), message.role(), provenance.foreign.last_mut()) {
                (Some(Author::User | Author::Run), ..) => {}
                (Some(Author::Automatic) | None, Role::User, _) => provenance.automatic.push(at),
                (_, _, Some((_, to))) if *to == at => *to += 1,
                _ => provenance.foreign.push((at, at + 1)),
            }
        }
        provenance
    }
}
