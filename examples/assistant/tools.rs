//! Looking at files. What is outside the current folder, or hidden in it, needs approval.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, Read as _};
use std::path::{Path, PathBuf};

use agent_core::prelude::*;
use agent_core::tool::RunState;

const MOST_BYTES: u64 = 1_000_000;

/// Commands get the few variables that make them behave as usual, and none that holds a key.
#[cfg(unix)]
pub fn this_machine() -> agent_core::sandbox::LocalSandbox {
    let kept = ["PATH", "HOME", "USER", "LANG"].into_iter();
    let kept = kept.filter_map(|name| Some((name, std::env::var_os(name)?)));
    kept.fold(agent_core::sandbox::LocalSandbox::new("."), |it, (name, value)| it.env(name, value))
}

/// List the names in a folder. Those of folders end with a slash.
#[plain_tool(read_only, idempotent, approval = lists_private)]
pub fn list_files(
    /// The folder; `.` is the current one.
    path: String,
) -> io::Result<String> {
    let mut names = Vec::new();
    for entry in fs::read_dir(path)? {
        let entry = entry?;
        let slash = if entry.path().is_dir() { "/" } else { "" };
        names.push(format!("{}{slash}", entry.file_name().to_string_lossy()));
    }
    names.sort();
    Ok(names.join("\n"))
}

/// The private files that the user has let this turn read, and so is not asked about again.
#[derive(Clone, Default)]
struct Opened(HashSet<PathBuf>);

impl RunState for Opened {
    const NAME: &str = "opened_files";
    type Change = PathBuf;

    fn apply(&mut self, path: PathBuf) {
        self.0.insert(path);
    }
}

/// Read a text file, up to its first 1,000,000 bytes.
#[tool(read_only, idempotent, approval = reads_private)]
pub fn read_file(ctx: &RunContext, path: String) -> Result<String, ToolError> {
    // Opening a named pipe would wait for ever.
    let metadata = fs::metadata(&path)?;
    if !metadata.is_file() {
        return Err(ToolError::feedback("it is not an ordinary file"));
    }
    if is_private(&path) {
        ctx.change_state::<Opened>(fs::canonicalize(&path)?)?;
    }
    let mut bytes = Vec::new();
    File::open(path)?.take(MOST_BYTES).read_to_end(&mut bytes)?;
    let text = String::from_utf8_lossy(&bytes);
    Ok(match metadata.len().saturating_sub(MOST_BYTES) {
        0 => text.into(),
        more => format!("{text}\n[{more} more bytes]"),
    })
}

fn lists_private(args: &Args<list_files>) -> bool {
    is_private(&args.path)
}

fn reads_private(ctx: &RunContext, args: &Args<read_file>) -> Result<bool, ToolError> {
    let opened = ctx.state::<Opened>()?;
    Ok(is_private(&args.path)
        && !fs::canonicalize(&args.path).is_ok_and(|it| opened.0.contains(&it)))
}

/// Links are followed first. A path that leads nowhere needs no approval to fail.
fn is_private(path: &str) -> bool {
    let Ok(path) = Path::new(path).canonicalize() else { return false };
    let here = Path::new(".").canonicalize();
    let inside = here.ok().and_then(|here| path.strip_prefix(here).ok());
    inside.is_none_or(|rest| rest.iter().any(|name| name.to_string_lossy().starts_with('.')))
}
