//! The conversation as Converse wants it: the user first, and the roles in turn.

use std::borrow::Cow;

use super::Line;
use super::blocks::{Blocks, write_pieces};
use super::media::{self, Documents};
use crate::message::{Message, Part, Role};
use crate::provider::wire::{Draft, Node};

pub(super) const CACHE_POINT: &[u8] = br#"{"cachePoint":{"type":"default"}}"#;
const OPENING: &[u8] = br#"{"text":"(The conversation so far is not shown.)"}"#;
/// What the model is made to say between results and what may not be beside them.
const FILLER: &[u8] = br#"{"text":"(The results have come.)"}"#;

/// Each turn is a role and its blocks. Neighbours of one role are merged.
#[derive(Default)]
struct Turns<'a>(Vec<(Role, Vec<Cow<'a, [u8]>>)>);

pub(super) fn write<'a>(draft: &mut Draft<'a>, has_tools: bool, caching: bool) -> Node<'a> {
    let (messages, line) = (draft.request.messages(), Line::of(&draft.target.known_as));
    let documents = Documents::of(messages.iter());
    let mut blocks = Blocks { lacks_tools: !has_tools, documents, attachments: Vec::new() };
    let mut turns = Turns::default();
    for message in messages {
        let is_heavy = media::kinds(message).any(|kind| kind != "image");
        let loses_media = message.role() == Role::Tool
            && !line.takes_all_blocks()
            && media::kinds(message).next().is_some();
        // Only blocks that depend on nothing but their message can be kept with it.
        let written = if is_heavy || loses_media || !has_tools && has_provider_items(message) {
            draft.written(|out| blocks.write(out, message))
        } else {
            draft.message(message, |out, message| Blocks::default().write(out, message))
        };
        turns.push(message.role(), written, line.takes_all_blocks() && !is_heavy);

        let attachments = std::mem::take(&mut blocks.attachments);
        if !attachments.is_empty() {
            turns.push(Role::User, draft.written(|out| write_pieces(out, &attachments)), false);
        }
    }
    turns.finish(caching)
}

fn has_provider_items(message: &Message) -> bool {
    message
        .parts()
        .iter()
        .any(|part| matches!(part, Part::ProviderCall(_) | Part::ProviderResult(_)))
}

impl<'a> Turns<'a> {
    fn push(&mut self, role: Role, blocks: Cow<'a, [u8]>, fits_beside_results: bool) {
        if blocks.is_empty() {
            return;
        }
        match (self.0.last_mut(), role) {
            (None, Role::Assistant) => self.0.push((Role::User, vec![OPENING.into()])),
            (Some((Role::Tool, _)), Role::User) if !fits_beside_results => {
                self.0.push((Role::Assistant, vec![FILLER.into()]));
            }
            (Some((last, earlier)), _)
                if (*last == Role::Assistant) == (role == Role::Assistant) =>
            {
                return earlier.push(blocks);
            }
            _ => {}
        }
        self.0.push((role, vec![blocks]));
    }

    fn finish(mut self, caching: bool) -> Node<'a> {
        if self.0.is_empty() {
            self.0.push((Role::User, vec![OPENING.into()]));
        }
        if caching
            && let Some((_, last)) = self.0.iter_mut().rfind(|(role, _)| *role != Role::Assistant)
        {
            last.push(CACHE_POINT.into());
        }
        let turns = self.0.into_iter().map(|(role, blocks)| {
            let role = if role == Role::Assistant { "assistant" } else { "user" };
            Node::Object(vec![("role", role.into()), ("content", Node::List(blocks))])
        });
        Node::Array(turns.collect())
    }
}
