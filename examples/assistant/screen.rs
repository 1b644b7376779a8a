//! All that is printed passes through here, so that no control character in it reaches the terminal.

use std::collections::HashSet;
use std::fmt::Write as _;
use std::io::{self, IsTerminal as _, Write as _};
use std::time::{Duration, Instant};

use agent_core::message::{CallId, ResultStatus};
use agent_core::model::FinishReason;
use agent_core::prelude::*;
use agent_core::run::CallRecord;
use serde_json::Value;
use unicode_width::UnicodeWidthChar as _;

const SPINNER: [char; 10] = ['⠋', '⠙', '⠹', '⠸', '⠼', '⠴', '⠦', '⠧', '⠇', '⠏'];
const MOST_SPINNERS: usize = 6;
const RESULT_LINES: usize = 5;

#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    Plain = 0,
    Bold = 1,
    Dim = 2,
    Bad = 31,
    Good = 32,
    Question = 33,
}

/// `text` with whatever could steer a terminal, or hide or reorder text, written as JSON would.
pub fn harmless(text: &str) -> String {
    let mut shown = String::new();
    for c in text.replace("\r\n", "\n").chars() {
        let hides = matches!(c,
            '\u{61c}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}'
            | '\u{2060}'..='\u{2069}' | '\u{feff}' | '\u{e0000}'..='\u{e007f}');
        if hides || c.is_control() && c != '\n' && c != '\t' {
            for unit in c.encode_utf16(&mut [0; 2]) {
                let _ = write!(shown, "\\u{unit:04x}");
            }
        } else {
            shown.push(c);
        }
    }
    shown
}

#[derive(Default)]
pub struct Screen {
    /// The cursor can be moved.
    live: bool,
    colour: bool,
    /// The style of the line that is being written, if one is.
    open_line: Option<Style>,
    running: Vec<Running>,
    /// How many lines above the cursor are spinners, to be erased before anything else is written.
    spinners: usize,
    frame: usize,
    warned: HashSet<String>,
}

struct Running {
    id: CallId,
    label: String,
    progress: String,
    since: Instant,
}

impl Screen {
    pub fn new() -> Self {
        let variable = |name| std::env::var_os(name).unwrap_or_default();
        let live = io::stdout().is_terminal() && variable("TERM") != "dumb";
        let colour = live && variable("NO_COLOR").is_empty();
        Self { live, colour, ..Self::default() }
    }

    pub fn is_live(&self) -> bool {
        self.live
    }

    fn paint(&self, style: Style, text: &str) -> String {
        match self.colour && style != Style::Plain {
            true => format!("\x1b[{}m{}\x1b[0m", style as u8, harmless(text)),
            false => harmless(text),
        }
    }

    fn print(&mut self, painted: &str) -> io::Result<()> {
        let mut out = io::stdout().lock();
        if self.spinners > 0 {
            write!(out, "\r\x1b[{}A\x1b[J", std::mem::take(&mut self.spinners))?;
        }
        out.write_all(painted.as_bytes())?;
        out.flush()
    }

    /// Erases the spinners, and ends the line that is being written.
    pub fn settle(&mut self) -> io::Result<()> {
        let ending = if self.open_line.take().is_some() { "\n" } else { "" };
        self.print(ending)
    }

    pub fn text(&mut self, style: Style, text: &str) -> io::Result<()> {
        if self.open_line.is_some_and(|open| open != style) {
            self.settle()?;
        }
        if !text.is_empty() {
            self.open_line = (!text.ends_with('\n')).then_some(style);
        }
        self.print(&self.paint(style, text))
    }

    pub fn line(&mut self, style: Style, text: &str) -> io::Result<()> {
        self.settle()?;
        self.print(&(self.paint(style, text) + "\n"))
    }

    /// Draws a spinner for each call that is running, or else one for the model.
    pub fn spin(&mut self) -> io::Result<()> {
        if !self.live || self.open_line.is_some() {
            return Ok(());
        }
        self.frame += 1;
        let spinner = self.paint(Style::Question, &SPINNER[self.frame % SPINNER.len()].to_string());
        let room = columns().saturating_sub(12);
        let mut lines = Vec::from_iter(self.running.iter().take(MOST_SPINNERS).map(|call| {
            let label = fit(&format!("{}{}", call.label, call.progress), room);
            let elapsed = self.paint(Style::Dim, &duration(call.since.elapsed()));
            format!("{spinner} {label} {elapsed}\n")
        }));
        if lines.is_empty() {
            lines.push(format!("{spinner}\n"));
        }
        self.print(&lines.concat())?;
        self.spinners = lines.len();
        Ok(())
    }

    pub fn event(&mut self, event: &Event) -> io::Result<()> {
        match event {
            Event::TextDelta { text, .. } => self.text(Style::Plain, text),
            Event::ReasoningDelta { text, .. } => self.text(Style::Dim, text),
            Event::ToolInputStarted { .. } => self.settle(),
            Event::Compacted { tokens_before, tokens_after, summary, .. } => {
                let how =
                    if summary.is_some() { "Summarized old steps" } else { "Cleared old results" };
                self.line(
                    Style::Dim,
                    &format!("{how}: about {tokens_before} tokens became {tokens_after}."),
                )
            }
            Event::StepEnded { step, .. } => {
                for warning in step.warnings() {
                    if self.warned.insert(warning.clone()) {
                        self.line(Style::Dim, &format!("Note: {warning}"))?;
                    }
                }
                if step.finish_reason() == FinishReason::Length {
                    self.line(Style::Dim, "The model reached its token limit.")?;
                }
                self.settle()
            }
            Event::ToolStarted { call, .. } => {
                let (id, label, since) = (call.id().clone(), label(call), Instant::now());
                self.running.push(Running { id, label, progress: String::new(), since });
                self.settle()
            }
            Event::ToolPreliminary { call_id, output, .. } => {
                let running = self.running.iter_mut().filter(|call| call.id == *call_id);
                running.for_each(|call| call.progress = format!(": {}", output.text()));
                Ok(())
            }
            Event::ToolEnded { call, .. } => self.call_ended(call),
            _ => Ok(()),
        }
    }

    fn call_ended(&mut self, call: &CallRecord) -> io::Result<()> {
        self.running.retain(|running| running.id != *call.id());
        let (style, mark, note) = match call.status() {
            Some(ResultStatus::Success) => (Style::Good, "✓", duration(call.duration())),
            Some(ResultStatus::Denied) => {
                return self.call_line(Style::Bad, "✗", &label(call), "denied");
            }
            _ => (Style::Bad, "✗", duration(call.duration())),
        };
        self.call_line(style, mark, &label(call), &note)?;
        let result = call.output().map(|output| output.text());
        let result = result.or_else(|| call.error().map(ToString::to_string));
        let result = result.or_else(|| call.result().map(|it| it.text())).unwrap_or_default();
        let room = columns().saturating_sub(3);
        for line in result.lines().take(RESULT_LINES) {
            self.line(Style::Dim, &format!("  {}", fit(line, room)))?;
        }
        match result.lines().count().saturating_sub(RESULT_LINES) {
            0 => Ok(()),
            more => self.line(Style::Dim, &format!("  … and {more} more")),
        }
    }

    fn call_line(&mut self, style: Style, mark: &str, label: &str, note: &str) -> io::Result<()> {
        self.settle()?;
        let label = fit(label, columns().saturating_sub(note.len() + 4));
        let (mark, note) = (self.paint(style, mark), self.paint(Style::Dim, note));
        self.print(&format!("{mark} {label} {note}\n"))
    }

    /// Marks the calls that a run left running when it ended.
    pub fn run_ended(&mut self) -> io::Result<()> {
        for call in std::mem::take(&mut self.running) {
            let note = format!("stopped after {}", duration(call.since.elapsed()));
            self.call_line(Style::Bad, "✗", &call.label, &note)?;
        }
        self.settle()
    }
}

/// The tool, with its only argument bare or with all as JSON.
fn label(call: &CallRecord) -> String {
    let arguments = call.arguments().and_then(Value::as_object);
    match Vec::from_iter(arguments.into_iter().flat_map(|it| it.values()))[..] {
        [] => call.name().into(),
        [Value::String(only)] => format!("{} {only}", call.name()),
        _ => format!("{} {}", call.name(), call.arguments().unwrap_or(&Value::Null)),
    }
}

/// `text` made harmless, on one line of at most `room` columns.
fn fit(text: &str, room: usize) -> String {
    let (mut fitted, mut used) = (String::new(), 0);
    for c in harmless(text).replace(['\n', '\t'], " ").chars() {
        used += c.width().unwrap_or(1);
        if used >= room {
            return fitted + "…";
        }
        fitted.push(c);
    }
    fitted
}

fn duration(time: Duration) -> String {
    match time.as_millis() {
        millis @ ..1000 => format!("{millis} ms"),
        _ => format!("{:.1} s", time.as_secs_f32()),
    }
}

fn columns() -> usize {
    #[cfg(unix)]
    if let Ok(size @ rustix::termios::Winsize { ws_col: 1.., .. }) =
        rustix::termios::tcgetwinsize(io::stdout())
    {
        return size.ws_col.into();
    }
    120
}
