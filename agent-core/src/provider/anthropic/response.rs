use std::collections::BTreeMap;

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;
use serde_json::value::RawValue;

use super::blocks::Open;
use super::tokens::{Tally, Tokens};
use crate::model::{FinishReason, ModelErrorKind};
use crate::provider::wire::{Decoder, ITEM, Loose, Place, Problem, Reply, Slot, Str};

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Event<'a> {
    r#type: Str<'a>,
    index: u64,
    incomplete: Option<bool>,
    delta: Option<Change<'a>>,
    content_block: Option<&'a RawValue>,
    message: Option<&'a RawValue>,
    usage: Option<Box<Tokens>>,
    error: Option<&'a RawValue>,
}

/// More of a block, or the end of the message.
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
pub(super) struct Change<'a> {
    pub(super) r#type: Str<'a>,
    #[serde(alias = "thinking", alias = "partial_json", alias = "signature")]
    pub(super) text: Loose<'a>,
    pub(super) citation: Option<Box<Value>>,
    stop_reason: Str<'a>,
    stop_sequence: Option<&'a RawValue>,
    stop_details: Option<&'a RawValue>,
    container: Option<&'a RawValue>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Message<'a> {
    id: Str<'a>,
    model: Str<'a>,
    content: Option<Vec<&'a RawValue>>,
    incomplete_content: Option<IgnoredAny>,
    usage: Option<Tokens>,
    error: Option<&'a RawValue>,
    stop_reason: Str<'a>,
    stop_sequence: Option<&'a RawValue>,
    stop_details: Option<&'a RawValue>,
    container: Option<&'a RawValue>,
}

#[derive(Default)]
pub(crate) struct Reader {
    open: BTreeMap<u64, Open>,
    /// Held back until `message_stop`, without which the response is incomplete.
    finish: Option<FinishReason>,
    tally: Tally,
    calls: Vec<Slot>,
    /// How many of the calls came before another model took over.
    calls_before_fallback: usize,
    /// Whether the server tells of incomplete blocks. It then takes no results for those calls.
    tells_of_incomplete: bool,
}

impl Decoder for Reader {
    fn document(&mut self, json: &str, reply: &mut Reply<'_>) -> Result<(), Problem> {
        self.message(json, reply)?;
        reply.finish = self.finish;
        Ok(())
    }

    fn event(&mut self, json: &str, reply: &mut Reply<'_>) -> Result<(), Problem> {
        let event: Event<'_> = serde_json::from_str(json)?;
        match (&*event.r#type, &event.delta, event.content_block.or(event.message)) {
            ("content_block_delta", Some(change), _) => {
                if let Some(open) = self.open.get_mut(&event.index) {
                    open.grow(change, json, reply);
                }
            }
            ("content_block_start", _, Some(block)) => {
                if let Some(open) = self.start(block, reply)?
                    && let Some(replaced) = self.open.insert(event.index, open)
                {
                    replaced.stop(reply);
                }
            }
            ("content_block_stop", ..) => {
                self.tells_of_incomplete |= event.incomplete.is_some();
                match self.open.remove(&event.index) {
                    Some(open) if event.incomplete == Some(true) => reply.discard(open.slot),
                    Some(open) => open.stop(reply),
                    None => {}
                }
            }
            ("message_start", _, Some(message)) => match self.message(message.get(), reply) {
                Err(Problem::NoAnswer) => {}
                started => started?,
            },
            ("message_delta", Some(end), _) => {
                if let Some(tokens) = &event.usage {
                    reply.usage = self.tally.update(tokens);
                }
                self.end(
                    &end.stop_reason,
                    [end.stop_sequence, end.stop_details, end.container],
                    reply,
                );
            }
            ("message_stop", ..) => (reply.finish, reply.ended) = (self.finish, true),
            (kind, ..) if kind == "error" || event.error.is_some() => {
                return Err(Problem::Reported(json.to_owned()));
            }
            _ => {}
        }
        Ok(())
    }

    fn unparsed(&self) -> &'static [Place] {
        &[
            &["content", ITEM, "input"],
            &["content_block", "input"],
            &["message", "content", ITEM, "input"],
        ]
    }

    fn reads(&self, event_type: &str) -> bool {
        matches!(
            event_type,
            "error"
                | "message_start"
                | "message_delta"
                | "content_block_start"
                | "content_block_delta"
                | "content_block_stop"
        )
    }

    fn finish(&mut self, reply: &mut Reply<'_>) {
        std::mem::take(&mut self.open).into_values().for_each(|open| open.stop(reply));
        if self.tells_of_incomplete {
            self.calls[..self.calls_before_fallback].iter().for_each(|call| reply.discard(*call));
        }
    }
}

impl Reader {
    fn message(&mut self, json: &str, reply: &mut Reply<'_>) -> Result<(), Problem> {
        let message: Message<'_> = serde_json::from_str(json)?;
        if message.error.is_some() {
            return Err(Problem::Reported(json.to_owned()));
        }
        reply.identify(&message.id, &message.model);
        if let Some(tokens) = &message.usage {
            reply.usage = self.tally.update(tokens);
        }
        self.tells_of_incomplete |= message.incomplete_content.is_some();
        for block in message.content.iter().flatten() {
            if let Some(open) = self.start(block, reply)? {
                open.stop(reply);
            }
        }
        let details = [message.stop_sequence, message.stop_details, message.container];
        self.end(&message.stop_reason, details, reply);
        message.content.map(drop).ok_or(Problem::NoAnswer)
    }

    fn start(&mut self, block: &RawValue, reply: &mut Reply<'_>) -> Result<Option<Open>, Problem> {
        let open = Open::start(block, reply)?;
        match &open {
            Some(open) if open.is_call() => self.calls.push(open.slot),
            Some(open) if open.is_fallback() => self.calls_before_fallback = self.calls.len(),
            _ => {}
        }
        Ok(open)
    }

    fn end(&mut self, reason: &str, details: [Option<&RawValue>; 3], reply: &mut Reply<'_>) {
        for (key, value) in ["stop_sequence", "stop_details", "container"].into_iter().zip(details)
        {
            reply.note(key, value);
        }
        reply.promised_calls |= reason == "tool_use";
        self.finish = Some(match reason {
            "" => return,
            "end_turn" | "tool_use" | "stop_sequence" => FinishReason::Stop,
            "max_tokens" => FinishReason::Length,
            "model_context_window_exceeded" => reply.out_of_context(),
            "refusal" => FinishReason::ContentFilter,
            "pause_turn" | "compaction" => FinishReason::Unfinished,
            "schema_enforcement_failed" => reply.slipped(reason),
            "server_timeout" => reply.failed(ModelErrorKind::InvalidResponse, reason),
            _ => reply.stopped(reason),
        });
    }
}
