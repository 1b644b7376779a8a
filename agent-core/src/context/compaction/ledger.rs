//! The plain record of the calls that changed something, which no model writes.
//!
//! It is text in a message, a line for each call, and is read back from there. So it also lasts
//! through a short history that is given to a later run.

use std::collections::{BTreeMap, VecDeque};

use serde_json::Value;

use super::edit::split_edit;
use crate::context::size::Size;
use crate::context::{CALL_TOOL, NOTICE, unwrapped};
use crate::message::{Content, Message, ResultStatus, ToolCall, ToolResult, prefix};

const HEADING: &str = "These earlier calls have run and may have changed something. Do not repeat \
    them. The list is exact, whatever the summary says:";
const LEFT_OUT: &str = " earlier calls, not listed";
const LONGEST_VALUE: usize = 80;
const LONGEST_ARGUMENTS: usize = 320;
const LONGEST_RESULT: usize = 80;

pub(crate) type Changes<'a> = dyn Fn(&str, ResultStatus) -> bool + 'a;

#[derive(Default)]
pub(super) struct Ledger {
    tools: BTreeMap<String, Calls>,
    lines: usize,
}

#[derive(Default)]
struct Calls {
    /// Each with its place among the lines of all tools.
    lines: VecDeque<(usize, String)>,
    tokens: u64,
    left_out: u64,
}

pub(super) fn is_ledger(text: &str) -> bool {
    text.strip_prefix(NOTICE).is_some_and(|rest| rest.starts_with(HEADING))
}

pub(super) fn outcome(status: ResultStatus) -> &'static str {
    match status {
        ResultStatus::Success => "done",
        ResultStatus::Unknown => "outcome unknown",
        ResultStatus::Error => "failed",
        ResultStatus::Denied | ResultStatus::Skipped => "did not run",
    }
}

impl Ledger {
    /// Takes in the calls of `messages`, and the ledgers among them.
    pub(super) fn add_messages<'a>(
        &mut self,
        messages: impl IntoIterator<Item = &'a Message>,
        changes: &Changes<'_>,
    ) {
        let mut before: Option<&Message> = None;
        for message in messages {
            let texts = message.content().iter().filter_map(Content::as_text);
            for line in texts.filter(|text| is_ledger(text)).flat_map(|text| text.lines().skip(1)) {
                self.add_line(line.into());
            }
            for (call, result) in
                before.iter().flat_map(|it| it.tool_calls()).zip(message.results())
            {
                let held = (call.name() == CALL_TOOL).then(|| unwrapped(call)).flatten();
                let call = held.as_ref().unwrap_or(call);
                if changes(call.name(), result.status()) {
                    self.add_line(line(call, result));
                }
            }
            before = Some(message);
        }
    }

    fn add_line(&mut self, line: String) {
        let (name, rest) = line.split_once(' ').unwrap_or((&line, ""));
        let calls = self.tools.entry(name.into()).or_default();
        match rest.strip_suffix(LEFT_OUT).and_then(|count| count.parse::<u64>().ok()) {
            Some(count) => calls.left_out = calls.left_out.saturating_add(count),
            None => {
                calls.tokens += Size::of_text(&line).likely;
                calls.lines.push_back((self.lines, line));
                self.lines += 1;
            }
        }
    }

    /// What does not fit in `room` tokens is only counted. The tool with the most lines gives way,
    /// so that a thousand edits do not push out one payment.
    pub(super) fn into_text(mut self, room: u64) -> Option<String> {
        let mut tokens: u64 = self.tools.values().map(|calls| calls.tokens).sum();
        while tokens > room
            && let Some(calls) = self.tools.values_mut().max_by_key(|calls| calls.tokens)
            && let Some((_, line)) = calls.lines.pop_front()
        {
            let freed = Size::of_text(&line).likely;
            (tokens, calls.tokens) = (tokens - freed, calls.tokens - freed);
            calls.left_out = calls.left_out.saturating_add(1);
        }
        let mut lines = Vec::new();
        for (name, calls) in self.tools {
            lines.extend(
                (calls.left_out > 0)
                    .then(|| (None, format!("{name} {}{LEFT_OUT}", calls.left_out))),
            );
            lines.extend(calls.lines.into_iter().map(|(place, line)| (Some(place), line)));
        }
        lines.sort();
        let lines = Vec::from_iter(lines.into_iter().map(|(_, line)| line));
        (!lines.is_empty()).then(|| format!("{NOTICE}{HEADING}\n{}", lines.join("\n")))
    }
}

pub(super) fn short_arguments(text: &str) -> String {
    // One long value, such as a file's content, must not hide the others.
    match serde_json::from_str(text) {
        Ok(mut arguments) if text.len() > LONGEST_ARGUMENTS => {
            shorten_strings(&mut arguments);
            shorten(&arguments.to_string(), LONGEST_ARGUMENTS)
        }
        _ => shorten(text, LONGEST_ARGUMENTS),
    }
}

fn line(call: &ToolCall, result: &ToolResult) -> String {
    let (edited, content) = split_edit(result);
    let line = format!(
        "{} {}{} -> {}: {}",
        shorten(call.name(), 2 * LONGEST_VALUE).replace(' ', "_"),
        short_arguments(edited.unwrap_or(call.arguments())),
        if edited.is_some() { " (as a reviewer changed them)" } else { "" },
        outcome(result.status()),
        shorten(&Content::join_text(content), LONGEST_RESULT),
    );
    line.replace(|letter: char| letter.is_whitespace() || letter.is_control(), " ")
}

fn shorten_strings(value: &mut Value) {
    match value {
        Value::String(text) => *text = shorten(text, LONGEST_VALUE),
        Value::Array(items) => items.iter_mut().for_each(shorten_strings),
        Value::Object(fields) => fields.values_mut().for_each(shorten_strings),
        _ => {}
    }
}

fn shorten(text: &str, bytes: usize) -> String {
    format!("{}{}", prefix(text, bytes), if text.len() > bytes { "…" } else { "" })
}
