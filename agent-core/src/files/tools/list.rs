use std::num::NonZeroUsize;
use std::ops::ControlFlow;

use schemars::JsonSchema;
use serde::Deserialize;

use super::{Answer, filter, tool};
use crate::files::Files;
use crate::files::walk::{Kind, Walk};
use crate::tool::{RunContext, Tool, ToolError, TypedTool};

const PURPOSE: &str = "List the paths in a folder. Those of folders end with `/`, and those of \
    links with `@`. All paths start from the root folder.";
const MAX_PATHS: usize = 1000;

/// Stands for the tool `list_files`.
#[derive(Debug)]
#[non_exhaustive]
pub struct ListFiles;

/// The arguments of [`ListFiles`].
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[schemars(description = "")]
#[non_exhaustive]
pub struct ListFilesArgs {
    /// The folder, if not the root.
    pub path: Option<String>,
    /// List only the paths that match this, such as `*.rs` or `src/**/test_*`.
    pub glob: Option<String>,
    /// How many levels of folders to list. The default is one, or all if there is a glob.
    pub depth: Option<NonZeroUsize>,
}

impl TypedTool for ListFiles {
    const NAME: &'static str = "list_files";
    type Args = ListFilesArgs;
    type Output = String;
}

pub(in crate::files) fn list_files<D: 'static>(files: &Files) -> Tool<D, ListFilesArgs, String> {
    tool::<ListFiles, _, _>(files, PURPOSE, run).read_only().idempotent()
}

async fn run<D>(
    files: Files,
    ctx: RunContext<D>,
    args: ListFilesArgs,
) -> Result<String, ToolError> {
    let cancel = ctx.cancellation_token().clone();
    let listed = files.on_disk(move |root| {
        let filter = filter(args.glob)?;
        let usual_depth = if filter.is_some() { usize::MAX } else { 1 };
        let walk =
            Walk { root, depth: args.depth.map_or(usual_depth, usize::from), cancel: &cancel };
        let mut answer = Answer::new(MAX_PATHS);
        let mut notes = walk.visit(args.path.as_deref().unwrap_or("."), |entry| {
            if filter.as_ref().is_some_and(|it| !it.matches(&entry.place.names)) {
                return ControlFlow::Continue(());
            }
            let sign = match entry.kind {
                Kind::File => "",
                Kind::Folder => "/",
                Kind::Link => "@",
            };
            answer.add(format!("{}{sign}", entry.place))
        })?;
        if answer.is_cut {
            notes.push("[There are more. Choose a smaller folder, or a glob.]".into());
        } else if answer.lines.is_empty() {
            notes.push("[Nothing was found.]".into());
        }
        Ok(answer.with_notes(notes))
    });
    Ok(listed.await??)
}
