//! How settings reach each vendor, and the warnings where they cannot.

use agent_core::model::{ModelRequest, ModelSettings, ReasoningEffort, ToolChoice};
use serde_json::{Value, json};

use super::samples::*;

fn with(settings: ModelSettings) -> ModelRequest {
    hello().with_instructions("Be brief.").with_tools([weather()]).with_settings(settings)
}

fn effort(effort: ReasoningEffort) -> ModelSettings {
    ModelSettings::new().with_reasoning_effort(effort)
}

/// Checks the fields of `expected`, where null means absent, and that there is one warning for each
/// of `warned`.
async fn check(name: &str, request: &ModelRequest, expected: Value, warned: &[&str]) {
    let (body, warnings) = sent(name, request).await;
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(&body[key], value, "{name}: {key} in {body}");
    }
    assert_eq!(warnings.lines().count(), warned.len(), "{name}: {warnings}");
    warned.iter().for_each(|word| assert_has(&warnings, word));
}

#[tokio::test]
async fn common_settings_take_each_protocols_form() {
    let settings = ModelSettings::new().with_temperature(0.5).with_max_tokens(99);
    let request = with(settings.with_stop_sequences(["END"]).with_parallel_calls(false));
    let chat = json!({ "temperature": 0.5, "max_tokens": 99, "stop": ["END"], "parallel_tool_calls": false });
    check("groq:m", &request, chat, &[]).await;
    let reasoner = json!({ "temperature": null, "max_tokens": null, "max_completion_tokens": 99 });
    check("openai-chat:o3", &request, reasoner, &["temperature", "stop sequences"]).await;
    let responses = json!({ "temperature": 0.5, "max_output_tokens": 99, "parallel_tool_calls": false, "include": null });
    check("openai:gpt-4o", &request, responses, &["stop sequences"]).await;
    let anthropic = json!({ "temperature": 0.5, "max_tokens": 99, "stop_sequences": ["END"],
        "tool_choice": { "type": "auto", "disable_parallel_tool_use": true } });
    check(ANTHROPIC, &request, anthropic, &[]).await;
    let gemini = json!({ "generationConfig": { "temperature": 0.5, "stopSequences": ["END"], "maxOutputTokens": 99 } });
    check(GEMINI, &request, gemini, &["parallel calls"]).await;
}

#[tokio::test]
async fn values_out_of_range_are_brought_in_with_a_warning() {
    let request = with(ModelSettings::new().with_temperature(1.5).with_max_tokens(3));
    check(ANTHROPIC, &request, json!({ "temperature": 1.0 }), &["from 0 to 1"]).await;
    check("openai:gpt-4o", &request, json!({ "max_output_tokens": 16 }), &["raised to 16"]).await;
}

#[tokio::test]
async fn reasoning_effort_follows_the_vendor_and_the_model() {
    let cases = [
        ("openai-chat:gpt-5", json!({ "reasoning_effort": "low" })),
        (RESPONSES, json!({ "reasoning": { "effort": "low", "summary": "auto" } })),
        ("openrouter:m", json!({ "reasoning": { "effort": "low" } })),
        ("deepseek:m", json!({ "thinking": { "type": "enabled" }, "reasoning_effort": "low" })),
        (
            ANTHROPIC,
            json!({ "thinking": { "type": "adaptive" }, "output_config": { "effort": "low" } }),
        ),
        (
            "anthropic:claude-sonnet-4-20250514",
            json!({ "thinking": { "type": "enabled", "budget_tokens": 2048 } }),
        ),
        (
            GEMINI,
            json!({ "generationConfig": { "thinkingConfig": { "thinkingLevel": "low", "includeThoughts": true } } }),
        ),
        (
            "google:gemini-2.5-flash",
            json!({ "generationConfig": { "thinkingConfig": { "thinkingBudget": 2048, "includeThoughts": true } } }),
        ),
    ];
    for (name, expected) in cases {
        check(name, &with(effort(ReasoningEffort::Low)), expected, &[]).await;
    }
    for name in [CHAT, "anthropic:claude-3-5-haiku-latest", "google:gemini-2.0-flash"] {
        let none = json!({ "reasoning_effort": null, "thinking": null, "generationConfig": null });
        check(name, &with(effort(ReasoningEffort::Low)), none, &["reasoning effort"]).await;
    }
    let off = with(effort(ReasoningEffort::Off));
    check(RESPONSES, &off, json!({ "reasoning": { "effort": "none" } }), &[]).await;
    check("google:gemini-2.5-pro", &off, json!({ "generationConfig": null }), &["reasoning"]).await;
}

#[tokio::test]
async fn a_thinking_budget_fits_the_token_limit_and_the_turn() {
    let (name, high) = ("anthropic:claude-haiku-4-5", effort(ReasoningEffort::High));
    let fitted = json!({ "thinking": { "type": "enabled", "budget_tokens": 1500 } });
    check(name, &with(high.clone().with_max_tokens(3000)), fitted, &[]).await;
    check(
        name,
        &with(high.clone().with_max_tokens(1024)),
        json!({ "thinking": null }),
        &["token limit"],
    )
    .await;
    let foreign =
        with(high).with_messages(exchange(&[call("a", "weather", "{}")], &["Cold.".into()]));
    check(name, &foreign, json!({ "thinking": null }), &["middle of a turn"]).await;
}

#[tokio::test]
async fn a_forced_call_gives_way_only_to_reasoning_that_was_asked_for() {
    let forced = |settings| with(settings).with_tool_choice(ToolChoice::Required);
    let (plain, thinking) = (forced(ModelSettings::new()), forced(effort(ReasoningEffort::Low)));
    let disabled = json!({ "tool_choice": "required", "thinking": { "type": "disabled" } });
    check("deepseek:m", &plain, disabled, &[]).await;
    check("deepseek:m", &thinking, json!({ "tool_choice": null }), &["forced"]).await;
    check(ANTHROPIC, &thinking, json!({ "tool_choice": { "type": "any" } }), &[]).await;
    check(
        "anthropic:claude-haiku-4-5",
        &thinking,
        json!({ "tool_choice": { "type": "auto" } }),
        &["forced"],
    )
    .await;
    check(RESPONSES, &plain.clone().with_tools([]), json!({ "tool_choice": null }), &[]).await;
    check("ollama:m", &plain, json!({ "tool_choice": null }), &["forced"]).await;
}

#[tokio::test]
async fn prompt_caching_marks_the_instructions_and_the_end() {
    let (request, mark) =
        (with(ModelSettings::new().with_prompt_caching(true)), json!({ "type": "ephemeral" }));
    let system = json!([{ "type": "text", "text": "Be brief.", "cache_control": mark }]);
    check(ANTHROPIC, &request, json!({ "cache_control": mark, "system": system }), &[]).await;
    check("openrouter:m", &request, json!({ "cache_control": mark }), &[]).await;
    check(CHAT, &request, json!({ "cache_control": null }), &[]).await;
}

#[tokio::test]
async fn provider_options_are_merged_into_their_vendors_requests_alone() {
    let settings = ModelSettings::new()
        .with_max_tokens(99)
        .with_provider_options("google", json!({ "generationConfig": { "seed": 7 } }))
        .with_provider_options("openai", json!({ "store": false, "include": null }))
        .with_provider_options("anthropic", json!([]));
    let request = with(settings);
    let merged = json!({ "generationConfig": { "maxOutputTokens": 99, "seed": 7 }, "store": null });
    check(GEMINI, &request, merged, &[]).await;
    check(RESPONSES, &request, json!({ "store": false, "include": null }), &[]).await;
    check(CHAT, &request, json!({ "store": false }), &[]).await;
    check(ANTHROPIC, &request, json!({ "store": null }), &["JSON object"]).await;
}

#[tokio::test]
async fn reasoning_is_turned_off_only_in_a_way_that_the_model_takes() {
    let off = with(effort(ReasoningEffort::Off));
    for name in [
        "anthropic:claude-fable-5",
        "anthropic:claude-opus-5-5",
        "google:gemini-3.8-flash",
        "openai:gpt-5.2-pro",
        "openai:gpt-5.1-codex",
        "openai:gpt-6-astra",
        "openai:gpt-6.1-sol",
    ] {
        let none = json!({ "thinking": null, "generationConfig": null, "reasoning": null });
        check(name, &off, none, &["reasoning"]).await;
    }
    for (name, expected) in [
        ("anthropic:claude-opus-5", json!({ "thinking": { "type": "disabled" } })),
        ("anthropic:claude-sonnet-5-5", json!({ "thinking": { "type": "between_tools" } })),
        ("openai:gpt-5", json!({ "reasoning": { "effort": "minimal" } })),
        ("openai:gpt-5-chat-latest", json!({ "reasoning": null })),
        ("openai:gpt-6-sol", json!({ "reasoning": { "effort": "none" } })),
    ] {
        check(name, &off, expected, &[]).await;
    }
}

#[tokio::test]
async fn newer_models_are_not_sent_what_they_refuse() {
    let forced = with(ModelSettings::new()).with_tool_choice(ToolChoice::Required);
    let choice = |kind: &str| json!({ "tool_choice": { "type": kind } });
    for name in ["anthropic:claude-sonnet-5-5", "anthropic:claude-fable-5-1"] {
        check(name, &forced, choice("auto"), &["forced"]).await;
    }
    for name in ["anthropic:claude-opus-5", "anthropic:claude-haiku-5-5"] {
        check(name, &forced, choice("any"), &[]).await;
    }
    let routed = "openrouter:anthropic/claude-opus-5.5";
    check(routed, &forced, json!({ "tool_choice": null }), &["forced"]).await;
    let warm = with(ModelSettings::new().with_temperature(0.5));
    check(routed, &warm, json!({ "temperature": null }), &["temperature"]).await;
    let stopped = with(ModelSettings::new().with_stop_sequences(["END"]));
    check("xai:grok-4", &stopped, json!({ "stop": null }), &["stop sequences"]).await;
}

#[tokio::test]
async fn claude_is_asked_for_the_text_of_its_reasoning() {
    let shown = json!({ "thinking": { "type": "adaptive", "display": "summarized" } });
    check("anthropic:claude-opus-4-7", &with(effort(ReasoningEffort::Low)), shown, &[]).await;
}

#[tokio::test]
async fn llama_server_is_made_to_call_a_named_tool_by_offering_no_other() {
    let tools = [spec("other", json!({ "type": "object" })), weather()];
    let request = hello().with_tools(tools).with_tool_choice(ToolChoice::named("weather"));
    let (body, _) = sent("llamacpp:m", &request).await;
    assert_eq!(body["tool_choice"], "required");
    assert_has(&body["tools"], "weather");
    assert_lacks(&body["tools"], "other");
}
