//! The tools, as a model sees them.

mod list;
mod read;
mod search;
mod write;

pub(super) use list::list_files;
pub use list::{ListFiles, ListFilesArgs};
pub(super) use read::read_file;
pub use read::{ReadFile, ReadFileArgs};
pub(super) use search::search_files;
pub use search::{SearchFiles, SearchFilesArgs};
pub use write::{EditFile, EditFileArgs, WriteFile, WriteFileArgs};
pub(super) use write::{edit_file, write_file};

use std::ops::ControlFlow;

use super::patterns::Patterns;
use super::{Files, Refusal};
use crate::tool::{RunContext, Tool, ToolError, TypedTool};

/// The most text that one call answers with, apart from notes.
const MAX_ANSWER_BYTES: usize = 64 * 1024;

fn tool<T, D, Fut>(
    files: &Files,
    purpose: &str,
    run: fn(Files, RunContext<D>, T::Args) -> Fut,
) -> Tool<D, T::Args, String>
where
    T: TypedTool,
    D: 'static,
    Fut: Future<Output = Result<String, ToolError>> + Send + 'static,
{
    let files = files.clone();
    Tool::new(T::NAME, purpose, move |ctx, args| run(files.clone(), ctx, args))
}

/// The model's choice of files. `None` stands for all.
fn filter(glob: Option<String>) -> Result<Option<Patterns>, Refusal> {
    let glob = glob.filter(|glob| !glob.is_empty());
    if glob.as_ref().is_some_and(|glob| glob.len() > 256) {
        return Err(Refusal::new("`glob` may have at most 256 bytes."));
    }
    glob.map(|glob| Patterns::new(&[glob])).transpose().map_err(Refusal::new)
}

/// Lines for the model, up to a number of them and `MAX_ANSWER_BYTES`.
struct Answer {
    lines: Vec<String>,
    bytes: usize,
    max_lines: usize,
    is_cut: bool,
}

impl Answer {
    fn new(max_lines: usize) -> Self {
        Self { lines: Vec::new(), bytes: 0, max_lines, is_cut: false }
    }

    /// Breaks if there is no room for `line`.
    fn add(&mut self, line: String) -> ControlFlow<()> {
        self.bytes += line.len() + 1;
        if self.lines.len() >= self.max_lines || self.bytes > MAX_ANSWER_BYTES {
            self.is_cut = true;
            return ControlFlow::Break(());
        }
        self.lines.push(line);
        ControlFlow::Continue(())
    }

    fn with_notes(mut self, notes: impl IntoIterator<Item = String>) -> String {
        self.lines.extend(notes);
        self.lines.join("\n")
    }
}
