//! Turning the pieces of a streamed response into events and tools' input callbacks.

use async_trait::async_trait;
use tokio::time::Instant;

use super::RawPerformer;
use super::found::{is_wrapper, resolve};
use super::ids::Ids;
use crate::model::{Delta, DeltaSink};
use crate::run::events::{Event, Notice, Sender};
use crate::run::options::Offer;
use crate::run::state::State;
use crate::tool::{CallScope, Context, RawTool, Scope, resolve_name};

pub(super) struct Deltas<'a> {
    performer: &'a RawPerformer,
    sender: &'a Sender,
    state: &'a State,
    offer: &'a Offer,
    ids: Ids<'a>,
    /// For each call begun, its tool and context if the tool watches its input.
    watchers: Vec<Option<(&'a RawTool, Context)>>,
    /// The positions of the calls of `call_tool`. Their tools are not known until they are whole.
    wrapped: Vec<usize>,
    /// Each with the position of its call, if it has one.
    unsent: Vec<(Notice, Option<usize>)>,
    first_at: Option<Instant>,
    /// The text that has gone out. It outlives a request that is cancelled.
    shown: &'a mut String,
}

/// What was seen of a response while it arrived.
#[derive(Default)]
pub(super) struct Seen {
    pub(super) calls_begun: usize,
    pub(super) first_at: Option<Instant>,
}

impl<'a> Deltas<'a> {
    pub(super) fn new(
        performer: &'a RawPerformer,
        sender: &'a Sender,
        state: &'a State,
        offer: &'a Offer,
        shown: &'a mut String,
    ) -> Self {
        let ids = Ids::new(&state.history, state.step_number());
        Self {
            performer,
            sender,
            state,
            offer,
            ids,
            watchers: Vec::new(),
            wrapped: Vec::new(),
            unsent: Vec::new(),
            first_at: None,
            shown,
        }
    }

    pub(super) fn seen(&self) -> Seen {
        Seen { calls_begun: self.calls_begun(), first_at: self.first_at }
    }

    fn calls_begun(&self) -> usize {
        self.watchers.len()
    }

    fn begin_call(&mut self, id: &str, name: &str) -> Notice {
        let call_id = self.ids.assign(&id.into());
        if is_wrapper(self.offer, &self.offer.specs, name) {
            self.wrapped.push(self.calls_begun());
        }
        let tool = match &self.offer.deferred {
            None => resolve_name(&self.offer.specs, name).ok().map(|at| self.offer.tool(at).0),
            Some(_) => {
                let ctx = self.performer.context(self.state, None);
                resolve(self.offer, &self.offer.specs, &ctx, name).ok().map(|(tool, _)| tool)
            }
        };
        let watching = tool.filter(|tool| {
            !(tool.definition.on_input_start.is_empty()
                && tool.definition.on_input_delta.is_empty())
        });
        self.watchers.push(watching.map(|tool| {
            let call = Some(CallScope::new(call_id.clone(), tool.spec().name().into()));
            (tool, self.performer.context_of(Scope { call, ..self.performer.scope(self.state) }))
        }));
        Event::ToolInputStarted { call_id, name: name.into() }
    }
}

#[async_trait]
impl DeltaSink for Deltas<'_> {
    fn push(&mut self, delta: Delta<'_>) {
        let entry = match delta {
            Delta::Text("") | Delta::Reasoning("") | Delta::CallArguments { text: "", .. } => {
                return;
            }
            Delta::Text(text) => (Event::TextDelta { text: text.into() }, None),
            Delta::Reasoning(text) => (Event::ReasoningDelta { text: text.into() }, None),
            // A response with more calls than that is refused whole.
            Delta::CallStart { .. }
                if self.calls_begun() >= self.performer.config.limits.calls_per_response =>
            {
                return;
            }
            Delta::CallStart { id, name } => {
                let call = self.calls_begun();
                (self.begin_call(id, name), Some(call))
            }
            Delta::CallArguments { call, text } => {
                let Some(call_id) = self.ids.given().get(call).cloned() else { return };
                (Event::ToolInputDelta { call_id, text: text.into() }, Some(call))
            }
        };
        self.first_at.get_or_insert_with(Instant::now);
        if !entry.1.is_some_and(|call| self.wrapped.contains(&call)) {
            self.unsent.push(entry);
        }
    }

    async fn flush(&mut self) {
        for (notice, call) in self.unsent.drain(..) {
            if let Some((tool, ctx)) = call.and_then(|call| self.watchers[call].as_ref()) {
                Box::pin(tell_tool(tool, ctx, &notice)).await;
            }
            if let Event::TextDelta { text } = &notice {
                self.shown.push_str(text);
            }
            if let Some(wait) = self.sender.send(notice) {
                wait.await;
            }
        }
    }
}

async fn tell_tool(tool: &RawTool, ctx: &Context, notice: &Notice) {
    if let Event::ToolInputDelta { text, .. } = notice {
        for callback in &tool.definition.on_input_delta {
            callback.notify(ctx, text.clone()).await;
        }
    } else {
        for callback in &tool.definition.on_input_start {
            callback.notify(ctx, ()).await;
        }
    }
}
