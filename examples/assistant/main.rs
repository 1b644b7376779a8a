//! An assistant in the terminal, which reads files and, once you approve, edits them and runs
//! commands.
//!
//! ```sh
//! cargo run --example assistant -- --help
//! ```

mod approval;
mod input;
mod offline;
mod options;
mod saved;
mod screen;
mod session;
mod workplace;

use std::io;
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;

use agent_core::agent::AgentBuilder;
use agent_core::cost::Budget;
use agent_core::files::ReadFile;
use agent_core::mcp::{McpConfig, McpManager};
use agent_core::model::Model;
use agent_core::prelude::*;
use agent_core::sandbox::Shell;
use agent_examples::Rules;
use input::Input;
use options::{HELP, Options};
use saved::Saved;
use screen::{Screen, Style, harmless};
use session::Session;

const INSTRUCTIONS: &str = "You are an assistant in the user's terminal. Read and edit their files \
    and run commands when that helps. The user approves each change and command, so do not ask \
    first. Be brief, and write plain text.";

#[tokio::main]
async fn main() -> ExitCode {
    let (error, code) = match Options::parse() {
        Ok(options) => match chat(options).await {
            Ok(code) => return code,
            Err(error) => (error, ExitCode::FAILURE),
        },
        Err(error) => (anyhow::anyhow!("{error}; see --help"), ExitCode::from(2)),
    };
    // A reader that has had enough, such as `head`, is no error to report.
    if error.downcast_ref::<io::Error>().is_none_or(|it| it.kind() != io::ErrorKind::BrokenPipe) {
        eprintln!("assistant: {}", harmless(&format!("{error:#}")));
    }
    code
}

async fn chat(options: Options) -> anyhow::Result<ExitCode> {
    let mut screen = Screen::new();
    if options.help {
        screen.line(Style::Plain, HELP)?;
        return Ok(ExitCode::SUCCESS);
    }
    let (model, about): (Arc<dyn Model>, _) = match &options.model {
        Some(name) => {
            let model = agent_core::provider::from_name(name)?;
            let model = options.base_url.iter().fold(model, |model, url| model.base_url(url));
            (Arc::new(model), format!("Talking to {name}."))
        }
        None => (
            Arc::new(Rules(offline::answer)),
            "Offline: no model is set, so a few fixed rules answer. The tools do run. See --model."
                .into(),
        ),
    };
    let files = workplace::files()?;
    let agent = Agent::builder(model)
        .name("assistant")
        .instructions(INSTRUCTIONS)
        // Anyone can have written a file.
        .toolset(files.reading_tools().untrusted())
        .toolset(files.writing_tools().sensitive())
        .tool(Shell::new().tool().sensitive())
        .compaction(options.window.into_iter().fold(Compaction::new(), Compaction::window))
        .offload_results(16_000)
        .max_steps(200)
        .max_calls_of(ReadFile::TOOL, 150)
        .max_refusals_in_a_row(5)
        .max_repeats(4)
        .track_cost();
    let agent = options.max_cost.map(Budget::new).into_iter().fold(agent, AgentBuilder::budget);

    screen.line(Style::Dim, &about)?;
    let sandbox = workplace::sandbox(&options, &mut screen).await?;
    let agent = sandbox.into_iter().fold(agent, AgentBuilder::sandbox);
    let servers = match &options.mcp_config {
        Some(file) => connect(file, &mut screen).await?,
        None => McpManager::new(),
    };
    // A server's word that a tool is harmless is not taken.
    let agent = agent.toolset(servers.clone().approval_required().untrusted().deferred());

    screen.line(Style::Dim, "/help lists the commands. Ctrl-D leaves.")?;
    let input = Input::new(screen.is_live())?;
    let agent = agent.build()?;
    let ended = match Saved::open(agent.clone(), options.resume.as_deref()).await {
        Ok(saved) => Session::new(agent, files, screen, input, saved).chat().await,
        Err(error) => Err(error),
    };
    let disconnected = servers.disconnect().await;
    ended.and_then(|code| Ok(disconnected.map(|()| code)?))
}

async fn connect(config: &Path, screen: &mut Screen) -> anyhow::Result<McpManager> {
    // With prefixes, no server's tool can pass for one of ours.
    let servers = McpConfig::file(config).load()?.prefixed_by_server();
    screen.line(Style::Dim, &format!("Connecting to the MCP servers of {}.", config.display()))?;
    for skipped in servers.connect().await? {
        screen.line(Style::Bad, &format!("Going on without a server: {skipped}"))?;
    }
    Ok(servers)
}
