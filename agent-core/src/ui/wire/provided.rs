//! What a provider adds to a response by itself: files, the tools that it ran, and sources.

use std::collections::HashSet;

use serde_json::{Value, json};

use super::chunks::Chunks;
use crate::message::{CallId, Json, Part, ProviderItem};
use crate::run::Step;
use crate::ui::results;

/// How the providers' warning about an attachment that they cannot send ends.
const NOT_SENT: &str = "; the model was told that it is missing";

/// Fields that are for the provider alone.
const OPAQUE: [&str; 4] = ["encrypted_content", "encrypted_index", "thoughtSignature", "signature"];

/// Says each source and each warning once in a response.
#[derive(Default)]
pub(super) struct Provided {
    said: HashSet<String>,
}

impl Provided {
    pub(super) fn write(&mut self, step: &Step, out: &mut Chunks) {
        let parts = step.response().parts();
        for (at, part) in parts.iter().enumerate() {
            match part {
                Part::Binary(file) => {
                    let url = results::data_url(file);
                    out.write(
                        json!({ "type": "file", "url": url, "mediaType": file.media_type() }),
                    );
                }
                Part::ProviderCall(call) => {
                    // Its own id may be empty, or that of another call.
                    let id = CallId::from(format!("provider {}.{at}", step.number()));
                    write_tool(&id, call, &parts[at..], out);
                }
                Part::ProviderResult(item) => self.sources(&read(item.provider_data().data()), out),
                Part::Text(text) => {
                    if let Some(data) = text.provider_data() {
                        self.sources(&read(data.data()), out);
                    }
                }
                _ => {}
            }
        }
        let metadata = step.provider_metadata().map(read).unwrap_or_default();
        for field in ["annotations", "citations", "groundingMetadata", "citationMetadata"] {
            self.sources(&metadata[field], out);
        }
        for what in step.warnings().iter().filter_map(|warning| warning.strip_suffix(NOT_SENT)) {
            if self.said.insert(what.into()) {
                out.notice("attachment", &format!("The model did not get everything: {what}."));
            }
        }
    }

    /// Each protocol nests its citations in its own way, but all name the address `url` or `uri`.
    fn sources(&mut self, value: &Value, out: &mut Chunks) {
        let text = |names: &[&str]| names.iter().find_map(|name| value[name].as_str());
        let title = text(&["title", "document_title", "filename"]);
        if let Some(url) = text(&["url", "uri"]) {
            return self.link(url, title, out);
        }
        let is_document = value.get("document_index").or(value.get("file_id")).is_some();
        if let Some(title) = title.filter(|it| is_document && self.said.insert((*it).into())) {
            let media_type =
                if value["type"] == "page_location" { "application/pdf" } else { "text/plain" };
            let kind = "source-document";
            out.write(
                json!({ "type": kind, "sourceId": title, "title": title, "mediaType": media_type }),
            );
        }
        for item in value.as_array().into_iter().flatten() {
            match item.as_str() {
                Some(url) => self.link(url, None, out),
                None => self.sources(item, out),
            }
        }
        for field in value.as_object().into_iter().flat_map(|fields| fields.values()) {
            self.sources(field, out);
        }
    }

    /// Pages make links of these, so a `javascript:` URL must not pass.
    fn link(&mut self, url: &str, title: Option<&str>, out: &mut Chunks) {
        let is_web = url.starts_with("https://") || url.starts_with("http://");
        if is_web && self.said.insert(url.into()) {
            let mut chunk = json!({ "type": "source-url", "sourceId": url, "url": url });
            if let Some(title) = title {
                chunk["title"] = title.into();
            }
            out.write(chunk);
        }
    }
}

fn write_tool(id: &CallId, call: &ProviderItem, later: &[Part], out: &mut Chunks) {
    let item = read(call.provider_data().data());
    let input = ["input", "action", "arguments"].iter().find_map(|name| item.get(name));
    let fields = json!({ "toolName": call.name(), "input": input.unwrap_or(&item), "providerExecuted": true });
    out.write_call("tool-input-available", id, fields);

    let result = later.iter().find_map(|part| match part {
        Part::ProviderResult(result) if result.id() == call.id() => Some(result),
        _ => None,
    });
    // Some providers put the outcome into the call.
    let result = result.map_or(item, |result| read(result.provider_data().data()));
    let output = result.get("content").unwrap_or(&result);
    out.write_call(
        "tool-output-available",
        id,
        json!({ "output": output, "providerExecuted": true }),
    );
}

/// Parsing bounds the depth, and so the recursion here.
fn read(json: &Json) -> Value {
    fn strip(value: &mut Value) {
        match value {
            Value::Array(items) => items.iter_mut().for_each(strip),
            Value::Object(fields) => {
                fields.retain(|name, _| !OPAQUE.contains(&name.as_str()));
                fields.values_mut().for_each(strip);
            }
            _ => {}
        }
    }
    let mut value = json.parse().unwrap_or_default();
    strip(&mut value);
    value
}
