use std::ops::ControlFlow;

use regex::{Regex, RegexBuilder};
use schemars::JsonSchema;
use serde::Deserialize;
use tokio_util::sync::CancellationToken;

use super::{Answer, filter, tool};
use crate::files::root::{Place, Root};
use crate::files::text::Text;
use crate::files::walk::{Kind, Walk};
use crate::files::{Files, Refusal, disk};
use crate::message::prefix;
use crate::tool::{RunContext, Tool, ToolError, TypedTool};

const PURPOSE: &str = "Find the lines of text files that match a regular expression. Each is given \
    as `path:number:text`. All paths start from the root folder.";
const MAX_MATCHES: usize = 200;
const MAX_EXCERPT_BYTES: usize = 400;
const MAX_COMPILED_BYTES: usize = 2 << 20;

/// Stands for the tool `search_files`.
#[derive(Debug)]
#[non_exhaustive]
pub struct SearchFiles;

/// The arguments of [`SearchFiles`].
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[schemars(description = "")]
#[non_exhaustive]
pub struct SearchFilesArgs {
    /// A regular expression without look-around. Begin it with `(?i)` to ignore case.
    pub pattern: String,
    /// The folder or file to search, if not the root.
    pub path: Option<String>,
    /// Search only the files that match this, such as `*.rs`.
    pub glob: Option<String>,
}

impl TypedTool for SearchFiles {
    const NAME: &'static str = "search_files";
    type Args = SearchFilesArgs;
    type Output = String;
}

pub(in crate::files) fn search_files<D: 'static>(
    files: &Files,
) -> Tool<D, SearchFilesArgs, String> {
    tool::<SearchFiles, _, _>(files, PURPOSE, run).read_only().idempotent()
}

async fn run<D>(
    files: Files,
    ctx: RunContext<D>,
    args: SearchFilesArgs,
) -> Result<String, ToolError> {
    let cancel = ctx.cancellation_token().clone();
    Ok(files.on_disk(move |root| search(root, args, &cancel)).await??)
}

fn search(
    root: &Root,
    args: SearchFilesArgs,
    cancel: &CancellationToken,
) -> Result<String, Refusal> {
    if args.pattern.len() > 4096 {
        return Err(Refusal::new("`pattern` may have at most 4096 bytes."));
    }
    let regex = RegexBuilder::new(&args.pattern).size_limit(MAX_COMPILED_BYTES).build();
    let regex = regex.map_err(|error| Refusal::new(format!("`pattern` is wrong: {error}")))?;
    let filter = filter(args.glob)?;
    let (mut answer, mut skipped) = (Answer::new(MAX_MATCHES), 0);
    let walk = Walk { root, depth: usize::MAX, cancel };
    let mut notes = walk.visit(args.path.as_deref().unwrap_or("."), |entry| {
        let place = &entry.place;
        if entry.kind != Kind::File || filter.as_ref().is_some_and(|it| !it.matches(&place.names)) {
            return ControlFlow::Continue(());
        }
        let Some(text) = text_of(root, place) else {
            skipped += 1;
            return ControlFlow::Continue(());
        };
        for (line, number) in text.lines().zip(1_usize..) {
            if let Some(excerpt) = excerpt(&regex, line) {
                answer.add(format!("{place}:{number}:{excerpt}"))?;
            }
        }
        ControlFlow::Continue(())
    })?;
    if answer.is_cut {
        notes.push("[There are more. Narrow the pattern, the path or the glob.]".into());
    } else if answer.lines.is_empty() {
        notes.push("[No line matches.]".into());
    }
    if skipped > 0 {
        notes.push(format!("[Files skipped as binary, too large or unreadable: {skipped}.]"));
    }
    Ok(answer.with_notes(notes))
}

fn text_of(root: &Root, place: &Place) -> Option<String> {
    let stored = disk::load(root, place).ok()??;
    Some(Text::decode(place, &stored.bytes, root.legacy).ok()?.shown())
}

/// The line if it matches; of a long one, the part around its first match.
fn excerpt(regex: &Regex, line: &str) -> Option<String> {
    let found = regex.find(line)?;
    if line.len() <= MAX_EXCERPT_BYTES {
        return Some(line.into());
    }
    let start = prefix(line, found.start().saturating_sub(MAX_EXCERPT_BYTES / 4)).len();
    let part = prefix(&line[start..], MAX_EXCERPT_BYTES);
    let before = if start > 0 { "[..]" } else { "" };
    let after = if start + part.len() < line.len() { "[..]" } else { "" };
    Some(format!("{before}{part}{after}"))
}
