//! Media that a request goes without.

use std::borrow::Cow;

use super::change;
use crate::message::{Content, History, Message, Role, ToolResult};
use crate::provider::wire::image;

fn contents(message: &Message) -> impl Iterator<Item = &Content> {
    message.content().iter().chain(message.results().iter().flat_map(ToolResult::content))
}

fn is_image(content: &Content) -> bool {
    let media_type = match content {
        Content::Binary(media) => image::true_type(media.media_type(), media.data()),
        Content::Url(media) => media.media_type(),
        Content::File(media) => media.media_type(),
        Content::Text(_) | Content::Json(_) => return false,
    };
    image::is_image(media_type)
}

pub(in crate::provider::wire) fn has_images(message: &Message) -> bool {
    contents(message).any(is_image)
}

pub(super) fn without_images(message: &Message) -> Message {
    let note = "[Missing here: an image, which cannot be shown to you.]";
    map_content(message, |content| if is_image(content) { note.into() } else { content.clone() })
}

/// Holds the media of all results to `limit`. Whenever they pass it, the oldest go until half is
/// left, so that the requests in between extend each other and prompt caches hit.
pub(super) fn limit(messages: &mut Cow<'_, History>, limit: usize, warnings: &mut Vec<String>) {
    let mut oldest = messages.iter().flat_map(media_sizes);
    let (mut total, mut seen, mut dropped) = (0, 0, 0_usize);
    for message in messages.iter() {
        let earlier = seen;
        for size in media_sizes(message) {
            total += size;
            seen += 1;
        }
        if total <= limit {
            continue;
        }
        // What the model has not yet seen goes only if it must.
        while total > limit / 2 && (dropped < earlier || total > limit) {
            total -= oldest.next().unwrap_or(total);
            dropped += 1;
        }
    }
    drop(oldest);
    if dropped == 0 {
        return;
    }
    warnings.push(format!(
        "the results hold over {limit} bytes of media (`max_media_bytes`), so the oldest were left out"
    ));
    change(messages, |message| {
        (dropped > 0 && media_sizes(message).next().is_some()).then(|| {
            map_content(message, |content| match content {
                Content::Binary(media) if dropped > 0 && !media.data().is_empty() => {
                    dropped -= 1;
                    format!(
                        "[Missing here: {}, which was left out to make room.]",
                        media.media_type()
                    )
                    .into()
                }
                other => other.clone(),
            })
        })
    });
}

/// The size of each image or file in the results of `message`.
fn media_sizes(message: &Message) -> impl Iterator<Item = usize> {
    let content = message.results().iter().flat_map(ToolResult::content);
    content.map(Content::media_bytes).filter(|size| *size > 0)
}

fn map_content(message: &Message, mut map: impl FnMut(&Content) -> Content) -> Message {
    if message.role() == Role::User {
        return Message::user(message.content().iter().map(map).collect::<Vec<_>>());
    }
    Message::tool(message.results().iter().map(|result| {
        let mut result = result.clone();
        result.content = result.content.iter().map(&mut map).collect();
        result
    }))
}
