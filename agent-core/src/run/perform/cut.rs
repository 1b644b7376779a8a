//! Holding a result to the limits on what the model is shown.

use std::sync::Arc;

use crate::message::{Content, prefix};
use crate::run::options::Limits;

/// `content` within the limits on text and on media, with notes of what was left out.
pub(super) fn cut(content: &Arc<[Content]>, limits: &Limits) -> Arc<[Content]> {
    cut_media(cut_text(content, limits.result_bytes), limits.media_bytes)
}

/// Keeps the start and the end, since a log has its verdict on the last line.
fn cut_text(content: &Arc<[Content]>, limit: usize) -> Arc<[Content]> {
    let total: usize = content.iter().filter_map(Content::as_text).map(str::len).sum();
    if total <= limit {
        return content.clone();
    }
    // Offsets into the text of all pieces.
    let gap = limit.div_ceil(2)..total - limit / 2;
    let (mut kept, mut offset) = (Vec::new(), 0);
    for piece in content.iter() {
        let text = piece.as_text().unwrap_or_default();
        let (start, end) = (offset, offset + text.len());
        offset = end;
        if text.is_empty() || end <= gap.start || start >= gap.end {
            kept.push(piece.clone());
            continue;
        }
        if start <= gap.start {
            let head = prefix(text, gap.start - start);
            kept.extend((!head.is_empty()).then(|| head.into()));
            let note = format!(
                "[The result was cut here: it has {total} bytes of text, and `max_result_bytes` is {limit}.]"
            );
            kept.push(note.into());
        }
        let tail = (gap.end - start..text.len()).find_map(|at| text.get(at..));
        kept.extend(tail.map(Content::from));
    }
    kept.into()
}

fn cut_media(content: Arc<[Content]>, limit: usize) -> Arc<[Content]> {
    if content.iter().map(Content::media_bytes).sum::<usize>() <= limit {
        return content;
    }
    let mut room = limit;
    let pieces = content.iter().map(|piece| match piece {
        Content::Binary(media) if media.data().len() > room => Content::from(format!(
            "[Left out here: {} of {} bytes. For one result, `max_media_bytes` is {limit}.]",
            media.media_type(),
            media.data().len(),
        )),
        _ => {
            room -= piece.media_bytes();
            piece.clone()
        }
    });
    pieces.collect()
}
