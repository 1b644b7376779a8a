//! Every awkward history with every kind of setting, for each line of models on Bedrock.

use agent_core::message::{
    Content, Part, ProviderData, Reasoning, ResultStatus, ToolCall, ToolResult,
};
use agent_core::model::{Delta, DeltaSink, Model, ModelRequest, ReasoningEffort};
use agent_core::prelude::*;
use agent_core::provider::HttpModel;
use agent_core::schema::Schema;
use anyhow::Context as _;
use serde_json::json;

const MODELS: [&str; 7] = [
    "us.anthropic.claude-sonnet-4-5-20250929-v1:0",
    "arn:aws:bedrock:eu-west-1:123456789012:inference-profile/eu.anthropic.claude-opus-4-7",
    "us.amazon.nova-2-lite-v1:0",
    "us.meta.llama4-maverick-17b-instruct-v1:0",
    "mistral.mistral-large-3-675b-instruct",
    "openai.gpt-oss-120b-1:0",
    "qwen.qwen3-32b-v1:0",
];

pub async fn send(model: impl Fn(&str) -> anyhow::Result<HttpModel>) -> anyhow::Result<()> {
    let requests = Vec::from_iter(histories().into_iter().flat_map(variations));
    for name in MODELS {
        let model = model(&format!("bedrock:{name}"))?;
        for (number, request) in requests.iter().enumerate() {
            let response = if number % 2 == 0 {
                model.request(request).await
            } else {
                model.stream(request, &mut Unheard).await
            };
            response.with_context(|| format!("{name}, request {number}"))?;
        }
    }
    Ok(())
}

fn file(media_type: &str) -> Content {
    BinaryContent::new(&b"some bytes"[..], media_type).with_file_name("Årsrapport  2026.v2").into()
}

fn exchange(id: &str, status: ResultStatus, content: Vec<Content>) -> Vec<Message> {
    let signed = ProviderData::new("bedrock", json!({ "line": "claude", "signature": "c2ln" }));
    let call = ToolCall::new(id, "shop/find order", r#"{"number":"#);
    let result = ToolResult::new(&call, status, content);
    let reasoning = Part::Reasoning(Reasoning::new("Hm.").with_provider_data(signed));
    let answer = Message::assistant(vec![reasoning, Part::text(" "), call.into()]);
    vec![Message::user("Where is my order?"), answer, Message::tool(vec![result])]
}

fn histories() -> Vec<Vec<Message>> {
    let png = Content::from(BinaryContent::new(&b"\x89PNG\r\n\x1a\n"[..], "image/png"));
    let media =
        vec![png, file("application/pdf"), file("video/mp4"), file("audio/wav"), file("text/csv")];
    let found = || exchange("call_1", ResultStatus::Success, vec!["Found.".into()]);
    vec![
        vec![Message::user("")],
        vec![
            Message::assistant(vec![Part::text("Hello.")]),
            Message::user("A"),
            Message::user("B"),
        ],
        vec![Message::user(media.clone())],
        vec![Message::user(vec![file("application/pdf")]); 7],
        exchange(&"long id ".repeat(20), ResultStatus::Error, Vec::new()),
        exchange("call_1", ResultStatus::Success, media.clone()),
        [found(), vec![Message::user("Thanks.")]].concat(),
        [found(), vec![Message::user(media)]].concat(),
    ]
}

fn variations(history: Vec<Message>) -> Vec<ModelRequest> {
    let spec = |name, description| {
        let schema = json!({ "type": "object", "properties": { "number": { "type": "integer", "minimum": 1 } } });
        ToolSpec::new(name, description, Schema::from_value(schema).expect("the schema is valid"))
    };
    let bare = ModelRequest::new(history).with_instructions(" ");
    let tools = [spec("shop/find order", "Finds an order.").with_strict(true), spec("ping", "")];
    let full = bare.clone().with_instructions("Be brief.").with_tools(tools);
    let guardrail =
        json!({ "guardrailConfig": { "guardrailIdentifier": "abc123", "guardrailVersion": "1" } });
    let settings = ModelSettings::new()
        .with_temperature(1.5)
        .with_max_tokens(4096)
        .with_stop_sequences(["END"])
        .with_prompt_caching(true)
        .with_provider_options("bedrock", guardrail);
    let reasoning = settings.clone().with_reasoning_effort(ReasoningEffort::Medium);
    vec![
        bare.clone(),
        bare.with_output(spec("verdict", "The verdict.")),
        full.clone().with_tool_choice(ToolChoice::None).with_settings(settings.clone()),
        full.clone().with_tool_choice(ToolChoice::named("shop/find order")).with_settings(settings),
        full.clone().with_tool_choice(ToolChoice::Required).with_settings(reasoning),
        full.clone().with_tool_choice(ToolChoice::Required),
        full.with_output(spec("verdict", "")),
    ]
}

struct Unheard;

impl DeltaSink for Unheard {
    fn push(&mut self, _: Delta<'_>) {}
}
