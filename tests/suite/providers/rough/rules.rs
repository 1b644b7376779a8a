//! What goes by a model's name.

use agent_core::model::ReasoningEffort::{High, Low, Medium, Off};
use agent_core::model::{Model, ModelSettings};
use agent_core::provider::{Anthropic, ModelRule, Protocol, Quirk, Vendor};
use serde_json::{Value, json};

use crate::providers::samples::{ANTHROPIC, CHAT, hello, model, saying, sent};
use crate::providers::server::Server;

#[tokio::test]
async fn an_effort_is_mapped_or_left_out_with_a_warning() {
    let cases = [
        ("groq:openai/gpt-oss-20b", Off, None),
        ("groq:openai/gpt-oss-20b", Low, Some("low")),
        ("groq:qwen/qwen3-32b", High, Some("default")),
        ("groq:qwen/qwen3.8-27b", High, Some("high")),
        ("mistral:mistral-small-latest", Medium, Some("high")),
        ("mistral:mistral-large-latest", Off, None),
        ("xai:grok-4.5", Off, None),
        ("xai:grok-4.20-non-reasoning", Low, None),
        ("openai-chat:gpt-5.2-chat-latest", Low, None),
        ("openai-chat:gpt-5.2-chat-latest", Medium, Some("medium")),
        ("google:gemini-flash-latest", Off, None),
        ("google:gemini-flash-latest", Low, Some("low")),
    ];
    for (name, effort, expected) in cases {
        let (body, warnings) =
            sent(name, &hello().with_settings(ModelSettings::new().with_reasoning_effort(effort)))
                .await;
        let level = &body["generationConfig"]["thinkingConfig"]["thinkingLevel"];
        let effort = body["reasoning_effort"].as_str().or(level.as_str());
        assert_eq!((effort, warnings.is_empty()), (expected, expected.is_some()), "{name}");
    }
}

#[tokio::test]
async fn a_temperature_goes_to_models_that_are_not_reasoning() {
    let request = hello().with_settings(ModelSettings::new().with_temperature(0.5));
    for (name, takes) in [
        ("gpt-5.4", true),
        ("gpt-5.4-pro", false),
        ("gpt-5.1-codex", false),
        ("us.openai.gpt-5.6-sol", false),
    ] {
        let (body, _) = sent(&format!("openai:{name}"), &request).await;
        assert_eq!(body.get("temperature").is_some(), takes, "{name}");
    }
}

#[tokio::test]
async fn groq_gets_four_stop_sequences_and_mistral_a_stable_cache_key() {
    let settings = ModelSettings::new()
        .with_stop_sequences(["a", "b", "c", "d", "e"])
        .with_prompt_caching(true);
    let request = hello().with_settings(settings);
    assert_eq!(sent("groq:m", &request).await.0["stop"], json!(["a", "b", "c", "d"]));

    let key = async |instructions: &str| {
        sent("mistral:m", &request.clone().with_instructions(instructions)).await.0["prompt_cache_key"].take()
    };
    assert_eq!(key("Be brief.").await, key("Be brief.").await);
    assert_ne!(key("Be brief.").await, key("Be kind.").await);
}

#[tokio::test]
async fn claude_streams_long_answers_and_gets_the_current_version_where_it_can() {
    let server = Server::start([saying(ANTHROPIC, "Fine.")]).await;
    let named = model(ANTHROPIC, &server);
    let short = ModelSettings::new().with_max_tokens(21_333);
    let cases = [
        (named.clone(), ModelSettings::new(), json!(true), "2026-10-21"),
        (named.clone(), short.clone().with_temperature(0.5), Value::Null, "2023-06-01"),
        (named.header("anthropic-version", "mine"), short.clone(), Value::Null, "mine"),
        (
            Anthropic::new("claude-sonnet-4-6").base_url(&server.url).into(),
            short,
            Value::Null,
            "2023-06-01",
        ),
    ];
    for (model, settings, stream, version) in cases {
        model.request(&hello().with_settings(settings)).await.unwrap();
        let request = server.last();
        assert_eq!(
            (&request.json()["stream"], &*request.headers["anthropic-version"]),
            (&stream, version)
        );
    }
}

#[tokio::test]
async fn users_add_rules_of_their_own() {
    let server = Server::start([saying(CHAT, "Fine.")]).await;
    let vendor = Vendor::new("acme", Protocol::OpenAiChat, &server.url)
        .rule(ModelRule::new("sage-*").efforts([(High, "deep")]).quirk(Quirk::MaxCompletionTokens))
        .rule(ModelRule::new("*-mini").without_quirk(Quirk::MaxCompletionTokens))
        .rule(ModelRule::new("helpdesk").behaves_like("gpt-4.1"));
    let request =
        hello().with_settings(ModelSettings::new().with_reasoning_effort(High).with_max_tokens(9));
    let cases = [
        ("sage-2", json!("deep"), "max_completion_tokens"),
        ("sage-2-mini", json!("deep"), "max_tokens"),
        ("my-sage-2", json!("high"), "max_tokens"),
        ("helpdesk", Value::Null, "max_tokens"),
    ];
    for (name, effort, limit) in cases {
        vendor.model(name).request(&request).await.unwrap();
        let body = server.last().json();
        assert_eq!(
            [&body["model"], &body["reasoning_effort"], &body[limit]],
            [&json!(name), &effort, &json!(9)]
        );
    }
}
