//! Asking the user about a call.

use agent_core::prelude::*;
use agent_core::run::PendingCall;
use agent_core::sandbox::Shell;
use serde_json::Value;

use crate::input::{Input, Typed};
use crate::screen::{Screen, Style, harmless};

const QUESTION: &str = "[y]es, [n]o, [e]dit, [a]lways for this tool? ";

pub enum Answer {
    Decided(Decision),
    /// Approve this call, and all of its tool until the program ends.
    Always,
    CancelTurn,
    NoMoreInput,
}

pub async fn ask(
    call: &PendingCall,
    diff: Option<String>,
    screen: &mut Screen,
    input: &mut Input,
) -> anyhow::Result<Answer> {
    // Nothing is cut short here: the user approves exactly this.
    let shown = match (&diff, command(call)) {
        (Some(diff), _) => diff.strip_suffix('\n').unwrap_or(diff).into(),
        (None, Some(command)) => format!("$ {command}"),
        (None, None) => format!("{:#}", call.arguments()),
    };
    screen.line(Style::Question, &format!("? {} needs your approval", call.name()))?;
    for line in shown.split('\n') {
        let style = if diff.is_some() { style_in_diff(line) } else { Style::Bold };
        screen.line(style, &format!("  {}", line.replace('\r', "\\r")))?;
    }
    // Blank lines could push the start of a command out of sight.
    if let lines @ 10.. = shown.lines().count() {
        screen.line(Style::Question, &format!("? That is {lines} lines in all."))?;
    }
    for reason in call.reasons().iter().filter(|reason| Some(*reason) != diff.as_ref()) {
        screen.line(Style::Question, &format!("? {reason}"))?;
    }
    input.discard_typeahead();
    loop {
        let line = match input.read(screen, QUESTION, "").await? {
            Typed::Line(line) => line,
            Typed::Interrupt => return Ok(Answer::CancelTurn),
            Typed::End => return Ok(Answer::NoMoreInput),
        };
        let (word, rest) = line.trim().split_once([' ', ',']).unwrap_or((line.trim(), ""));
        let decision = match (&*word.to_lowercase(), rest.trim()) {
            ("y" | "yes", "") => Some(Decision::Approve),
            ("a" | "always", "") => return Ok(Answer::Always),
            ("n" | "no", "") => Some(Decision::Deny(None)),
            ("n" | "no", reason) => Some(Decision::deny(reason)),
            ("e" | "edit", "") => edit(call, screen, input).await?.map(Decision::Edit),
            _ => {
                screen.line(Style::Dim, "Answer y, n, e or a. After n you can add a reason.")?;
                None
            }
        };
        if let Some(decision) = decision {
            return Ok(Answer::Decided(decision));
        }
    }
}

fn style_in_diff(line: &str) -> Style {
    match line.chars().next() {
        Some('+') => Style::Good,
        Some('-') => Style::Bad,
        _ => Style::Plain,
    }
}

/// The script of a call to the shell, if that is all there is to it.
fn command(call: &PendingCall) -> Option<String> {
    let args = call.args::<Shell>()?;
    (args.working_dir.is_none() && args.timeout_seconds.is_none()).then_some(args.command)
}

/// The new arguments; `None` if the user gave up, or wrote something that is not JSON.
async fn edit(
    call: &PendingCall,
    screen: &mut Screen,
    input: &mut Input,
) -> anyhow::Result<Option<Value>> {
    let bare = command(call).filter(|command| harmless(command) == *command);
    let (prompt, draft) = match &bare {
        Some(command) => ("$ ", command.clone()),
        None => ("arguments: ", harmless(&call.arguments().to_string())),
    };
    let Typed::Line(line) = input.read(screen, prompt, &draft).await? else { return Ok(None) };
    if line.trim().is_empty() {
        return Ok(None);
    }
    if bare.is_some() {
        return Ok(Some(serde_json::json!({ "command": line })));
    }
    match serde_json::from_str(&line) {
        Ok(arguments) => Ok(Some(arguments)),
        Err(error) => {
            screen.line(Style::Bad, &format!("That is not JSON: {error}"))?;
            Ok(None)
        }
    }
}
