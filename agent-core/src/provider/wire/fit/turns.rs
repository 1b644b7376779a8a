//! The order of turns, for servers whose chat templates are strict about it.

use std::borrow::Cow;

use crate::message::{History, Message, Part, Role};
use crate::provider::Protocol;
use crate::provider::wire::Target;

/// What the model is taken to have said where the user spoke straight after results.
pub(crate) const AFTER_RESULTS: &str = "(The results have come.)";
const OPENING: &str = "(The conversation so far is not shown.)";
const GO_ON: &str = "(Go on.)";

/// Whether the server would be sent nothing of this answer.
fn is_mute(target: &Target, message: &Message) -> bool {
    let is_sent = |part: &Part| match part {
        Part::Text(text) => !text.text().trim().is_empty(),
        Part::ToolCall(_) => true,
        Part::ProviderCall(item) | Part::ProviderResult(item) => {
            target.vendor.protocol != Protocol::OpenAiChat
                && target.own(Some(item.provider_data())).is_some()
        }
        Part::Reasoning(_) | Part::Binary(_) => false,
    };
    message.role() == Role::Assistant && !message.parts().iter().any(is_sent)
}

fn may_follow(before: Option<Role>, role: Role) -> bool {
    match role {
        Role::User => matches!(before, None | Some(Role::Assistant)),
        Role::Assistant => matches!(before, Some(Role::User | Role::Tool)),
        Role::Tool => true,
    }
}

/// Joins neighbours of one role, and fills the gaps where a turn is missing.
pub(super) fn alternate(target: &Target, messages: &mut Cow<'_, History>) {
    let mut before = None;
    let in_order =
        |it: &Message| !is_mute(target, it) && may_follow(before.replace(it.role()), it.role());
    if messages.iter().all(in_order) {
        return;
    }
    let spoken: Vec<_> = messages.iter().filter(|message| !is_mute(target, message)).collect();
    let mut mended = History::new();
    for turn in spoken.chunk_by(|a, b| a.role() == b.role()) {
        match (mended.last().map(Message::role), turn[0].role()) {
            (None, Role::Assistant) => mended.push(Message::user(OPENING)),
            (Some(Role::Tool), Role::User) => {
                mended.push(Message::assistant([Part::text(AFTER_RESULTS)]))
            }
            _ => {}
        }
        mended.push(join(turn));
    }
    *messages = Cow::Owned(mended);
}

fn join(turn: &[&Message]) -> Message {
    if let [only] = turn {
        return (*only).clone();
    }
    let all = turn.iter();
    match turn[0].role() {
        Role::User => Message::user(all.flat_map(|it| it.content()).cloned().collect::<Vec<_>>()),
        Role::Tool => Message::tool(all.flat_map(|it| it.results()).cloned()),
        Role::Assistant => {
            let parts: Vec<_> = all.map(|it| it.parts()).collect();
            Message::assistant(parts.join(&Part::text("\n\n")))
        }
    }
}

pub(super) fn end_with_user(target: &Target, messages: &mut Cow<'_, History>) {
    let last = messages.iter().rev().find(|message| !is_mute(target, message));
    // A turn that the provider paused goes on only if it is sent back as it is.
    let is_paused = |last: &Message| {
        matches!(last.parts().last(), Some(Part::ProviderCall(_) | Part::ProviderResult(_)))
    };
    if last.is_some_and(|last| last.role() == Role::Assistant && !is_paused(last)) {
        messages.to_mut().push(Message::user(GO_ON));
    }
}
