//! The protocol alone, for a back end that holds conversations itself, as `agent-store` does. An
//! application does not need this.
//!
//! ```
//! use agent_core::prelude::*;
//! use agent_core::ui::backend::{Intent, Settings, Writer};
//! # use agent_core::testing::ScriptedModel;
//!
//! # #[tokio::main] async fn main() -> anyhow::Result<()> {
//! # let agent = Agent::builder(ScriptedModel::new().reply("Hello.")).build()?;
//! let settings = Settings::default();
//! let body = br#"{"id":"a","message":{"role":"user","parts":[{"type":"text","text":"Hi"}]}}"#;
//! let Intent::Say { content, .. } = Intent::of(&settings.read(body)?, &settings)? else { panic!() };
//!
//! let (mut events, mut writer) = (agent.run(content).stream(), Writer::new(&settings, "m1", 0));
//! while let Some(event) = events.next().await {
//!     writer.event(&event?);
//! }
//! assert_eq!(writer.into_message()["parts"][1]["text"], "Hello.");
//! # Ok(()) }
//! ```

use serde_json::{Value, json};

use super::error::ChatError;
pub use super::media::fit_media;
use super::parts::{ToolPart, ToolState, UiPart};
use super::request::ChatRequest;
pub use super::settings::Settings;
pub use super::stream::Outbox;
pub use super::wire::{Question, Writer};
use super::{history, results};
use crate::message::{CallId, Content};
use crate::run::Decision;

/// What a request asks for, by its last message alone.
#[derive(Debug)]
#[non_exhaustive]
pub enum Intent {
    /// An answer to the user's message.
    #[non_exhaustive]
    Say {
        /// The client's id for it.
        id: Option<String>,
        /// What it says.
        content: Vec<Content>,
        /// It may take the place of the message that has this id.
        replaces: bool,
    },
    /// Another answer in place of one that was given.
    #[non_exhaustive]
    Regenerate {
        /// The id of that answer or of the message before it; `None` for the last.
        id: Option<String>,
    },
    /// The rest of an answer.
    #[non_exhaustive]
    GoOn {
        /// The id of its message.
        id: Option<String>,
        /// For [`Writer::new`].
        steps_shown: usize,
        /// Approvals and denials, each with the id of its [`Question`].
        approvals: Vec<(String, Decision)>,
        /// What the browser shows as the results of calls. Take only those of external tools.
        results: Vec<(CallId, Decision)>,
    },
}

impl Intent {
    /// Reads `request`.
    ///
    /// # Errors
    /// If it has nothing to answer, or an attachment that cannot be taken.
    pub fn of(request: &ChatRequest, settings: &Settings) -> Result<Self, ChatError> {
        let (last, target) = (request.messages.last(), &request.target);
        if request.regenerates {
            let before = last.filter(|last| last.is_users).and_then(|last| last.id.clone());
            return Ok(Self::Regenerate { id: before.or(target.clone()) });
        }
        let nothing = || ChatError::malformed("it holds no message to answer");
        let last = last.ok_or_else(nothing)?;
        if target.is_some() && last.id.is_some() && *target != last.id {
            return Err(ChatError::invalid_approval("the conversation has moved on since"));
        }
        if last.is_users {
            let content = history::prompt(&last.parts, true, settings)?;
            if content.is_empty() {
                return Err(nothing());
            }
            return Ok(Self::Say { id: last.id.clone(), content, replaces: target.is_some() });
        }
        let result =
            |part: &ToolPart| Some(((&*part.tool_call_id).into(), results::supplied(part)?));
        Ok(Self::GoOn {
            id: last.id.clone(),
            steps_shown: last.parts.iter().filter(|it| matches!(it, UiPart::StepStart)).count(),
            approvals: last.tools().filter_map(approval).collect(),
            results: last.tools().filter_map(result).collect(),
        })
    }
}

fn approval(part: &ToolPart) -> Option<(String, Decision)> {
    let answer = part.approval.as_ref().filter(|_| part.state == ToolState::ApprovalResponded)?;
    let decision =
        if answer.approved? { Decision::Approve } else { Decision::Deny(answer.reason.clone()) };
    Some((answer.id.clone(), decision))
}

/// The `UIMessage` in which a user said `content`.
pub fn user_message(id: &str, content: &[Content]) -> Value {
    let part = |piece: &Content| match piece {
        Content::Json(json) => json!({ "type": "text", "text": json.as_str() }),
        piece => results::piece(piece),
    };
    json!({ "id": id, "role": "user", "parts": Vec::from_iter(content.iter().map(part)) })
}
