//! Recorded exchanges: one JSON file each, in a folder for each protocol.

use std::fs;
use std::path::Path;

use agent_core::message::Message;
use agent_core::model::{Model, ModelError, ModelRequest, ModelResponse};
use agent_core::provider::{Protocol, Vendor, Vendors};
use base64::prelude::{BASE64_STANDARD, Engine as _};
use serde::Deserialize;
use serde_json::{Map, Value};

use super::server::{Answer, Said, Server};

#[derive(Deserialize)]
pub struct Case {
    #[serde(skip)]
    pub name: String,
    pub protocol: String,
    pub vendor: String,
    pub model: Option<String>,
    pub stream: bool,
    #[serde(default)]
    pub request: Value,
    pub status: u16,
    pub content_type: Option<String>,
    pub headers: Option<Map<String, Value>>,
    pub body: String,
    pub body_encoding: Option<String>,
    pub expect: Value,
}

/// Every case in the folders under `dir`, by name.
pub fn cases(dir: &Path) -> Vec<Case> {
    let list = |dir: &Path| {
        let entries =
            fs::read_dir(dir).unwrap_or_else(|error| panic!("{}: {error}", dir.display()));
        entries.map(|entry| entry.unwrap().path())
    };
    let files = list(dir).filter(|path| path.is_dir()).flat_map(|folder| list(&folder));
    let files = files.filter(|path| path.extension().is_some_and(|extension| extension == "json"));
    let mut cases: Vec<_> = files
        .map(|path| {
            let case = serde_json::from_slice(&fs::read(&path).unwrap());
            let case = case.unwrap_or_else(|error| panic!("{}: {error}", path.display()));
            Case { name: path.file_stem().unwrap().to_string_lossy().into_owned(), ..case }
        })
        .collect();
    cases.sort_by(|a, b| a.name.cmp(&b.name));
    cases
}

impl Case {
    /// The built-in vendor if there is one for this protocol, and else one without quirks.
    pub fn vendor(&self) -> Vendor {
        let protocol = match &*self.protocol {
            "openai-chat" => Protocol::OpenAiChat,
            "openai-responses" => Protocol::OpenAiResponses,
            "anthropic" => Protocol::Anthropic,
            "gemini" => Protocol::Gemini,
            "bedrock" => Protocol::BedrockConverse,
            other => panic!("{}: unknown protocol {other}", self.name),
        };
        let table = Vendors::default();
        let names = ["", "-chat", "-openai"].map(|ending| format!("{}{ending}", self.vendor));
        let known = names
            .iter()
            .filter_map(|name| table.get(name))
            .find(|known| known.protocol() == protocol);
        known.cloned().unwrap_or_else(|| Vendor::new(&self.vendor, protocol, "http://127.0.0.1"))
    }

    pub fn model(&self) -> &str {
        self.model.as_deref().unwrap_or("unnamed")
    }

    pub fn is_binary(&self) -> bool {
        self.body_encoding.as_deref() == Some("base64")
    }

    /// The recorded status and headers, with `body`.
    pub fn answer(&self, body: &str) -> Answer {
        let mut answer = Answer::new(self.status, body);
        if self.is_binary() {
            answer.chunks = vec![BASE64_STANDARD.decode(body).unwrap()];
        }
        if let Some(content_type) = &self.content_type {
            answer = answer.header("content-type", content_type);
        }
        for (name, value) in self.headers.iter().flatten() {
            answer =
                answer.header(name, &value.as_str().map_or_else(|| value.to_string(), Into::into));
        }
        answer
    }

    /// Asks `server` as the recording did. A streamed case also gives what its deltas said.
    pub async fn ask(&self, server: &Server) -> Result<(ModelResponse, Option<Said>), ModelError> {
        let model = self.vendor().model(self.model());
        let model = model.base_url(&server.url).api_key("key-of-the-test").max_retries(0);
        let request = ModelRequest::new(vec![Message::user("Hello")]);
        if !self.stream {
            return Ok((model.request(&request).await?, None));
        }
        let mut streamed = Said::default();
        Ok((model.stream(&request, &mut streamed).await?, Some(streamed)))
    }
}
