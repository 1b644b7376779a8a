use std::env;
use std::path::PathBuf;

use agent_core::cost::Money;
use lexopt::prelude::*;

pub const HELP: &str = "\
An assistant that reads the files in this folder and, once you approve, edits them and runs commands.

Usage: assistant [OPTIONS]

  --model VENDOR:NAME  The model, such as anthropic:claude-sonnet-4-6 or ollama:qwen3.
                       Default: $AGENT_MODEL, or else an offline stand-in
  --base-url URL       Where the model is served. Default: $AGENT_BASE_URL, or the vendor's
  --mcp-config FILE    Add the tools of the MCP servers in FILE. The model finds them by search,
                       and each call asks for approval
  --window TOKENS      Compact the conversation to fit this. Default: the model's window
  --max-cost DOLLARS   Spend at most this until the program ends. The model's price must be known
  --network            Give isolated commands the network
  --no-isolation       Run commands with all your rights. Default: isolate them, if bubblewrap can
  --resume FILE        Go on with the conversation in FILE, or begin one there, and keep it saved
  -h, --help           Show this

Ctrl-C cancels the turn and keeps the conversation. Through a pipe, each line is a message or
the answer to an approval, and the exit code is 1 if a turn failed. NO_COLOR turns colours off.";

#[derive(Default)]
pub struct Options {
    pub model: Option<String>,
    pub base_url: Option<String>,
    pub mcp_config: Option<PathBuf>,
    pub resume: Option<PathBuf>,
    pub window: Option<u64>,
    pub max_cost: Option<Money>,
    pub network: bool,
    pub no_isolation: bool,
    pub help: bool,
}

impl Options {
    pub fn parse() -> Result<Self, lexopt::Error> {
        let variable = |name| env::var(name).ok().filter(|value| !value.is_empty());
        let (model, base_url) = (variable("AGENT_MODEL"), variable("AGENT_BASE_URL"));
        let mut options = Self { model, base_url, ..Self::default() };
        let mut parser = lexopt::Parser::from_env();
        while let Some(argument) = parser.next()? {
            match argument {
                Long("model") => options.model = Some(parser.value()?.string()?),
                Long("base-url") => options.base_url = Some(parser.value()?.string()?),
                Long("mcp-config") => options.mcp_config = Some(parser.value()?.into()),
                Long("resume") => options.resume = Some(parser.value()?.into()),
                Long("window") => options.window = Some(parser.value()?.parse()?),
                Long("max-cost") => options.max_cost = Some(parser.value()?.parse_with(dollars)?),
                Long("network") => options.network = true,
                Long("no-isolation") => options.no_isolation = true,
                Short('h') | Long("help") => options.help = true,
                _ => return Err(argument.unexpected()),
            }
        }
        Ok(options)
    }
}

fn dollars(text: &str) -> Result<Money, &'static str> {
    let (whole, cents) = text.split_once('.').unwrap_or((text, "0"));
    match (whole.parse(), format!("{cents:0<2}").parse()) {
        (Ok(whole), Ok(parsed)) if cents.len() <= 2 => {
            Ok(Money::from_dollars(whole) + Money::from_cents(parsed))
        }
        _ => Err("write an amount such as 2.50"),
    }
}
