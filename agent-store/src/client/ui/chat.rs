use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use agent_core::run::{PendingCall, RunError, Snapshot};
use agent_core::tool::ToolError;
use agent_core::ui::backend::{Intent, Settings};
use agent_core::ui::{ChatError, ChatErrorKind, ChatRequest, ChatStream};
use serde::Serialize;
use serde_json::value::to_raw_value;
use serde_json::{Value, json};

use super::answer::View;
use super::requests::{MAX_ID_BYTES, Request, busy, ended, handle, refusal};
use super::thread::Thread;
use crate::client::{Conversation, Runs};
use crate::error::Error;
use crate::tables::text::check_name;

/// How often a request looks at a chat that others keep changing.
const ATTEMPTS: usize = 8;

/// Serves stored runs to `useChat` of `ai` 7. The server holds each conversation, and takes only
/// the last message from a request. Every method works in any process.
///
/// Each takes the `user` from your own sign-in. A chat's id means nothing to any other user.
///
/// ```
/// use agent_core::prelude::*;
/// use agent_core::testing::ScriptedModel;
/// use agent_store::ui::Chat;
/// use agent_store::{Runs, Store};
///
/// # #[tokio::main] async fn main() -> anyhow::Result<()> {
/// let agent = Agent::builder(ScriptedModel::new().reply("Hello.")).build()?;
/// let store = Store::open("sqlite::memory:").await?;
/// let chat = Chat::new(Runs::new(store, "support", agent, |()| async { anyhow::Ok(()) }));
///
/// let body = br#"{"id":"a","message":{"role":"user","parts":[{"type":"text","text":"Hi"}]}}"#;
/// let mut stream = chat.respond(chat.read(body)?, "user:7", &()).await?;
/// while let Some(text) = stream.next().await {
///     print!("{text}"); // The body of a response with `ChatStream::HEADERS`.
/// }
/// assert_eq!(chat.load("user:7", "a").await?.len(), 2);
/// assert!(chat.load("user:8", "a").await?.is_empty());
/// # Ok(()) }
/// ```
#[must_use]
pub struct Chat<I = (), O = String> {
    runs: Runs<I, O>,
    view: View,
}

impl<I, O> Chat<I, O> {
    /// Serves the agent of `runs`.
    pub fn new(runs: Runs<I, O>) -> Self {
        Self {
            runs,
            view: View { settings: Settings::default(), user_decides: Arc::new(|_| true) },
        }
    }

    fn set(mut self, set: impl FnOnce(Settings) -> Settings) -> Self {
        self.view.settings = set(self.view.settings);
        self
    }

    /// Sets which waiting calls the user may answer; by default, all. The others wait for a
    /// [reviewer](Runs::waiting), and the browser is not told their reasons.
    pub fn user_decides(
        mut self,
        may: impl Fn(&PendingCall) -> bool + Send + Sync + 'static,
    ) -> Self {
        let closed_on_panic =
            move |call: &PendingCall| catch_unwind(AssertUnwindSafe(|| may(call))).unwrap_or(false);
        self.view.user_decides = Arc::new(closed_on_panic);
        self
    }

    /// As [`agent_core::ui::Chat::max_request_bytes`].
    pub fn max_request_bytes(self, limit: usize) -> Self {
        self.set(|settings| settings.max_request_bytes(limit))
    }

    /// As [`agent_core::ui::Chat::allow_file_urls`].
    pub fn allow_file_urls(self, allow: impl Fn(&str) -> bool + Send + Sync + 'static) -> Self {
        self.set(|settings| settings.allow_file_urls(allow))
    }

    /// As [`agent_core::ui::Chat::show_tool_errors`].
    pub fn show_tool_errors(
        self,
        show: impl Fn(&ToolError) -> Option<String> + Send + Sync + 'static,
    ) -> Self {
        self.set(|settings| settings.show_tool_errors(show))
    }

    /// As [`agent_core::ui::Chat::show_run_errors`]. It is called each time the answer is shown.
    pub fn show_run_errors(
        self,
        show: impl Fn(&RunError) -> Option<String> + Send + Sync + 'static,
    ) -> Self {
        self.set(|settings| settings.show_run_errors(show))
    }

    /// As [`agent_core::ui::Chat::message_metadata`].
    pub fn message_metadata(
        self,
        describe: impl Fn(&Snapshot) -> Value + Send + Sync + 'static,
    ) -> Self {
        self.set(|settings| settings.message_metadata(describe))
    }

    /// Reads the body of a request, which has its last message as `message` or among `messages`.
    ///
    /// # Errors
    /// If it is over the limit, or is not what `useChat` sends.
    pub fn read(&self, body: &[u8]) -> Result<ChatRequest, ChatError> {
        self.view.settings.read(body)
    }

    /// Receives a request from axum 0.8, and [reads](Self::read) it.
    ///
    /// # Errors
    /// If it is not declared as JSON, or as for `read`.
    #[cfg(feature = "axum")]
    pub async fn receive(
        &self,
        request: axum_core::extract::Request,
    ) -> Result<ChatRequest, ChatError> {
        self.view.settings.receive(request).await
    }

    /// Answers a new or edited message, answers one again, or takes the user's decisions. A new
    /// run's deps are made from `input`. The run goes on whatever becomes of the stream.
    ///
    /// A request that is sent twice takes effect once, and both get the answer. Only a
    /// regeneration that comes after the first has paused or finished counts as another.
    ///
    /// # Errors
    /// If the request is malformed or out of date, another answer is under way, or the store fails.
    pub async fn respond(
        &self,
        request: ChatRequest,
        user: &str,
        input: &I,
    ) -> Result<ChatStream, ChatError>
    where
        I: Serialize,
    {
        let (client, view) = (&self.runs.client, &self.view);
        let intent = Intent::of(&request, &view.settings)?;
        let input = to_raw_value(input).map_err(|error| {
            refusal(Error::payload(format!("the input has no JSON form: {error}")))
        })?;
        for _ in 0..ATTEMPTS {
            let thread = self.thread(user, request.id()).await?;
            let asked = Request { client, view, user, input: &input, thread };
            let (exchange, steps_shown) = match &intent {
                Intent::Say { id, content, replaces, .. } => {
                    (asked.say(id.as_deref(), content, *replaces).await?, 0)
                }
                Intent::Regenerate { id, .. } => (asked.regenerate(id.as_deref()).await?, 0),
                Intent::GoOn { id, steps_shown, approvals, results, .. } => {
                    (asked.go_on(id.as_deref(), approvals, results).await?, *steps_shown)
                }
                _ => {
                    let text = "This server does not support that request.";
                    return Err(ChatError::new(ChatErrorKind::Malformed, text));
                }
            };
            if let Some(exchange) = exchange {
                return Ok(view.stream(&exchange, steps_shown));
            }
        }
        Err(busy())
    }

    /// The chat's `UIMessage`s as they stand, for `useChat` to begin with. A new chat has none.
    ///
    /// # Errors
    /// If the id is too long, or the store fails. So do the methods below.
    pub async fn load(&self, user: &str, id: &str) -> Result<Vec<Value>, ChatError> {
        self.view.messages(&self.thread(user, id).await?.exchanges).await.map_err(refusal)
    }

    /// For `resumeStream`: the last answer from its beginning, until it pauses or ends. One that has
    /// ended is given too, since the browser may have missed its end. Answer `None` with 204.
    pub async fn resume(&self, user: &str, id: &str) -> Result<Option<ChatStream>, ChatError> {
        Ok(self.thread(user, id).await?.exchanges.last().map(|last| self.view.stream(last, 0)))
    }

    /// Cancels the answer that is under way or paused, and waits for its end. A call that is
    /// running is cancelled too, and its outcome is then unknown.
    pub async fn stop(&self, user: &str, id: &str) -> Result<(), ChatError> {
        let thread = self.thread(user, id).await?;
        let Some(last) = thread.exchanges.last() else { return Ok(()) };
        handle(last).cancel().await.map_err(refusal)?;
        ended(last).await
    }

    /// A short text that changes when an answer begins, pauses, is decided or ends. It is cheap, so
    /// a page can poll it to learn what other tabs and reviewers do.
    pub async fn revision(&self, user: &str, id: &str) -> Result<String, ChatError> {
        let thread = self.thread(user, id).await?;
        let Some(last) = thread.exchanges.last() else { return Ok(String::new()) };
        let read = last.run.read(async |_, row| Ok((row.revision, row.stage.name())));
        let (revision, stage) = read.await.map_err(refusal)?;
        Ok(format!("{}.{revision}.{stage}", last.answer_id))
    }

    /// The stored conversation behind a chat, to list its runs or to delete it.
    pub fn conversation(&self, user: &str, id: &str) -> Conversation {
        self.runs.conversation(conversation_id(user, id))
    }

    async fn thread(&self, user: &str, id: &str) -> Result<Thread, ChatError> {
        let conversation = conversation_id(user, id);
        if id.is_empty() || id.len() > MAX_ID_BYTES || check_name("", &conversation).is_err() {
            let text = format!(
                "A chat's `id` must have 1 to {MAX_ID_BYTES} bytes, and under 500 with the user's."
            );
            return Err(ChatError::new(ChatErrorKind::Malformed, text));
        }
        Thread::read(&self.runs.client, conversation).await.map_err(refusal)
    }
}

/// As JSON, no two pairs read the same.
fn conversation_id(user: &str, id: &str) -> String {
    json!([user, id]).to_string()
}

impl<I, O> Clone for Chat<I, O> {
    fn clone(&self) -> Self {
        Self { runs: self.runs.clone(), view: self.view.clone() }
    }
}

impl<I, O> fmt::Debug for Chat<I, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Chat").field("runs", &self.runs).finish_non_exhaustive()
    }
}
