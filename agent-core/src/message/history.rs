use std::collections::{HashMap, HashSet, VecDeque};
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    CallId, Iter, List, LoadError, Message, Part, Provenance, ResultStatus, Role, Shortening,
    ToolCall, ToolResult, Version, load,
};

const FORMAT: u64 = 1;

/// A conversation: a [`List`] of messages that can be stored.
///
/// ```
/// use agent_core::message::{History, Message};
///
/// let history = History::from_iter([Message::user("Hello")]);
/// assert_eq!(History::from_json(&history.to_json())?, history);
/// # Ok::<_, agent_core::message::LoadError>(())
/// ```
///
/// It remembers how [compaction](crate::context::Compaction) has shortened it, so that the next run
/// does not pay for the same summary, and whether its text is [trusted](crate::tool::Tool::untrusted).
/// One that is collected from messages has forgotten both.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct History {
    version: Version<FORMAT>,
    messages: List<Message>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) shortening: Option<Arc<Shortening>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) provenance: Option<Arc<Provenance>>,
}

impl History {
    /// An empty conversation.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a message at the end. Clones made earlier do not see it.
    pub fn push(&mut self, message: Message) {
        self.messages.push(message);
    }

    /// The messages after the first `count`, for storing a conversation turn by turn.
    #[must_use]
    pub fn after(&self, count: usize) -> Self {
        let count = count.min(self.len());
        let shortening = self.shortening.as_deref().map(|it| {
            Arc::new(Shortening { skipped: it.skipped.saturating_add(count), ..it.clone() })
        });
        Self { shortening, provenance: self.provenance.clone(), ..self.messages.skip(count).into() }
    }

    /// Adds the messages of `later`. If it was [taken](Self::after) from a conversation at just this
    /// point, what it remembers holds for the whole again.
    pub fn append(&mut self, later: &Self) {
        if let Some(it) = later.shortening.as_deref().filter(|it| it.skipped == self.len()) {
            self.shortening = Some(Arc::new(Shortening { skipped: 0, ..it.clone() }));
        }
        self.provenance = later.provenance.clone().or(self.provenance.take());
        self.extend(later.iter().cloned());
    }

    /// A stored one may be anything, so it counts only where it fits.
    pub(crate) fn fitting_shortening(&self) -> Option<&Shortening> {
        self.shortening.as_deref().filter(|it| it.fits(&self.messages))
    }

    /// The stored form, which every later release opens.
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("messages hold only strings, numbers and lists")
    }

    /// Opens what [`to_json`](Self::to_json) wrote.
    ///
    /// # Errors
    /// If the text is cut short, malformed or from a later release.
    pub fn from_json(text: &str) -> Result<Self, LoadError> {
        load("history", || FORMAT, text)
    }

    /// The conversation in the shape that every provider demands: call ids are unique, the
    /// message after a call answers it, and no result lacks its call.
    ///
    /// A call without a result is answered as unknown. It is never run: history grants nothing.
    pub(crate) fn paired(self) -> Self {
        self.paired_before(&[])
    }

    /// The same for a conversation that will be followed by calls with the ids `later`.
    pub(crate) fn paired_before(self, later: &[&CallId]) -> Self {
        if self.is_paired(later) {
            return self;
        }
        let mut paired = Self::new();
        let mut ids: HashSet<CallId> = later.iter().copied().cloned().collect();
        let mut next_number = 0;
        let mut messages = self.iter().peekable();
        while let Some(message) = messages.next() {
            if message.tool_calls().next().is_none() {
                paired.extend((message.role() != Role::Tool).then(|| message.clone()));
                continue;
            }
            // Calls that share an id take its results in turn.
            let mut results: HashMap<&CallId, VecDeque<&ToolResult>> = HashMap::new();
            while let Some(answer) = messages.next_if(|next| next.role() == Role::Tool) {
                for result in answer.results() {
                    results.entry(result.call_id()).or_default().push_back(result);
                }
            }
            let mut parts = message.parts().to_vec();
            let mut answers = Vec::new();
            for part in &mut parts {
                let Part::ToolCall(call) = part else { continue };
                let found = results.get_mut(call.id()).and_then(VecDeque::pop_front);
                call.id = unused_id(&call.id, &mut ids, &mut next_number);
                answers.push(match found {
                    Some(result) => result.moved_to(call),
                    None => unanswered(call),
                });
            }
            paired.extend([Message::assistant(parts), Message::tool(answers)]);
        }
        paired
    }

    fn is_paired(&self, later: &[&CallId]) -> bool {
        let mut ids: HashSet<&CallId> = later.iter().copied().collect();
        let mut due: Option<&Message> = None;
        for message in self {
            let calls = due.iter().flat_map(|due| due.tool_calls()).map(ToolCall::id);
            let answered = calls.eq(message.results().iter().map(ToolResult::call_id));
            let needless = message.role() == Role::Tool && message.results().is_empty();
            let unique = message.tool_calls().all(|call| call.id != *"" && ids.insert(&call.id));
            if !answered || needless || !unique {
                return false;
            }
            due = Some(message);
        }
        due.is_none_or(|last| last.tool_calls().next().is_none())
    }
}

/// No `number` is tried twice: a history may come from a client, with any ids in it.
fn unused_id(wanted: &CallId, used: &mut HashSet<CallId>, number: &mut usize) -> CallId {
    let mut id = wanted.clone();
    *number = used.len().max(*number);
    while id == *"" || !used.insert(id.clone()) {
        id = format!("earlier_call_{number}").into();
        *number += 1;
    }
    id
}

fn unanswered(call: &ToolCall) -> ToolResult {
    let note = "No result was recorded for this call, so its outcome is unknown.";
    ToolResult::new(call, ResultStatus::Unknown, [note.into()])
}

/// Compares the messages.
impl PartialEq for History {
    fn eq(&self, other: &Self) -> bool {
        self.messages == other.messages
    }
}

impl Deref for History {
    type Target = List<Message>;

    fn deref(&self) -> &List<Message> {
        &self.messages
    }
}

impl From<List<Message>> for History {
    fn from(messages: List<Message>) -> Self {
        Self { version: Version, messages, shortening: None, provenance: None }
    }
}

impl From<Vec<Message>> for History {
    fn from(messages: Vec<Message>) -> Self {
        Self::from_iter(messages)
    }
}

impl From<&History> for History {
    fn from(history: &History) -> Self {
        history.clone()
    }
}

impl FromIterator<Message> for History {
    fn from_iter<I: IntoIterator<Item = Message>>(messages: I) -> Self {
        List::from_iter(messages).into()
    }
}

impl Extend<Message> for History {
    fn extend<I: IntoIterator<Item = Message>>(&mut self, messages: I) {
        self.messages.extend(messages);
    }
}

impl<'a> IntoIterator for &'a History {
    type Item = &'a Message;
    type IntoIter = Iter<'a, Message>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl fmt::Debug for History {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.messages.fmt(f)
    }
}
