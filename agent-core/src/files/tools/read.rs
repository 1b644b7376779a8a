use std::num::NonZeroUsize;

use schemars::JsonSchema;
use serde::Deserialize;

use super::{Answer, tool};
use crate::files::seen::{Seen, Sighting};
use crate::files::text::Text;
use crate::files::{Files, disk};
use crate::message::prefix;
use crate::tool::{RunContext, Tool, ToolError, TypedTool};

const PURPOSE: &str = "Read lines of a text file. Each comes after its number and a tab, which \
    are not part of the file.";
const USUAL_LINES: usize = 2000;
const MAX_LINE_BYTES: usize = 16 * 1024;

/// Stands for the tool `read_file`.
#[derive(Debug)]
#[non_exhaustive]
pub struct ReadFile;

/// The arguments of [`ReadFile`].
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[schemars(description = "")]
#[non_exhaustive]
pub struct ReadFileArgs {
    /// The file, from the root folder.
    pub path: String,
    /// The first line to read. The default is 1.
    pub start_line: Option<NonZeroUsize>,
    /// The most lines to read. The default is 2000.
    pub max_lines: Option<NonZeroUsize>,
}

impl TypedTool for ReadFile {
    const NAME: &'static str = "read_file";
    type Args = ReadFileArgs;
    type Output = String;
}

pub(in crate::files) fn read_file<D: 'static>(files: &Files) -> Tool<D, ReadFileArgs, String> {
    tool::<ReadFile, _, _>(files, PURPOSE, run).read_only().idempotent()
}

async fn run<D>(files: Files, ctx: RunContext<D>, args: ReadFileArgs) -> Result<String, ToolError> {
    let step = ctx.step();
    let read = files.on_disk(move |root| {
        let place = root.resolve(&args.path)?;
        let bytes = disk::load(root, &place)?.map(|stored| stored.bytes);
        let answer = match &bytes {
            Some(bytes) => lines(&Text::decode(&place, bytes, root.legacy)?, &args),
            // No error, for a call that fails changes no state, and the model could then never
            // create a file that was deleted after it had read it.
            None => format!("[`{place}` does not exist.]"),
        };
        Ok((answer, Sighting::read(root, &place, bytes.as_deref(), step)))
    });
    let (answer, sighting) = read.await??;
    ctx.change_state::<Seen>(sighting)?;
    Ok(answer)
}

fn lines(text: &Text, args: &ReadFileArgs) -> String {
    let (shown, start) = (text.shown(), args.start_line.map_or(1, usize::from));
    let total = shown.split_terminator('\n').count();
    let mut answer = Answer::new(args.max_lines.map_or(USUAL_LINES, usize::from));
    for (line, number) in shown.split_terminator('\n').zip(1_usize..).skip(start - 1) {
        let part = prefix(line, MAX_LINE_BYTES);
        let line = match line.len() - part.len() {
            0 => format!("{number}\t{line}"),
            more => format!("{number}\t{part}[{more} more bytes in this line]"),
        };
        if answer.add(line).is_break() {
            break;
        }
    }
    let mut notes = Vec::new();
    if answer.is_cut {
        let next = start + answer.lines.len();
        notes.push(format!("[The file has {total} lines. Go on with `start_line` {next}.]"));
    } else if total == 0 {
        notes.push("[The file is empty.]".into());
    } else if start > total {
        notes.push(format!("[The file ends with line {total}.]"));
    }
    if text.is_legacy() {
        notes.push(format!("[The file is not UTF-8, and was read as {}.]", text.encoding_name()));
    }
    answer.with_notes(notes)
}
