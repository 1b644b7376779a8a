use std::convert::Infallible;

use serde::Serialize;
use serde_json::Value;

use crate::message::{CallId, Message, Usage};
use crate::run::outcome::Outcome;
use crate::run::state::{CallRecord, Compacted, ID_SEPARATOR, Step};
use crate::tool::ToolOutput;

/// Declares the events once for the enum and once for the conversion between its output types.
macro_rules! events {
    ($($(#[$doc:meta])* $variant:ident { $($(#[$field_doc:meta])* $field:ident: $type:ty,)* })*) => {
        /// Something that happened in a streamed run.
        ///
        /// Events serialize as objects with a `type`. They are the caller's view, with original
        /// errors and snapshots in them, so choose what you forward to a client.
        #[derive(Debug, Clone, Serialize)]
        #[serde(tag = "type", rename_all = "snake_case")]
        #[non_exhaustive]
        pub enum Event<O = String> {
            $(
                $(#[$doc])*
                #[non_exhaustive]
                $variant { $($(#[$field_doc])* $field: $type,)* },
            )*
            /// Something happened in the run of an [agent that is a tool](crate::Agent::as_tool).
            #[non_exhaustive]
            Inner {
                /// The call of that agent. If that is itself inside another, it is `outer/inner`.
                call_id: CallId,
                /// What happened, with the ids of that run. It is never `Inner` or `RunEnded`.
                event: Box<Event<O>>,
            },
            /// The run ended. This is the last event, unless an error takes its place.
            #[non_exhaustive]
            RunEnded {
                /// How.
                outcome: Outcome<O>,
            },
        }

        impl Notice {
            pub(in crate::run) fn into_event<O>(self) -> Event<O> {
                match self {
                    $(Self::$variant { $($field,)* } => Event::$variant { $($field,)* },)*
                    Self::Inner { call_id, event } => {
                        Event::Inner { call_id, event: Box::new(event.into_event()) }
                    }
                    Self::RunEnded { outcome } => {
                        Event::RunEnded { outcome: outcome.map(|never| match never {}) }
                    }
                }
            }
        }
    };
}

events! {
    /// A message that was [sent](crate::run::Inbox) to the run joins the conversation.
    MessageDelivered {
        /// The message.
        message: Message,
    }
    /// A model request begins.
    StepStarted {
        /// The step's number, from 1.
        number: usize,
    }
    /// The conversation was [compacted](crate::context::Compaction), to make room for the request.
    Compacted {
        /// The estimated size of the request before.
        tokens_before: u64,
        /// And after.
        tokens_after: u64,
        /// The new summary; `None` if clearing results was enough.
        summary: Option<String>,
        /// What writing it consumed.
        usage: Usage,
    }
    /// The model wrote more text.
    TextDelta {
        /// The new text.
        text: String,
    }
    /// The model wrote more reasoning.
    ReasoningDelta {
        /// The new text.
        text: String,
    }
    /// The model began a call.
    ToolInputStarted {
        /// The call.
        call_id: CallId,
        /// The tool's name, as the model wrote it.
        name: String,
    }
    /// The model wrote more of a call's arguments.
    ToolInputDelta {
        /// The call.
        call_id: CallId,
        /// The new text, not yet checked.
        text: String,
    }
    /// A call is complete and has passed its schema. One that has not gets only `ToolEnded`.
    ToolCalled {
        /// The call.
        call: CallRecord,
    }
    /// A rule asks for a decision.
    ApprovalRequested {
        /// The call.
        call: CallRecord,
    }
    /// A rule or the caller decided: see [`CallRecord::approval`].
    ApprovalDecided {
        /// The call.
        call: CallRecord,
    }
    /// A call began to execute.
    ToolStarted {
        /// The call.
        call: CallRecord,
    }
    /// A tool reported a result so far.
    ToolPreliminary {
        /// The call.
        call_id: CallId,
        /// The result so far.
        output: ToolOutput,
    }
    /// A tool or a hook [emitted](crate::tool::RunContext::emit) data.
    Data {
        /// The call, if it came from one.
        call_id: Option<CallId>,
        /// What kind of data it is.
        name: String,
        /// The data.
        data: Value,
    }
    /// A call has its result or error, whether it ran or not.
    ToolEnded {
        /// The call.
        call: CallRecord,
    }
    /// All calls of a step are answered.
    StepEnded {
        /// The step.
        step: Step,
    }
}

impl<O> From<Outcome<O>> for Event<O> {
    fn from(outcome: Outcome<O>) -> Self {
        Self::RunEnded { outcome }
    }
}

impl<O> Event<O> {
    pub(in crate::run) fn compacted(compacted: &Compacted) -> Self {
        let Compacted { tokens_before, tokens_after, summary, usage, .. } = compacted.clone();
        Self::Compacted { tokens_before, tokens_after, summary, usage }
    }

    /// The record of the call that the event is about, if it holds one. For an inner run's event,
    /// that is the inner call.
    pub fn call(&self) -> Option<&CallRecord> {
        match self {
            Self::ToolCalled { call }
            | Self::ApprovalRequested { call }
            | Self::ApprovalDecided { call }
            | Self::ToolStarted { call }
            | Self::ToolEnded { call } => Some(call),
            Self::Inner { event, .. } => event.call(),
            _ => None,
        }
    }
}

/// An event on its way to the stream, which alone knows the output type.
pub(in crate::run) type Notice = Event<Infallible>;

impl Notice {
    /// This event of the run inside `call`, as the run around it tells it.
    pub(in crate::run) fn inside(self, call: &CallId) -> Self {
        match self {
            Self::Inner { call_id, event } => {
                Self::Inner { call_id: format!("{call}{ID_SEPARATOR}{call_id}").into(), event }
            }
            own => Self::Inner { call_id: call.clone(), event: Box::new(own) },
        }
    }
}
