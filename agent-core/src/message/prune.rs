use super::{Content, History, Message, Part, Role};

/// Shortens a conversation before it is sent to a model.
///
/// Messages that are empty, or left empty, are always dropped. A call and its result are kept or
/// dropped together, so the model forgets what it has done. For a long run, use
/// [`Compaction`](crate::context::Compaction).
///
/// ```
/// use agent_core::message::{History, Prune};
///
/// # let history = History::new();
/// let shorter = Prune::new().reasoning_before_last(2).tool_calls_before_last(6).apply(&history);
/// ```
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Prune {
    keep_reasoning: Option<usize>,
    keep_calls: Option<usize>,
}

impl Prune {
    /// Drops only empty messages.
    pub fn new() -> Self {
        Self::default()
    }

    /// Drops reasoning, except in the last `messages` messages. Some providers refuse a request
    /// whose newest calls lack their reasoning, so keep at least two while calls are being made.
    pub fn reasoning_before_last(mut self, messages: usize) -> Self {
        self.keep_reasoning = Some(messages);
        self
    }

    /// Drops tool calls and their results, except where the result is in the last `messages`
    /// messages.
    pub fn tool_calls_before_last(mut self, messages: usize) -> Self {
        self.keep_calls = Some(messages);
        self
    }

    /// The pruned conversation. Messages that lose nothing are shared with `history`.
    pub fn apply(&self, history: &History) -> History {
        let first_kept = |keep: Option<usize>| keep.map_or(0, |n| history.len().saturating_sub(n));
        let reasoning_from = first_kept(self.keep_reasoning);
        let mut calls_from = first_kept(self.keep_calls);
        while calls_from > 0 && history.get(calls_from).is_some_and(|m| m.role() == Role::Tool) {
            calls_from -= 1;
        }
        let prune = |(at, message): (usize, &Message)| match message.role() {
            Role::User => message.content().iter().any(says_something).then(|| message.clone()),
            Role::Tool => {
                (at >= calls_from && !message.results().is_empty()).then(|| message.clone())
            }
            Role::Assistant => prune_parts(message, at >= reasoning_from, at >= calls_from),
        };
        history.iter().enumerate().filter_map(prune).collect()
    }
}

fn says_something(content: &Content) -> bool {
    content.as_text().is_none_or(|text| !text.trim().is_empty())
}

fn prune_parts(message: &Message, keep_reasoning: bool, keep_calls: bool) -> Option<Message> {
    let kept = message.parts().iter().filter(|part| match part {
        Part::Reasoning(_) => keep_reasoning,
        Part::ToolCall(_) | Part::ProviderCall(_) | Part::ProviderResult(_) => keep_calls,
        Part::Text(_) | Part::Binary(_) => true,
    });
    // Reasoning that leads to nothing counts as empty: providers refuse it.
    let has_substance = kept.clone().any(|part| match part {
        Part::Reasoning(_) => false,
        Part::Text(text) => !text.text().trim().is_empty(),
        _ => true,
    });
    has_substance.then(|| match kept.clone().count() == message.parts().len() {
        true => message.clone(),
        false => Message::assistant(kept.cloned()),
    })
}
