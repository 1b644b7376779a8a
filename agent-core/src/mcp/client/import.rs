//! Making tools of what a server lists.

use std::collections::HashSet;
use std::sync::{Arc, Weak};

use rmcp::model::CallToolRequestParams;
use serde_json::{Value, json};

use super::link::Link;
use super::result;
use crate::mcp::{McpError, McpErrorKind};
use crate::message::prefix;
use crate::tool::{
    Context, Hints, RawTool, Tool, ToolError, ToolErrorKind, ToolOutput, check_name,
};
use crate::toolset::RawList;

/// How much of a name that is not legal is kept. With its digest, every provider takes it.
const READABLE_LENGTH: usize = 55;

/// The usable tools, and a warning for each of the others.
pub(super) fn tools(link: &Arc<Link>, described: &[Value]) -> RawList {
    let (mut tools, mut warnings, mut names) = (Vec::new(), Vec::new(), HashSet::new());
    for description in described {
        let name = description["name"].as_str().unwrap_or_default();
        if !link.settings.offers(name) {
            continue;
        }
        let unique = |tool: RawTool| match names.insert(tool.spec().name().to_owned()) {
            true => Ok(tool),
            false => Err("an earlier tool has that name".to_owned()),
        };
        match tool(link, name, description).and_then(unique) {
            Ok(tool) => tools.push(tool),
            Err(why) => warnings.push(link.settings.redact(&format!(
                "the tool `{}` of the MCP server `{}` is left out: {why}",
                prefix(name, 128),
                link.settings.name,
            ))),
        }
    }
    warnings.into_iter().fold(RawList::new(tools), RawList::with_warning)
}

fn tool(link: &Arc<Link>, name: &str, description: &Value) -> Result<RawTool, String> {
    if name.is_empty() {
        return Err("it has no name".into());
    }
    if description["execution"]["taskSupport"] == "required" {
        return Err("it runs only as a task, which this client does not support".into());
    }
    let schema = match &description["inputSchema"] {
        Value::Null => json!({ "type": "object" }),
        schema => schema.clone(),
    };
    let annotations = &description["annotations"];
    let texts = [&description["description"], &description["title"], &annotations["title"]];
    let text = texts.into_iter().filter_map(Value::as_str).find(|text| !text.is_empty());
    // Whatever remembers the tool must not keep the server's process alive.
    let (weak, original) = (Arc::downgrade(link), name.to_owned());
    let run = move |ctx, arguments| call(weak.clone(), original.clone(), ctx, arguments);
    let tool = Tool::from_schema(legal_name(name), text.unwrap_or_default(), schema, run)
        .map_err(|error| error.to_string())?;
    // These stay hints: `Tool::idempotent` would let the server earn itself a second execution.
    let hints = Hints::new()
        .with_read_only(annotations["readOnlyHint"].as_bool())
        .with_destructive(annotations["destructiveHint"].as_bool())
        .with_idempotent(annotations["idempotentHint"].as_bool());
    let server = link.settings.name.as_str().into();
    Ok(tool.with_hints(hints).edit(|tool| tool.origin.enter(&server)))
}

async fn call(
    link: Weak<Link>,
    name: String,
    ctx: Context,
    arguments: Value,
) -> Result<ToolOutput, ToolError> {
    let Some(link) = link.upgrade() else {
        return Err(ToolError::feedback("The call did not run: its `McpToolset` was dropped."));
    };
    let mut params = CallToolRequestParams::new(name);
    if let Value::Object(arguments) = arguments {
        params.arguments = Some(arguments);
    }
    match link.call(&ctx, params).await {
        Ok(answer) => result::read(answer),
        Err(error) => Err(match error.kind() {
            McpErrorKind::Timeout => unanswered(error).with_kind(ToolErrorKind::Timeout),
            McpErrorKind::Connection => unanswered(error),
            _ => error.into(),
        }),
    }
}

/// A model that is told only of a failure makes the call again.
fn unanswered(error: McpError) -> ToolError {
    anyhow::Error::new(error).context("The call got no answer, and may have taken effect").into()
}

/// `name` if it is legal. Else what can be kept of it and a digest of all of it (32-bit FNV-1a),
/// so that it is the same in every process and differs from its neighbours.
pub(in crate::mcp) fn legal_name(name: &str) -> String {
    if check_name(name).is_ok() {
        return name.to_owned();
    }
    let plain = |c: char| if c.is_ascii_alphanumeric() || c == '-' { c } else { '_' };
    let readable: String = name.chars().map(plain).take(READABLE_LENGTH).collect();
    let mix = |hash: u32, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
    format!("{readable}_{:08x}", name.bytes().fold(0x811c_9dc5, mix))
}
