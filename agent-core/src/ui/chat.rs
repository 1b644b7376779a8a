use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use futures_util::Stream;
use serde::Serialize;
use serde_json::Value;
use tokio_util::sync::CancellationToken;
use tracing::Instrument as _;
use tracing::instrument::WithSubscriber as _;

use super::envelope::{Envelopes, Keys};
use super::error::ChatError;
use super::memory::{Memories, Memory};
use super::plan::Plan;
use super::recall;
use super::request::{ChatRequest, Reach};
use super::settings::Settings;
use super::stream::{ChatStream, Outbox};
use super::turn::{Calls, Response};
use super::used::{InMemory, UsedApprovals};
use super::wire::Writer;
use crate::agent::{Agent, Run};
use crate::message::Content;
use crate::run::{RunError, Sealer, Snapshot};
use crate::tool::ToolError;

/// Serves an agent to `useChat`. It holds no conversation, so make one and clone it freely.
///
/// The browser holds the history, and can make up any of it. So no call in the history ever runs,
/// and system messages are ignored. A run that pauses goes to the browser encrypted and signed,
/// and only its calls can be approved: once, in time, in that conversation, and as they were made.
///
/// If the browser leaves, a request to the model is dropped, and a step whose calls have begun or
/// were approved is finished. The run is then cancelled. The same process tells the conversation's
/// next request how those calls ended.
#[must_use]
pub struct Chat<Deps = (), O = String> {
    agent: Agent<Deps, O>,
    user: Arc<dyn Fn(&Deps) -> String + Send + Sync>,
    keys: Keys,
    used: Arc<dyn UsedApprovals>,
    memories: Arc<Memories>,
    approval_timeout: Duration,
    pub(super) settings: Settings,
}

/// Marks a [`Run`] that answers a [`ChatRequest`], whether it begins or goes on.
#[derive(Debug)]
pub enum Turn {}

impl<D: Send + Sync + 'static, O: Serialize + Send + 'static> Chat<D, O> {
    /// Serves `agent` from one process, with a random key. Approvals that are open when the
    /// process ends can no longer be given.
    pub fn new(agent: Agent<D, O>) -> Self {
        let settings = Settings { reach: Reach::Whole, ..Settings::default() };
        Self {
            agent,
            user: Arc::new(|_| String::new()),
            keys: Keys::random(),
            used: Arc::new(InMemory::default()),
            memories: Arc::default(),
            approval_timeout: Duration::from_secs(60 * 60),
            settings,
        }
    }

    /// Binds approvals to the user that `id` names, so that nobody else can give them.
    pub fn user(self, id: impl Fn(&D) -> String + Send + Sync + 'static) -> Self {
        Self { user: Arc::new(id), ..self }
    }

    /// Lets approvals outlast a restart, and reach any process that has the same key and record.
    ///
    /// The two go together: with a shared key alone, each process would take an approval once.
    pub fn across_processes(self, sealer: &Sealer, used: impl UsedApprovals) -> Self {
        Self { keys: Keys::of(sealer), used: Arc::new(used), ..self }
    }

    /// Limits how long a paused run waits for approvals and for the results of the browser's
    /// tools. The default is an hour.
    pub fn approval_timeout(self, limit: Duration) -> Self {
        Self { approval_timeout: limit, ..self }
    }

    /// Limits what is kept of a request, which holds the whole conversation. The default is 8 MiB.
    /// A larger one loses its oldest files and large results, and is refused if that is not enough.
    pub fn max_request_bytes(self, limit: usize) -> Self {
        Self { settings: self.settings.max_request_bytes(limit), ..self }
    }

    /// Limits the messages and their parts in a request. The default is 20,000 in all. Parts that
    /// are only for the page, such as data, do not count.
    pub fn max_request_parts(self, limit: usize) -> Self {
        Self { settings: Settings { max_request_parts: limit, ..self.settings }, ..self }
    }

    /// Takes attachments at the URLs that `allow` accepts. By default only `data:` URLs are taken,
    /// because the provider would fetch any other on the client's word, with your account.
    pub fn allow_file_urls(self, allow: impl Fn(&str) -> bool + Send + Sync + 'static) -> Self {
        Self { settings: self.settings.allow_file_urls(allow), ..self }
    }

    /// Sets what the browser is shown of a call's error. For `None`, and by default, it is shown
    /// "An error occurred.". The model is told the error either way.
    pub fn show_tool_errors(
        self,
        show: impl Fn(&ToolError) -> Option<String> + Send + Sync + 'static,
    ) -> Self {
        Self { settings: self.settings.show_tool_errors(show), ..self }
    }

    /// The same for an error that ends a run. It is logged either way.
    pub fn show_run_errors(
        self,
        show: impl Fn(&RunError) -> Option<String> + Send + Sync + 'static,
    ) -> Self {
        Self { settings: self.settings.show_run_errors(show), ..self }
    }

    /// Gives each answer the `metadata` that `describe` makes of its run, when that pauses or ends.
    ///
    /// ```
    /// # fn example(chat: agent_core::ui::Chat) -> agent_core::ui::Chat {
    /// chat.message_metadata(|run| {
    ///     let model = run.steps().last().map(|step| step.model());
    ///     serde_json::json!({ "model": model, "tokens": run.usage().total_tokens() })
    /// })
    /// # }
    /// ```
    pub fn message_metadata(
        self,
        describe: impl Fn(&Snapshot) -> Value + Send + Sync + 'static,
    ) -> Self {
        Self { settings: self.settings.message_metadata(describe), ..self }
    }

    /// Reads the body of a request. Have your framework refuse a `content-type` other than JSON.
    ///
    /// # Errors
    /// If it is over a limit, or is not what `useChat` sends.
    pub fn read(&self, body: &[u8]) -> Result<ChatRequest, ChatError> {
        self.settings.read(body)
    }

    /// [Reads](Self::read) a body as it arrives, in memory that the
    /// [limit](Self::max_request_bytes) bounds. Your framework then needs no limit of its own,
    /// which a conversation with media would reach.
    ///
    /// # Errors
    /// As for `read`, or if `pieces` fails.
    pub async fn read_stream<B: AsRef<[u8]>, E>(
        &self,
        pieces: impl Stream<Item = Result<B, E>>,
    ) -> Result<ChatRequest, ChatError> {
        self.settings.read_stream(pieces).await
    }

    /// Answers the last message, or goes on with the run that the request has answers for.
    ///
    /// # Errors
    /// If there is nothing to answer, or an approval is forged, changed, late or used. Errors of
    /// the run itself are part of the stream.
    pub async fn respond(&self, request: ChatRequest, deps: D) -> Result<ChatStream, ChatError> {
        self.respond_with(request, deps, |run| run).await
    }

    /// As [`respond`](Self::respond), with options for this run, such as a model or a toolset.
    /// The request that brings an approval needs the same options as the one that asked for it.
    ///
    /// # Errors
    /// As for `respond`.
    pub async fn respond_with(
        &self,
        request: ChatRequest,
        deps: D,
        configure: impl FnOnce(Run<D, O, Turn>) -> Run<D, O, Turn>,
    ) -> Result<ChatStream, ChatError> {
        let (keys, user) = (self.keys.clone(), (self.user)(&deps));
        let envelopes = Envelopes { keys, user, conversation: request.id().into() };
        let memory = Memory { all: self.memories.clone(), envelopes };
        let Plan { history, earlier, answered, continued, chunks } =
            Plan::make(request.messages, &memory, &*self.used, &self.settings).await?;

        // A message that goes on keeps its id, or the client would show it twice.
        let new_id = continued.is_none().then(|| uuid::Uuid::new_v4().simple().to_string());
        let id = new_id.as_ref().or(continued.as_ref().and_then(|it| it.id.as_ref())).cloned();
        let mut calls = Calls::new(memory.clone(), id.unwrap_or_default());
        let mut writer = Writer::sealing(&self.settings, new_id.as_deref(), memory.envelopes);
        for chunk in chunks {
            writer.write(chunk);
        }
        let run = if let (Some(answered), Some(message)) = (&answered, &continued) {
            let subject = |part| recall::subject_of(message.id.as_deref(), part);
            let open = message.tools().filter(|part| !part.has_ended());
            calls.answer(
                answered,
                open.map(|it| ((&*it.tool_call_id).into(), subject(it))).collect(),
            );
            writer.resume(&answered.pause.snapshot, &answered.decisions);
            let snapshot = &answered.pause.snapshot;
            let whole =
                snapshot.with_earlier(|kept| history.iter().chain(&kept).cloned().collect());
            let mut run = self.agent.resume_with(deps, whole);
            for (id, decision) in answered.decisions.iter().cloned() {
                run = run.decide(id, decision);
            }
            run.cast()
        } else {
            self.agent.run_with(deps, Vec::<Content>::new()).history(history).cast()
        };

        let (outbox, stream) = Outbox::open();
        let (cancel, left) = (CancellationToken::new(), outbox.departure());
        let run = configure(run).cancel_on(cancel.clone()).on_step_end({
            let cancel = cancel.clone();
            move |_, _| {
                if left.is_cancelled() {
                    cancel.cancel();
                }
            }
        });
        let response = Response {
            writer,
            calls,
            cancel,
            holds_pause: continued.is_some_and(|message| message.pause().is_some()),
            untouched: answered.map(|answered| answered.pause),
            earlier,
            approval_timeout: self.approval_timeout,
            max_pause_bytes: self.settings.max_request_bytes / 4,
        };
        let task = response.drive(run.stream().inline(), outbox);
        tokio::spawn(task.in_current_span().with_current_subscriber());
        Ok(stream)
    }
}

impl<D, O> Clone for Chat<D, O> {
    fn clone(&self) -> Self {
        Self {
            agent: self.agent.clone(),
            user: self.user.clone(),
            keys: self.keys.clone(),
            used: self.used.clone(),
            memories: self.memories.clone(),
            approval_timeout: self.approval_timeout,
            settings: self.settings.clone(),
        }
    }
}

impl<D, O> fmt::Debug for Chat<D, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Chat").field("agent", &self.agent).finish_non_exhaustive()
    }
}
