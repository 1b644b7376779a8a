//! Some bounds have a name of ours only so that a compiler error can name the fix. What is promised
//! is the bound that they stand for, so that is what a signature lists.

const TEXT: [&str; 2] = ["agent_core::model::ToolName", "agent_core::agent::slips::FixedText"];
const FUNCTIONS: [&str; 3] = ["ContextFn", "HookFn", "MiddlewareFn"];

pub(crate) fn spelled_out(line: &str) -> String {
    let mut line = line.to_owned();
    if !line.starts_with("pub fn ") {
        return line;
    }
    for alias in TEXT {
        line = line.replace(alias, "convert::Into<string::String>");
    }
    for alias in FUNCTIONS {
        line = replace_generic(&line, &format!("agent_core::tool::{alias}<"), |parameters| {
            let (inputs, answer) = parameters.rsplit_once(", ").unwrap_or_default();
            format!("ops::Fn({inputs}) -> {answer} + marker::Send + marker::Sync + 'static")
        });
    }
    replace_generic(&line, "agent_core::run::IntoOutput<", |parameters| {
        format!("convert::Into<agent_core::run::Output<{parameters}>>")
    })
}

/// Replaces each `start`, up to the `>` that closes it, with what `write` makes of the text between.
fn replace_generic(line: &str, start: &str, write: impl Fn(&str) -> String) -> String {
    let Some((before, rest)) = line.split_once(start) else { return line.to_owned() };
    let mut depth = 1;
    let end = rest.find(|c| {
        depth += i32::from(c == '<') - i32::from(c == '>');
        depth == 0
    });
    let Some(end) = end else { return line.to_owned() };
    format!("{before}{}{}", write(&rest[..end]), replace_generic(&rest[end + 1..], start, write))
}
