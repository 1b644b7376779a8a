//! Keeping requests small: compaction, offloaded results and tool search.
//!
//! All three are off until an agent asks for them. Here is what they compute; a run does the asking.

mod compaction;
mod offload;
mod search;
mod size;

pub use compaction::Compaction;
pub(crate) use compaction::{Cut, Room, Summary, short};
pub(crate) use offload::{LEAST_OFFLOADED, READER_NAMES, preview, readers};
pub use search::ToolSearch;
pub(crate) use search::{CALL_TOOL, Catalogue, Loaded, SEARCH_NAMES, SEARCH_TOOLS, unwrapped};
pub(crate) use size::{Count, Size};

pub(crate) use crate::message::NOTICE;
use crate::tool::{Hints, RawTool};

fn built_in(tool: RawTool) -> RawTool {
    tool.edit(|tool| {
        (tool.built_in, tool.idempotent) = (true, true);
        tool.hints = Hints::new().with_read_only(true).with_idempotent(true);
    })
}
