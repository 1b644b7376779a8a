//! What a request does to a stored chat. Each can be sent twice, and then does it once.

use agent_core::message::{CallId, Content, History};
use agent_core::run::{Decision, PendingKind};
use agent_core::ui::backend::fit_media;
use agent_core::ui::{ChatError, ChatErrorKind};
use serde_json::value::RawValue;

use super::answer::View;
use super::thread::{Exchange, Thread, random_id};
use crate::client::handle::RunHandle;
use crate::client::start::Start;
use crate::client::target::Client;
use crate::error::Error;
use crate::tables::questions::Question;
use crate::tables::runs::Stage;

pub(super) const MAX_ID_BYTES: usize = 128;

pub(super) struct Request<'a> {
    pub(super) client: &'a Client,
    pub(super) view: &'a View,
    pub(super) user: &'a str,
    pub(super) input: &'a RawValue,
    pub(super) thread: Thread,
}

/// The exchange to stream; `None` if the chat has changed, and the request must look again.
type Outcome = Result<Option<Exchange>, ChatError>;

impl Request<'_> {
    pub(super) async fn say(
        &self,
        id: Option<&str>,
        content: &[Content],
        replaces: bool,
    ) -> Outcome {
        let id = id.map_or_else(random_id, String::from);
        if id.is_empty() || id.len() > MAX_ID_BYTES || id.contains('\0') {
            let text = format!("A message's id must have 1 to {MAX_ID_BYTES} bytes, and no NUL.");
            return Err(ChatError::new(ChatErrorKind::Malformed, text));
        }
        let Some(known) = self.thread.exchanges.iter().find(|it| it.message_id == id) else {
            // It has been answered, so to take it for a new one would repeat its calls.
            if self.thread.replaced.contains(&id) {
                return Err(out_of_date());
            }
            return self.begin(None, &id, content).await;
        };
        let is_same = known.opening().await.map_err(refusal)?.prompt == content;
        if is_same && self.is_last(known) {
            self.try_again(known).await
        } else if replaces && !is_same {
            self.begin(Some(known), &id, content).await
        } else {
            Err(out_of_date())
        }
    }

    pub(super) async fn regenerate(&self, id: Option<&str>) -> Outcome {
        let exchange = self.find(id)?;
        // Pages offer this after an error. To begin anew would then repeat the calls that finished.
        let is_unfinished = matches!(exchange.stage, Stage::Running | Stage::Failed);
        if is_unfinished
            && self.is_last(exchange)
            && !exchange.was_cancelled().await.map_err(refusal)?
        {
            return self.try_again(exchange).await;
        }
        let prompt = exchange.opening().await.map_err(refusal)?.prompt;
        self.begin(Some(exchange), &exchange.message_id, &prompt).await
    }

    pub(super) async fn go_on(
        &self,
        id: Option<&str>,
        approvals: &[(String, Decision)],
        results: &[(CallId, Decision)],
    ) -> Outcome {
        let exchange = self.find(id)?;
        let handle = handle(exchange);
        let asked = handle.questions().await.map_err(refusal)?;
        let mut answers = Vec::new();
        for question in asked.iter().filter(|it| it.is_open && it.decision().is_none()) {
            let (call, number) = (question.call(), question.number().to_string());
            let answer = if call.kind() == PendingKind::Approval {
                approvals.iter().find(|(id, _)| *id == number).map(|it| &it.1)
            } else {
                results.iter().find(|(id, _)| id == call.id()).map(|it| &it.1)
            };
            let Some(decision) = answer else { continue };
            if !(self.view.user_decides)(call) {
                let text = "Only a reviewer can answer this, so nothing ran.";
                return Err(ChatError::new(ChatErrorKind::InvalidApproval, text));
            }
            answers.push((question, decision));
        }
        if answers.is_empty() {
            // Whoever answered first, the stream shows what came of it.
            return self.try_again(exchange).await;
        }
        let mut decide = handle.decide_all(
            answers.iter().map(|(it, decision)| (it.call().id().clone(), (*decision).clone())),
        );
        for (question, _) in &answers {
            decide = decide.question(question.number());
        }
        match decide.by(self.user).await {
            Ok(()) => Ok(Some(exchange.clone())),
            Err(Error::AlreadyDecided { by, .. }) => {
                Ok((by.as_deref() == Some("deadline")).then(|| exchange.clone()))
            }
            Err(error) => Err(refusal(error)),
        }
    }

    fn find(&self, id: Option<&str>) -> Result<&Exchange, ChatError> {
        let is_meant =
            |it: &&Exchange| id.is_none_or(|id| id == it.answer_id || id == it.message_id);
        self.thread.exchanges.iter().rfind(is_meant).ok_or_else(out_of_date)
    }

    fn is_last(&self, exchange: &Exchange) -> bool {
        self.thread.exchanges.last().is_some_and(|last| last.place == exchange.place)
    }

    /// A run that failed goes on from where it was. One that was stopped stays so.
    async fn try_again(&self, exchange: &Exchange) -> Outcome {
        if exchange.stage == Stage::Failed && self.is_last(exchange) {
            let failure = match handle(exchange).result().await {
                Err(Error::Run(error)) => Some(error),
                _ => None,
            };
            use agent_core::run::RunErrorKind::{Cancelled, Stopped};
            if failure.is_some_and(|error| !matches!(error.kind(), Cancelled | Stopped)) {
                match handle(exchange).resume().await {
                    // Another request has resumed it, or the chat has gone on.
                    Ok(()) | Err(Error::Refused { .. } | Error::Busy { .. }) => {}
                    Err(error) => return Err(refusal(error)),
                }
            }
        }
        Ok(Some(exchange.clone()))
    }

    async fn begin(&self, replaced: Option<&Exchange>, id: &str, prompt: &[Content]) -> Outcome {
        let last = self.thread.exchanges.last();
        if let Some(last) = last.filter(|last| !last.stage.has_ended()) {
            return self.make_way(last).await.map(|()| None);
        }
        let mut base = self.thread.base(replaced).await.map_err(refusal)?;
        if let Some(fitted) = fit_media(&base.whole, base.failure.as_ref()) {
            (base.after_turn, base.added) = (None, fitted);
        }
        let place = replaced.map_or(last.map_or(0, |last| last.place + 1), |it| it.place);
        let exchange = Exchange::new(self.client, place, id);
        let start =
            Start::<()>::new(exchange.run.clone(), Ok(self.input.to_owned()), prompt.to_vec())
                .conversation(&self.thread.conversation)
                .history(History::from(&base.added))
                .branch(base.after_turn, self.thread.newest);
        match start.await {
            Ok(_) => Ok(Some(exchange)),
            Err(Error::Busy { .. }) => Ok(None),
            Err(error) => Err(refusal(error)),
        }
    }

    /// A new message withdraws what the user was asked. It never cuts short a call or a review.
    async fn make_way(&self, last: &Exchange) -> Result<(), ChatError> {
        if last.stage == Stage::Paused {
            let asked = handle(last).questions().await.map_err(refusal)?;
            let is_reviewers = |it: &Question| it.is_open && !(self.view.user_decides)(it.call());
            if asked.iter().any(is_reviewers) {
                let text = "The last answer waits for a reviewer. Wait for that, or stop it.";
                return Err(ChatError::new(ChatErrorKind::Busy, text));
            }
            last.withdraw().await.map_err(refusal)?;
        }
        if last.was_cancelled().await.map_err(refusal)? {
            return ended(last).await;
        }
        Err(busy())
    }
}

pub(super) fn handle(exchange: &Exchange) -> RunHandle<serde_json::Value> {
    RunHandle::new(exchange.run.clone())
}

/// Waits for a run that has been cancelled. If its process is gone, that takes a lease.
pub(super) async fn ended(exchange: &Exchange) -> Result<(), ChatError> {
    let patience = 2 * exchange.run.client.settings.lease;
    match tokio::time::timeout(patience, handle(exchange).result()).await {
        Ok(Err(error @ Error::Database { .. })) => Err(refusal(error)),
        Ok(_) => Ok(()),
        Err(_) => Err(busy()),
    }
}

pub(super) fn busy() -> ChatError {
    ChatError::new(
        ChatErrorKind::Busy,
        "The last answer is still under way. Wait for it, or stop it.",
    )
}

fn out_of_date() -> ChatError {
    let text = "The conversation has changed since this page showed it, so nothing ran. Reload it.";
    ChatError::new(ChatErrorKind::OutOfDate, text)
}

/// What the store says is for the operator.
pub(super) fn refusal(error: Error) -> ChatError {
    if matches!(error, Error::NoSuchRun { .. }) {
        return out_of_date();
    }
    tracing::error!(%error, "a chat's request failed");
    let text = "The request could not be carried out just now. It is safe to try again.";
    ChatError::new(ChatErrorKind::Unavailable, text).with_source(error)
}
