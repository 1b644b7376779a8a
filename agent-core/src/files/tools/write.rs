use schemars::JsonSchema;
use serde::Deserialize;

use super::tool;
use crate::files::change::{Change, Request};
use crate::files::root::Root;
use crate::files::seen::{Knowledge, Seen};
use crate::files::{Files, Refusal};
use crate::tool::{Approval, Hints, RunContext, Tool, ToolError, TypedTool};

const WRITE: &str = "Create a text file with the folders that it needs, or replace all of a file \
    that you have read. A file keeps its encoding and its line ends.";
const EDIT: &str = "Replace exact text in a file that you have read. The rest stays as it is.";

/// Stands for the tool `write_file`.
#[derive(Debug)]
#[non_exhaustive]
pub struct WriteFile;

/// The arguments of [`WriteFile`].
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[schemars(description = "")]
#[non_exhaustive]
pub struct WriteFileArgs {
    /// The file, from the root folder.
    pub path: String,
    /// All that the file is to hold.
    pub content: String,
}

impl TypedTool for WriteFile {
    const NAME: &'static str = "write_file";
    type Args = WriteFileArgs;
    type Output = String;
}

/// Stands for the tool `edit_file`.
#[derive(Debug)]
#[non_exhaustive]
pub struct EditFile;

/// The arguments of [`EditFile`].
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[schemars(description = "")]
#[non_exhaustive]
pub struct EditFileArgs {
    /// The file, from the root folder.
    pub path: String,
    /// The text to replace, exactly as in the file, and enough of it to be there only once.
    pub old_text: String,
    /// The text to put in its place.
    pub new_text: String,
    /// Replace the text wherever it is.
    #[serde(default)]
    pub replace_all: bool,
}

impl TypedTool for EditFile {
    const NAME: &'static str = "edit_file";
    type Args = EditFileArgs;
    type Output = String;
}

pub(in crate::files) fn write_file<D: 'static>(files: &Files) -> Tool<D, WriteFileArgs, String> {
    let run = |files, ctx, args| write(files, ctx, Request::Write(args));
    gated(tool::<WriteFile, _, _>(files, WRITE, run), files, Request::Write)
}

pub(in crate::files) fn edit_file<D: 'static>(files: &Files) -> Tool<D, EditFileArgs, String> {
    let run = |files, ctx, args| write(files, ctx, Request::Edit(args));
    gated(tool::<EditFile, _, _>(files, EDIT, run), files, Request::Edit)
}

fn gated<D: 'static, A: serde::de::DeserializeOwned + JsonSchema + 'static>(
    tool: Tool<D, A, String>,
    files: &Files,
    request: fn(A) -> Request,
) -> Tool<D, A, String> {
    let (checked, reviewed) = (files.clone(), files.clone());
    tool.with_hints(Hints::new().with_read_only(false).with_destructive(true))
        .sequential()
        .validator(move |ctx, args| validate(checked.clone(), ctx, request(args)))
        .approval(move |ctx, args| review(reviewed.clone(), ctx, request(args)))
}

/// Works out the change against the file as it is now, and hands it to `then`.
async fn planned<D, T: Send + 'static>(
    files: &Files,
    ctx: &RunContext<D>,
    request: Request,
    then: impl FnOnce(Change, &Root) -> Result<T, Refusal> + Send + 'static,
) -> Result<Result<T, Refusal>, ToolError> {
    let knowledge = Knowledge { seen: ctx.state::<Seen>()?, step: ctx.step() };
    files.on_disk(move |root| then(Change::plan(root, &request, Some(&knowledge))?, root)).await
}

/// Nobody should be asked to approve what cannot be written.
async fn validate<D>(files: Files, ctx: RunContext<D>, request: Request) -> Result<(), ToolError> {
    match planned(&files, &ctx, request, |_, _| Ok(())).await? {
        // That is for `review` to deny. A validator that fails when a pause is resumed would
        // refuse all the reviewer's decisions, and the model would never hear of the change.
        Ok(()) | Err(Refusal::Outdated(_)) => Ok(()),
        Err(refusal) => Err(refusal.into()),
    }
}

/// The diff is the reason, so it is stored with the pause, and another diff is asked about again.
async fn review<D>(
    files: Files,
    ctx: RunContext<D>,
    request: Request,
) -> Result<Approval, ToolError> {
    let asks = files.asks;
    let diff = planned(&files, &ctx, request, move |change, _| Ok(asks.then(|| change.diff())));
    Ok(match diff.await? {
        Ok(Some(diff)) => Approval::ask().because(diff),
        Ok(None) => Approval::NotApplicable,
        Err(refusal) => Approval::deny().because(refusal.to_string()),
    })
}

async fn write<D>(files: Files, ctx: RunContext<D>, request: Request) -> Result<String, ToolError> {
    let (report, sighting) = planned(&files, &ctx, request, Change::apply).await??;
    // This fails only if the call was cancelled meanwhile. The file is written all the same, and
    // the model's next write is refused until it has read it.
    let _ = ctx.change_state::<Seen>(sighting);
    Ok(report)
}
