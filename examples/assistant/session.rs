//! The loop of messages, turns and approvals.

use std::collections::HashSet;
use std::path::Path;
use std::pin::pin;
use std::process::ExitCode;
use std::time::Duration;

use agent_core::files::Files;
use agent_core::message::{Role, Usage};
use agent_core::prelude::*;
use agent_store::Error;
use tokio::time::{MissedTickBehavior, interval};

use crate::approval::{self, Answer};
use crate::input::{Input, Typed};
use crate::saved::{Saved, Turn};
use crate::screen::{Screen, Style, harmless};

const COMMANDS: &str = "\
/save FILE  Keep the conversation in FILE from now on, for --resume
/retry      Go on with a turn that did not finish
/usage      Show the requests, tokens and cost so far
/new        Begin a new conversation, and leave the old one's file as it is
/quit       Leave, as Ctrl-D does
Ctrl-C cancels a turn. The arrow keys and Ctrl-R find earlier messages.";

pub struct Session {
    agent: Agent,
    files: Files,
    screen: Screen,
    input: Input,
    saved: Saved,
    /// The last turn, if it failed or lost its process.
    unfinished: Option<Turn>,
    always_approved: HashSet<String>,
    usage: Usage,
    a_turn_failed: bool,
}

/// What the session does next.
enum Next {
    Read,
    Watch(Turn),
    Approve(Turn),
    Leave,
}

impl Session {
    pub fn new(agent: Agent, files: Files, screen: Screen, input: Input, saved: Saved) -> Self {
        let (unfinished, always_approved, usage) = Default::default();
        Self {
            agent,
            files,
            screen,
            input,
            saved,
            unfinished,
            always_approved,
            usage,
            a_turn_failed: false,
        }
    }

    pub async fn chat(mut self) -> anyhow::Result<ExitCode> {
        let mut next = self.recap().await?;
        loop {
            next = match next {
                Next::Read => self.read().await?,
                Next::Watch(turn) => self.watch(turn).await?,
                Next::Approve(turn) => self.approve(turn).await?,
                Next::Leave => break,
            };
        }
        if let Some(file) = &self.saved.file {
            self.screen.line(Style::Dim, &format!("Go on with: --resume {}", file.display()))?;
        }
        let failed = self.a_turn_failed && matches!(self.input, Input::Pipe(_));
        Ok(if failed { ExitCode::FAILURE } else { ExitCode::SUCCESS })
    }

    /// Shows where a resumed conversation stands.
    async fn recap(&mut self) -> anyhow::Result<Next> {
        let Some(mut turn) = self.saved.last_turn().await? else {
            self.show_end_of(&self.saved.conversation().messages().await?)?;
            return Ok(Next::Read);
        };
        // A turn that lost its process ends when its lease has run out.
        let (mut events, mut failure) = (turn.run.events(0).until_pause(), None);
        while let Some(event) = events.next().await {
            match event {
                Ok((number, _)) => turn.seen = number,
                Err(error) => failure = Some(error),
            }
        }
        if turn.run.next_pause().await?.is_some() {
            self.show_end_of(&turn.run.snapshot().await?.messages())?;
            return Ok(Next::Approve(turn));
        }
        self.show_end_of(&self.saved.conversation().messages().await?)?;
        if failure.is_some_and(|error| !is_cancelled(&error)) {
            self.screen.line(Style::Dim, "That turn did not finish. /retry goes on with it.")?;
            self.unfinished = Some(turn);
        }
        Ok(Next::Read)
    }

    fn show_end_of(&mut self, messages: &History) -> anyhow::Result<()> {
        let said = |role| messages.iter().filter(move |it| it.role() == role).map(Message::text);
        for text in said(Role::User) {
            self.input.remember(&harmless(&text));
        }
        if let Some(asked) = said(Role::User).last() {
            let last = messages.last().map(Message::text).filter(|text| *text != asked);
            let (count, answer) = (messages.len(), last.unwrap_or_default());
            let recap = format!("\nResumed after {count} messages.\n> {asked}\n{answer}");
            self.screen.line(Style::Dim, recap.trim_end())?;
        }
        Ok(())
    }

    async fn read(&mut self) -> anyhow::Result<Next> {
        self.screen.line(Style::Plain, "")?;
        let line = match self.input.read(&mut self.screen, "> ", "").await? {
            Typed::Line(line) if !line.trim().is_empty() => line,
            Typed::Line(_) | Typed::Interrupt => return Ok(Next::Read),
            Typed::End => return Ok(Next::Leave),
        };
        self.input.remember(&line);
        let (word, rest) = line.trim().split_once(' ').unwrap_or((line.trim(), ""));
        // A message may well begin with a path, such as /etc/hosts.
        if let Some(name) = word.strip_prefix('/').filter(|it| it.chars().all(char::is_alphabetic))
        {
            return self.command(name, rest.trim()).await;
        }
        match self.saved.begin_turn(line).await {
            Ok(turn) => {
                self.unfinished = None;
                Ok(Next::Watch(turn))
            }
            Err(error) => self.failed(&error, "/save FILE picks another place."),
        }
    }

    async fn command(&mut self, name: &str, argument: &str) -> anyhow::Result<Next> {
        let note = match name {
            "quit" | "exit" => return Ok(Next::Leave),
            "retry" => match self.unfinished.take() {
                Some(turn) => match turn.run.resume().await {
                    Ok(()) => return Ok(Next::Watch(turn)),
                    Err(error) => error.to_string(),
                },
                None => "There is no unfinished turn.".into(),
            },
            "new" => {
                self.saved = Saved::open(self.agent.clone(), None).await?;
                (self.unfinished, self.always_approved) = Default::default();
                "This is a new conversation, and it is not being saved.".into()
            }
            "save" if !argument.is_empty() => match self.save(Path::new(argument)).await {
                Ok(()) => format!("The conversation is kept in {argument}."),
                Err(error) => format!("{error:#}"),
            },
            "usage" => format!("{} requests, {}", self.usage.requests(), spending(self.usage)),
            _ => COMMANDS.into(),
        };
        self.screen.line(Style::Dim, &note)?;
        Ok(Next::Read)
    }

    async fn save(&mut self, file: &Path) -> anyhow::Result<()> {
        if self.saved.file.as_deref() == Some(file) {
            return Ok(());
        }
        anyhow::ensure!(!file.exists(), "{} exists. Choose another name.", file.display());
        let messages = self.saved.conversation().messages().await?;
        let saved = Saved::open(self.agent.clone(), Some(file)).await?;
        saved.conversation().append(messages).await?;
        (self.saved, self.unfinished) = (saved, None);
        Ok(())
    }

    /// Asks about the first call that waits, so that each runs before the next is asked about.
    async fn approve(&mut self, turn: Turn) -> anyhow::Result<Next> {
        let Some(call) = turn.run.next_pause().await?.into_iter().flatten().next() else {
            return Ok(Next::Watch(turn));
        };
        // "Always" does not answer a further reason, such as that the model has read untrusted text.
        let diff = self.files.diff(&call).await?;
        let is_routine = call.reasons().iter().all(|reason| Some(reason) == diff.as_ref());
        let answer = if is_routine && self.always_approved.contains(call.name()) {
            Answer::Always
        } else {
            approval::ask(&call, diff, &mut self.screen, &mut self.input).await?
        };
        let decision = match answer {
            Answer::Decided(decision) => decision,
            Answer::Always => {
                self.always_approved.insert(call.name().into());
                Decision::Approve
            }
            Answer::CancelTurn => {
                turn.run.cancel().await?;
                return Ok(Next::Watch(turn));
            }
            Answer::NoMoreInput => {
                self.screen.line(Style::Dim, "The call was not answered, and has not run.")?;
                return Ok(Next::Leave);
            }
        };
        match turn.run.decide(call.id(), decision).await {
            Ok(()) => {}
            Err(Error::Refused { reason, .. }) => {
                self.screen
                    .line(Style::Bad, &format!("The call cannot run like that: {reason}"))?;
                self.always_approved.clear();
            }
            Err(error) => self.screen.line(Style::Bad, &format!("Error: {error}"))?,
        }
        Ok(Next::Watch(turn))
    }

    /// Shows a turn until it pauses or ends.
    async fn watch(&mut self, mut turn: Turn) -> anyhow::Result<Next> {
        #[cfg(unix)]
        let _no_echo = self.screen.is_live().then(crate::input::NoEcho::begin);
        let mut events = turn.run.events(turn.seen).until_pause();
        let (mut ctrl_c, mut is_cancelling) = (pin!(tokio::signal::ctrl_c()), false);
        let mut frames = interval(Duration::from_millis(80));
        frames.set_missed_tick_behavior(MissedTickBehavior::Skip);
        let last = loop {
            let next = tokio::select! {
                biased;
                _ = &mut ctrl_c, if !is_cancelling => {
                    is_cancelling = true;
                    turn.run.cancel().await?;
                    continue;
                }
                _ = frames.tick() => {
                    self.screen.spin()?;
                    continue;
                }
                next = events.next() => next,
            };
            let (number, event) = match next {
                Some(Ok((_, Event::RunEnded { .. })) | Err(_)) | None => break next,
                Some(Ok(numbered)) => numbered,
            };
            match &event {
                Event::StepEnded { step, .. } => self.usage += step.usage(),
                Event::Compacted { usage, .. } => self.usage += *usage,
                _ => {}
            }
            turn.seen = number;
            self.screen.event(&event)?;
            if let Event::StepEnded { step, .. } = &event
                && step.usage().total_tokens() > 0
            {
                self.screen.line(Style::Dim, &format!("So far: {}", spending(self.usage)))?;
            }
        };
        self.screen.run_ended()?;
        match last {
            None => Ok(Next::Approve(turn)),
            Some(Ok(_)) => Ok(Next::Read),
            Some(Err(error)) if is_cancelled(&error) => {
                self.screen.line(Style::Dim, "Cancelled. The conversation is kept.")?;
                Ok(Next::Read)
            }
            Some(Err(error)) => {
                self.unfinished = Some(turn);
                self.failed(&error, "/retry tries again, or send a message to go on.")
            }
        }
    }

    fn failed(&mut self, error: &Error, advice: &str) -> anyhow::Result<Next> {
        self.a_turn_failed = true;
        self.screen.line(Style::Bad, &format!("Error: {error}"))?;
        self.screen.line(Style::Dim, &format!("The conversation is kept. {advice}"))?;
        Ok(Next::Read)
    }
}

fn is_cancelled(error: &Error) -> bool {
    matches!(error, Error::Run(error) if matches!(error.kind(), RunErrorKind::Cancelled))
}

fn spending(usage: Usage) -> String {
    let cost = usage.cost().map_or("price unknown".into(), |cost| cost.to_string());
    format!("{} tokens read, {} written, {cost}", usage.input_tokens(), usage.output_tokens())
}
