//! Newer models bind their thinking to the instructions, tools and messages before it, and refuse
//! it once any of those has changed, as they may at every step.

use crate::provider::wire::Draft;

const BETA: (&str, &str) = ("anthropic-beta", "thinking-binding-controls-2026-08-01");

/// Asks the server to drop such thinking, unless the user has chosen otherwise. Not every server
/// of the protocol knows the field.
pub(super) fn drop_stale_thinking(draft: &mut Draft<'_>) {
    if draft.option("/thinking/block_binding").is_none() {
        draft.set(&["thinking", "type"], "adaptive");
        draft.set(&["thinking", "block_binding", "prefix_mismatch_behavior"], "drop_block");
        draft.header = Some(BETA);
    }
}
