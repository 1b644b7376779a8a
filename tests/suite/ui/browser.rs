//! The least of a `useChat` client: it folds chunks into messages, and posts them back.

use agent_core::ui::{Chat, ChatError};
use serde::Serialize;
use serde_json::{Value, json};

use crate::support::Log;

#[derive(Clone)]
pub struct Browser {
    pub id: &'static str,
    pub messages: Vec<Value>,
    /// Those of the last response.
    pub chunks: Vec<Value>,
    pub log: Log,
}

pub fn user(text: &str) -> Value {
    json!({ "role": "user", "parts": [{ "type": "text", "text": text }] })
}

impl Browser {
    pub fn new() -> Self {
        Self { id: "chat-1", messages: Vec::new(), chunks: Vec::new(), log: Log::default() }
    }

    pub fn body(&self) -> Vec<u8> {
        json!({ "id": self.id, "messages": self.messages }).to_string().into()
    }

    pub async fn say<O: Serialize + Send + 'static>(&mut self, chat: &Chat<Log, O>, text: &str) {
        self.messages.push(user(text));
        self.post(chat).await.unwrap();
    }

    pub async fn post<O: Serialize + Send + 'static>(
        &mut self,
        chat: &Chat<Log, O>,
    ) -> Result<(), ChatError> {
        let mut stream = chat.respond(chat.read(&self.body())?, self.log.clone()).await?;
        let mut text = String::new();
        while let Some(piece) = stream.next().await {
            text += &piece;
        }
        self.receive(&text);
        Ok(())
    }

    pub fn receive(&mut self, text: &str) {
        let events = text.strip_suffix("data: [DONE]\n\n").unwrap().split_terminator("\n\n");
        let data = events.filter_map(|event| event.strip_prefix("data: "));
        self.chunks = data.map(|data| serde_json::from_str(data).unwrap()).collect();
        if self.messages.last().unwrap()["role"] != "assistant" {
            self.messages.push(json!({ "role": "assistant", "parts": [] }));
        }
        self.chunks.clone().iter().for_each(|chunk| self.apply(chunk));
    }

    pub fn parts(&mut self) -> &mut Vec<Value> {
        self.messages.last_mut().unwrap()["parts"].as_array_mut().unwrap()
    }

    fn part(&mut self, key: &str, id: &str) -> &mut Value {
        let parts = self.parts();
        let at = parts.iter().position(|part| part[key] == id).unwrap_or_else(|| {
            parts.push(json!({ key: id }));
            parts.len() - 1
        });
        &mut parts[at]
    }

    pub fn call(&mut self, id: &str) -> &mut Value {
        self.part("toolCallId", id)
    }

    pub fn pause(&mut self) -> &mut Value {
        &mut self.part("id", "agent-pause")["data"]
    }

    pub fn answer(&mut self, id: &str, approved: bool) {
        let call = self.call(id);
        call["state"] = json!("approval-responded");
        call["approval"]["approved"] = json!(approved);
    }

    pub fn supply(&mut self, id: &str, output: Value) {
        let call = self.call(id);
        (call["state"], call["output"]) = (json!("output-available"), output);
    }

    /// The `type` of each chunk, with repeats merged.
    pub fn types(&self) -> String {
        let mut types = Vec::from_iter(self.chunks.iter().map(|it| it["type"].as_str().unwrap()));
        types.dedup();
        types.join(" ")
    }

    pub fn chunk(&self, kind: &str) -> &Value {
        self.chunks.iter().find(|chunk| chunk["type"] == kind).expect(kind)
    }

    fn apply(&mut self, chunk: &Value) {
        let append = |to: &mut Value, more: &Value| {
            *to = json!(to.as_str().unwrap_or_default().to_owned() + more.as_str().unwrap());
        };
        let kind = chunk["type"].as_str().unwrap();
        let Some(id) = chunk["toolCallId"].as_str() else {
            return match kind {
                "start-step" => self.parts().push(json!({ "type": "step-start" })),
                "text-start" => self.parts().push(json!({ "type": "text" })),
                "text-delta" => {
                    append(&mut self.parts().last_mut().unwrap()["text"], &chunk["delta"])
                }
                "file" | "data-agent-closed" | "data-agent-notice" => {
                    self.parts().push(chunk.clone())
                }
                "data-agent-pause" => *self.part("id", "agent-pause") = chunk.clone(),
                _ => {}
            };
        };
        let call = self.call(id);
        if let Some(name) = chunk["toolName"].as_str() {
            (call["type"], call["rawInput"]) = (json!(format!("tool-{name}")), Value::Null);
        }
        for field in ["input", "output", "errorText"].into_iter().filter(|it| !chunk[it].is_null())
        {
            call[field] = chunk[field].clone();
        }
        call["preliminary"] = chunk["preliminary"].clone();
        call["resultProviderMetadata"] = chunk["providerMetadata"].clone();
        call["state"] = json!(match kind {
            "tool-input-start" => "input-streaming",
            "tool-input-delta" => {
                append(&mut call["rawInput"], &chunk["inputTextDelta"]);
                let input = serde_json::from_str(call["rawInput"].as_str().unwrap());
                call["input"] = input.unwrap_or_default();
                "input-streaming"
            }
            "tool-input-error" => "output-error",
            "tool-approval-request" => {
                call["approval"] = json!({ "id": chunk["approvalId"] });
                "approval-requested"
            }
            other => &other["tool-".len()..],
        });
    }
}
