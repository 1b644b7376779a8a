//! What the assistant may touch: the current folder, with its file tools and with commands.

use std::sync::Arc;

use agent_core::files::Files;
use agent_core::sandbox::Sandbox;

use crate::options::Options;
use crate::screen::{Screen, Style};

/// Names that begin with a dot are hidden, since keys and Git's hooks are kept under them.
pub fn files() -> anyhow::Result<Files> {
    Ok(Files::builder(".").hidden(".*").build()?)
}

/// Isolates commands if it can, and tells the user either way.
pub async fn sandbox(
    options: &Options,
    screen: &mut Screen,
) -> anyhow::Result<Option<Arc<dyn Sandbox>>> {
    let why_not = if options.no_isolation {
        "You chose that with --no-isolation".into()
    } else {
        match isolated(options).await {
            Ok(sandbox) => {
                let network = if options.network { "the network" } else { "no network" };
                let about = format!("Commands are isolated: they have this folder, and {network}.");
                screen.line(Style::Dim, &about)?;
                return Ok(Some(sandbox));
            }
            Err(error) => format!("Here, {error}"),
        }
    };
    let sandbox = this_machine();
    let warning = match sandbox {
        Some(_) => format!("Commands are NOT isolated, and run with all your rights. {why_not}."),
        None => "No command can run on this system.".into(),
    };
    screen.line(Style::Bad, &warning)?;
    Ok(sandbox)
}

#[cfg(target_os = "linux")]
async fn isolated(options: &Options) -> anyhow::Result<Arc<dyn Sandbox>> {
    let mut sandbox = agent_core::sandbox::IsolatedSandbox::builder(".").env("LANG", "C.UTF-8");
    // Git would later run a hook that a command left there, outside the sandbox.
    if std::fs::symlink_metadata(".git").is_ok_and(|it| !it.is_symlink()) {
        sandbox = sandbox.readable(".git");
    }
    if options.network {
        sandbox = sandbox.with_network();
    }
    Ok(Arc::new(sandbox.build().await?))
}

#[cfg(not(target_os = "linux"))]
async fn isolated(_: &Options) -> anyhow::Result<Arc<dyn Sandbox>> {
    anyhow::bail!("commands cannot be isolated: that needs Linux")
}

/// Commands get the few variables that make them behave as usual, and none that holds a key.
#[cfg(unix)]
fn this_machine() -> Option<Arc<dyn Sandbox>> {
    let mut sandbox = agent_core::sandbox::LocalSandbox::new(".");
    for name in ["PATH", "HOME", "USER", "LANG"] {
        if let Some(value) = std::env::var_os(name) {
            sandbox = sandbox.env(name, value);
        }
    }
    Some(Arc::new(sandbox))
}

#[cfg(not(unix))]
fn this_machine() -> Option<Arc<dyn Sandbox>> {
    None
}
