use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;

use super::envelope::{Envelopes, Keys};
use super::history::{self, AllowUrl};
use super::pause::Answered;
use super::used::InMemory;
use super::writer::Writer;
use super::{ChatError, ChatRequest, ChatStream, UsedApprovals};
use crate::agent::{Agent, Run};
use crate::message::{Content, Role};
use crate::run::{RunError, Sealer};
use crate::tool::ToolError;

/// Serves an agent to `useChat`. It holds no conversation, so make one and clone it freely.
///
/// The browser holds the history, and can make up any of it. So no call in the history ever runs,
/// and system messages are ignored. A run that pauses goes to the browser encrypted and signed,
/// and only its calls can be approved: once, in time, in that conversation, and as they were made.
#[must_use]
pub struct Chat<Deps = (), O = String> {
    agent: Agent<Deps, O>,
    user: Arc<dyn Fn(&Deps) -> String + Send + Sync>,
    pub(super) options: Arc<Options>,
}

type Show<E> = Arc<dyn Fn(&E) -> Option<String> + Send + Sync>;

#[derive(Clone)]
pub(super) struct Options {
    keys: Keys,
    used: Arc<dyn UsedApprovals>,
    allow_url: Arc<AllowUrl>,
    max_request_parts: usize,
    pub(super) max_request_bytes: usize,
    pub(super) approval_timeout: Duration,
    pub(super) tool_errors: Show<ToolError>,
    pub(super) run_errors: Show<RunError>,
}

/// Marks a [`Run`] that answers a [`ChatRequest`], whether it begins or goes on.
#[derive(Debug)]
pub enum Turn {}

impl<D: Send + Sync + 'static, O: Serialize + Send + 'static> Chat<D, O> {
    /// Serves `agent` from one process, with a random key. Approvals that are open when the
    /// process ends can no longer be given.
    pub fn new(agent: Agent<D, O>) -> Self {
        let options = Options {
            keys: Keys::random(),
            used: Arc::new(InMemory::default()),
            allow_url: Arc::new(|_| false),
            max_request_parts: 20_000,
            max_request_bytes: 8 << 20,
            approval_timeout: Duration::from_secs(60 * 60),
            tool_errors: Arc::new(|_| None),
            run_errors: Arc::new(|_| None),
        };
        Self { agent, user: Arc::new(|_| String::new()), options: Arc::new(options) }
    }

    fn set(mut self, set: impl FnOnce(&mut Options)) -> Self {
        set(Arc::make_mut(&mut self.options));
        self
    }

    /// Binds approvals to the user that `id` names, so that nobody else can give them.
    pub fn user(self, id: impl Fn(&D) -> String + Send + Sync + 'static) -> Self {
        Self { user: Arc::new(id), ..self }
    }

    /// Lets approvals outlast a restart, and reach any process that has the same key and record.
    ///
    /// The two go together: with a shared key alone, each process would take an approval once.
    pub fn across_processes(self, sealer: &Sealer, used: impl UsedApprovals) -> Self {
        self.set(|options| (options.keys, options.used) = (Keys::of(sealer), Arc::new(used)))
    }

    /// Limits how long a paused run waits for approvals and for the results of the browser's
    /// tools. The default is an hour.
    pub fn approval_timeout(self, limit: Duration) -> Self {
        self.set(|options| options.approval_timeout = limit)
    }

    /// Limits the size of a request, which holds the whole conversation. The default is 8 MiB.
    pub fn max_request_bytes(self, limit: usize) -> Self {
        self.set(|options| options.max_request_bytes = limit)
    }

    /// Limits the messages and their parts in a request. The default is 20,000 in all.
    pub fn max_request_parts(self, limit: usize) -> Self {
        self.set(|options| options.max_request_parts = limit)
    }

    /// Takes attachments at the URLs that `allow` accepts. By default only `data:` URLs are taken,
    /// because the provider would fetch any other on the client's word, with your account.
    pub fn allow_file_urls(self, allow: impl Fn(&str) -> bool + Send + Sync + 'static) -> Self {
        self.set(|options| options.allow_url = Arc::new(or_default(allow)))
    }

    /// Sets what the browser is shown of a call's error. For `None`, and by default, it is shown
    /// "An error occurred.". The model is told the error either way.
    pub fn show_tool_errors(
        self,
        show: impl Fn(&ToolError) -> Option<String> + Send + Sync + 'static,
    ) -> Self {
        self.set(|options| options.tool_errors = Arc::new(or_default(show)))
    }

    /// The same for an error that ends a run. It is logged either way.
    pub fn show_run_errors(
        self,
        show: impl Fn(&RunError) -> Option<String> + Send + Sync + 'static,
    ) -> Self {
        self.set(|options| options.run_errors = Arc::new(or_default(show)))
    }

    /// Reads the body of a request. Have your framework stop receiving at the same
    /// [limit](Self::max_request_bytes), and refuse a `content-type` other than JSON.
    ///
    /// # Errors
    /// If it is over a limit, or is not what `useChat` sends.
    pub fn read(&self, body: &[u8]) -> Result<ChatRequest, ChatError> {
        if body.len() > self.options.max_request_bytes {
            return Err(ChatError::too_large("max_request_bytes", self.options.max_request_bytes));
        }
        ChatRequest::parse(body, self.options.max_request_parts)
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
        let options = &self.options;
        let (keys, user) = (options.keys.clone(), (self.user)(&deps));
        let envelopes = Envelopes { keys, user, conversation: request.id().into() };
        let mut history = history::convert(&request.earlier, &envelopes, &*options.allow_url)?;
        let (earlier, continued) = (history.len(), request.continued.unwrap_or_default());

        let answered = Answered::read(&continued, &history, &envelopes)?;
        let run = match &answered {
            Some(answered) => {
                answered.claim(&*options.used).await?;
                let run = self.agent.resume_with(deps, answered.snapshot.clone());
                let decisions = answered.decisions.iter().cloned();
                decisions.fold(run, |run, (id, decision)| run.decide(id, decision)).cast()
            }
            None => {
                history::add_steps(&mut history, &continued, &envelopes);
                if history.last().is_none_or(|last| last.role() == Role::Assistant) {
                    return Err(ChatError::malformed("it holds no message to answer"));
                }
                self.agent.run_with(deps, Vec::<Content>::new()).history(history).cast()
            }
        };
        let mut writer = Writer::new(options.clone(), envelopes, earlier);
        answered.iter().for_each(|answered| writer.resume(answered));
        Ok(ChatStream::new(configure(run).stream(), writer))
    }
}

/// Makes a function that panics fail closed.
fn or_default<I: ?Sized, T: Default>(function: impl Fn(&I) -> T) -> impl Fn(&I) -> T {
    move |input| catch_unwind(AssertUnwindSafe(|| function(input))).unwrap_or_default()
}

impl<D, O> Clone for Chat<D, O> {
    fn clone(&self) -> Self {
        Self { agent: self.agent.clone(), user: self.user.clone(), options: self.options.clone() }
    }
}

impl<D, O> fmt::Debug for Chat<D, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Chat").field("agent", &self.agent).finish_non_exhaustive()
    }
}
