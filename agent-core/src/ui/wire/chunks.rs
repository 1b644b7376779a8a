//! Chunks as text, and the steps and blocks that they are grouped in.

use std::fmt::{Display, Write as _};

use serde_json::{Value, json};

use crate::message::CallId;
use crate::ui::parts::NOTICE_PART;

#[derive(Default)]
pub(super) struct Chunks {
    pub(super) text: String,
    /// Nothing is written until this many more steps have begun: the browser has those before.
    pub(super) steps_to_skip: usize,
    /// `text` or `reasoning`, while one is being written.
    block: Option<&'static str>,
    blocks: usize,
    in_step: bool,
}

impl Chunks {
    pub(super) fn write(&mut self, chunk: impl Display) {
        if self.steps_to_skip == 0 {
            let _ = write!(self.text, "data: {chunk}\n\n");
        }
    }

    pub(super) fn write_call(&mut self, kind: &str, id: &CallId, fields: Value) {
        self.write(call_chunk(kind, id, fields));
    }

    pub(super) fn notice(&mut self, kind: &str, text: &str) {
        self.write(json!({ "type": NOTICE_PART, "data": { "kind": kind, "text": text } }));
    }

    pub(super) fn start_step(&mut self) {
        self.finish_step();
        self.in_step = true;
        if self.steps_to_skip == 0 {
            return self.write(json!({ "type": "start-step" }));
        }
        // The browser may have any part of its last step, so that one is written anew.
        self.steps_to_skip -= 1;
        self.reset_step();
    }

    pub(super) fn reset_step(&mut self) {
        self.block = None;
        self.write(json!({ "type": "reset-step" }));
    }

    pub(super) fn finish_step(&mut self) {
        self.end_block();
        if std::mem::take(&mut self.in_step) {
            self.write(json!({ "type": "finish-step" }));
        }
    }

    pub(super) fn delta(&mut self, kind: &'static str, text: &str) {
        if self.block != Some(kind) {
            self.end_block();
            (self.block, self.blocks) = (Some(kind), self.blocks + 1);
            self.write(json!({ "type": format!("{kind}-start"), "id": self.blocks.to_string() }));
        }
        let id = self.blocks.to_string();
        self.write(json!({ "type": format!("{kind}-delta"), "id": id, "delta": text }));
    }

    pub(super) fn end_block(&mut self) {
        if let Some(kind) = self.block.take() {
            self.write(json!({ "type": format!("{kind}-end"), "id": self.blocks.to_string() }));
        }
    }

    /// Writes the last chunks, whatever steps the browser claimed to have.
    pub(super) fn close(&mut self, last: impl IntoIterator<Item = Value>) {
        self.finish_step();
        self.steps_to_skip = 0;
        for chunk in last {
            self.write(chunk);
        }
        self.write("[DONE]");
    }
}

/// Fields that are null are left out, but for those where null is a value.
pub(super) fn call_chunk(kind: &str, id: &CallId, fields: Value) -> Value {
    let mut chunk = json!({ "type": kind, "toolCallId": id });
    let Value::Object(fields) = fields else { return chunk };
    for (name, value) in fields {
        if !value.is_null() || matches!(&*name, "input" | "output") {
            chunk[name] = value;
        }
    }
    chunk
}
