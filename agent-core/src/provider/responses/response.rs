use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::value::RawValue;

use super::items::{Item, Lineage};
use crate::message::Usage;
use crate::model::FinishReason;
use crate::provider::wire::{Decoder, Problem, Reply, Slot, Str, TokenDetails};

const DELTAS: [&str; 5] = [
    "response.output_text.delta",
    "response.function_call_arguments.delta",
    "response.reasoning_summary_text.delta",
    "response.reasoning_text.delta",
    "response.refusal.delta",
];
const ITEM_ADDED: &str = "response.output_item.added";
const ITEM_DONE: &str = "response.output_item.done";
const GAVE_UP: &str = "the server gave up, and did not say why";
const ENDS: [&str; 4] =
    ["response.completed", "response.incomplete", "response.failed", "response.done"];

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Event<'a> {
    r#type: Str<'a>,
    output_index: Option<usize>,
    delta: Str<'a>,
    item: Option<&'a RawValue>,
    response: Option<&'a RawValue>,
    error: Option<&'a RawValue>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Response<'a> {
    id: Str<'a>,
    model: Str<'a>,
    status: Str<'a>,
    output: Option<Vec<&'a RawValue>>,
    usage: Option<Tokens>,
    incomplete_details: Option<Incomplete<'a>>,
    error: Option<&'a RawValue>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Incomplete<'a> {
    reason: Str<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Tokens {
    input_tokens: Option<u64>,
    output_tokens: Option<u64>,
    input_tokens_details: Option<TokenDetails>,
    output_tokens_details: Option<TokenDetails>,
}

impl Tokens {
    fn usage(self) -> Usage {
        let read = self.input_tokens_details.unwrap_or_default();
        let written = self.output_tokens_details.unwrap_or_default();
        Usage::new()
            .with_input_tokens(self.input_tokens.unwrap_or(0))
            .with_output_tokens(self.output_tokens.unwrap_or(0))
            .with_cache_read_tokens(read.cached_tokens.unwrap_or(0))
            .with_cache_write_tokens(read.cache_write_tokens.unwrap_or(0))
            .with_reasoning_tokens(written.reasoning_tokens.unwrap_or(0))
    }
}

#[derive(Default)]
pub(crate) struct Reader {
    /// The items that were added and are not done, by their place in the output. Their ids are no
    /// guide: some servers change them from event to event.
    open: BTreeMap<usize, Option<Slot>>,
    /// The place of the latest item, for servers that do not give places.
    latest: usize,
    /// Where the items begin that no event has mentioned.
    unseen: usize,
    /// The model did not finish some item.
    cut_off: bool,
    /// A call follows that item, so it is not merely the last one that is cut.
    went_on: bool,
    lineage: Lineage,
}

impl Decoder for Reader {
    fn document(&mut self, json: &str, reply: &mut Reply<'_>) -> Result<(), Problem> {
        self.response(json, reply)
    }

    fn event(&mut self, json: &str, reply: &mut Reply<'_>) -> Result<(), Problem> {
        let event: Event<'_> = serde_json::from_str(json)?;
        match (&*event.r#type, event.item.or(event.response)) {
            (kind, _) if DELTAS.contains(&kind) => {
                if let Some(Some(slot)) = self.open.get(&event.output_index.unwrap_or(self.latest))
                {
                    reply.append(*slot, &event.delta);
                }
            }
            (ITEM_ADDED, Some(item)) => {
                self.latest = event.output_index.unwrap_or(self.unseen);
                self.unseen = self.unseen.max(self.latest.saturating_add(1));
                self.open
                    .insert(self.latest, serde_json::from_str::<Item<'_>>(item.get())?.open(reply));
            }
            (ITEM_DONE, Some(item)) => {
                self.done(event.output_index.unwrap_or(self.latest), item, reply)?
            }
            (kind, Some(response)) if ENDS.contains(&kind) => {
                match self.response(response.get(), reply) {
                    Err(Problem::NoAnswer) => {}
                    read => read?,
                }
                if kind == "response.incomplete"
                    && matches!(reply.finish, None | Some(FinishReason::Stop))
                {
                    reply.finish = Some(reply.stopped("incomplete"));
                } else if kind == "response.failed" {
                    return Err(Problem::Reported(GAVE_UP.into()));
                }
                reply.ended = true;
            }
            (kind, _) if kind == "error" || kind.is_empty() && event.error.is_some() => {
                return Err(Problem::Reported(json.to_owned()));
            }
            _ => {}
        }
        Ok(())
    }

    fn reads(&self, kind: &str) -> bool {
        DELTAS.contains(&kind)
            || ENDS.contains(&kind)
            || [ITEM_ADDED, ITEM_DONE, "error"].contains(&kind)
    }
}

impl Reader {
    fn done(
        &mut self,
        place: usize,
        json: &RawValue,
        reply: &mut Reply<'_>,
    ) -> Result<(), Problem> {
        let item: Item<'_> = serde_json::from_str(json.get())?;
        self.unseen = self.unseen.max(place.saturating_add(1));
        self.went_on |= self.cut_off && item.is_call();
        self.cut_off |= item.is_unfinished();
        let slot = self.open.remove(&place).unwrap_or_else(|| item.open(reply));
        item.close(json, slot, &mut self.lineage, reply)
    }

    /// Reads the finished response. Of its items, only those that no event completed are new.
    fn response(&mut self, json: &str, reply: &mut Reply<'_>) -> Result<(), Problem> {
        let response: Response<'_> = serde_json::from_str(json)?;
        if response.error.is_some() {
            return Err(Problem::Reported(json.to_owned()));
        }
        reply.identify(&response.id, &response.model);
        reply.usage = response.usage.map(Tokens::usage).unwrap_or_default();
        for (place, item) in response.output.iter().flatten().enumerate() {
            if place >= self.unseen || self.open.contains_key(&place) {
                self.done(place, item, reply)?;
            }
        }
        let incomplete = response.incomplete_details.unwrap_or_default();
        reply.finish = Some(match (&*response.status, &*incomplete.reason) {
            ("failed", _) => {
                return Err(Problem::Reported(GAVE_UP.into()));
            }
            (_, "content_filter") => FinishReason::ContentFilter,
            _ if self.went_on => reply.slipped("an item is incomplete"),
            (_, "max_output_tokens" | "max_tokens") => FinishReason::Length,
            ("completed" | "", "") if self.cut_off => FinishReason::Length,
            ("completed" | "", "") => FinishReason::Stop,
            (status, "") => reply.stopped(status),
            (_, reason) => reply.stopped(reason),
        });
        response.output.map(drop).ok_or(Problem::NoAnswer)
    }
}
