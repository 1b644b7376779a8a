//! What is sent to Converse. `tests/interop/clouds` checks more against AWS's own description.

use agent_core::message::{BinaryContent, Content, Message, Part};
use agent_core::model::{ModelRequest, ModelSettings, ReasoningEffort, ToolChoice};
use serde_json::{Value, json};

use super::*;
use crate::providers::samples::*;

fn after_a_call(result: &[Content], next: impl IntoIterator<Item = Message>) -> ModelRequest {
    let mut messages = exchange(&[call("functions.weather:0/é", "weather", ARGUMENTS)], result);
    messages.extend(next);
    ModelRequest::new(messages).with_tools([weather()])
}

fn pdf() -> Content {
    BinaryContent::new(&b"%PDF-1.4"[..], "application/pdf")
        .with_file_name("Q3  report.v2.pdf")
        .into()
}

/// The role and the kinds of block of each message.
fn outline(body: &Value) -> Vec<String> {
    let line = |message: &Value| {
        let blocks = message["content"].as_array().unwrap().iter();
        let kinds = blocks.flat_map(|block| block.as_object().unwrap().keys().cloned());
        format!("{}: {}", message["role"].as_str().unwrap(), Vec::from_iter(kinds).join(" "))
    };
    body["messages"].as_array().unwrap().iter().map(line).collect()
}

#[tokio::test]
async fn roles_alternate_and_nothing_stands_beside_results_that_may_not() {
    let start = ["user: text", "assistant: toolUse"];
    let text = after_a_call(&["Snow.".into()], [Message::user("And tomorrow?")]);
    let document = after_a_call(&[pdf()], []);
    let cases: [(_, _, &[&str]); 4] = [
        (CLAUDE, &text, &["user: toolResult text"]),
        (LLAMA, &text, &["user: toolResult", "assistant: text", "user: text"]),
        (CLAUDE, &document, &["user: toolResult"]),
        (NOVA, &document, &["user: toolResult", "assistant: text", "user: text document text"]),
    ];
    for (name, request, rest) in cases {
        assert_eq!(outline(&sent_to(name, request).await.0), [&start, rest].concat(), "{name}");
    }

    let said = |text| Message::assistant(vec![Part::text(text)]);
    let pruned =
        ModelRequest::new(vec![said("Hi."), Message::user("A"), said(" "), Message::user("")]);
    assert_eq!(
        outline(&sent_to(NOVA, &pruned).await.0),
        ["user: text", "assistant: text", "user: text text"]
    );
}

#[tokio::test]
async fn calls_become_text_where_no_tool_may_be_called() {
    let request = after_a_call(&["Snow.".into()], []);
    for request in [request.clone().with_tools([]), request.with_tool_choice(ToolChoice::None)] {
        let (body, _) = sent_to(CLAUDE, &request).await;
        assert_eq!(outline(&body), ["user: text", "assistant: text", "user: text text"]);
        assert_eq!(body.get("toolConfig"), None);
        assert_has(&body["messages"][1], "Tromsø");
        assert_has(&body["messages"][2], "Snow.");
    }
}

#[tokio::test]
async fn a_call_and_its_result_share_a_legal_id() {
    let (body, _) =
        sent_to("bedrock:mistral.mistral-large-3", &after_a_call(&["Snow.".into()], [])).await;
    let id = body["messages"][1]["content"][0]["toolUse"]["toolUseId"].as_str().unwrap();
    assert!(id.len() == 9 && id.chars().all(|c| c.is_ascii_alphanumeric()), "{id}");
    assert_eq!(body["messages"][2]["content"][0]["toolResult"]["toolUseId"], id);
}

#[tokio::test]
async fn the_last_five_documents_are_sent_under_names_that_differ() {
    let request = ModelRequest::new(vec![Message::user(vec![pdf()]); 6]);
    let (body, warnings) = sent_to(CLAUDE, &request).await;
    let blocks = body["messages"][0]["content"].as_array().unwrap();
    let names =
        Vec::from_iter(blocks.iter().filter_map(|block| block["document"]["name"].as_str()));
    assert_eq!(names, Vec::from_iter((2..=6).map(|number| format!("Q3 report v2 pdf ({number})"))));
    assert_has(&blocks[0], "Missing here");
    assert_has(warnings, "5 documents");
}

#[tokio::test]
async fn cache_points_go_where_the_model_takes_them() {
    let request =
        ModelRequest::new(vec![Message::user(vec![pdf()])]).with_instructions("Be brief.");
    let request = request
        .with_tools([weather()])
        .with_settings(ModelSettings::new().with_prompt_caching(true));
    for (name, points) in [(CLAUDE, 3), (NOVA, 2), (LLAMA, 0)] {
        let (body, warnings) = sent_to(name, &request).await;
        assert_eq!(body.to_string().matches("cachePoint").count(), points, "{name}");
        assert_eq!(warnings.contains("prompt caching"), points == 0);
        assert!(outline(&body)[0].starts_with("user: document text"));
    }
}

#[tokio::test]
async fn each_model_is_asked_to_reason_in_its_own_terms() {
    let settings =
        ModelSettings::new().with_reasoning_effort(ReasoningEffort::High).with_temperature(0.5);
    let request = hello()
        .with_settings(settings)
        .with_tools([weather()])
        .with_tool_choice(ToolChoice::Required);
    let cases = [
        (CLAUDE, json!({ "thinking": { "type": "enabled", "budget_tokens": 16_000 } })),
        (
            "bedrock:global.anthropic.claude-sonnet-4-6",
            json!({ "thinking": { "type": "adaptive" }, "output_config": { "effort": "high" } }),
        ),
        ("bedrock:openai.gpt-oss-120b-1:0", json!({ "reasoning_effort": "high" })),
        (LLAMA, Value::Null),
    ];
    for (name, expected) in cases {
        let (body, warnings) = sent_to(name, &request).await;
        assert_eq!(body["additionalModelRequestFields"], expected, "{name}");
        assert_eq!(body["inferenceConfig"]["temperature"].is_null(), name.contains("claude"));
        assert_has(warnings, "forced tool choice");
    }
}

#[tokio::test]
async fn an_output_schema_is_native_where_it_can_be() {
    let request = hello().with_output(weather());
    let (body, _) = sent_to(CLAUDE, &request).await;
    let schema = body["outputConfig"]["textFormat"]["structure"]["jsonSchema"]["schema"].as_str();
    assert_has(schema.unwrap(), "city");

    for (name, request) in
        [(NOVA, request.clone()), ("bedrock:qwen.qwen3-32b-v1:0", request.with_tools([weather()]))]
    {
        let (body, warnings) = sent_to(name, &request).await;
        assert_eq!(body.get("outputConfig"), None);
        assert_has(&body["system"], "JSON Schema");
        assert_has(warnings, "instructions");
    }
}

#[tokio::test]
async fn an_image_or_a_signature_that_is_refused_is_left_out() {
    let image =
        Content::from(BinaryContent::new(&b"\x89PNG\r\n\x1a\n"[..], "application/octet-stream"));
    let signed = json!([{ "reasoningContent": { "reasoningText": { "text": "Hm.", "signature": SIGNATURE } } }, { "text": "Hi." }]);
    let answer = read(CLAUDE, conversing(signed, "end_turn")).await.unwrap();
    let mut messages = exchange(answer.parts(), &[]);
    messages.push(Message::user(vec![image]));
    let request = ModelRequest::new(messages);
    let cases = [
        (
            "This model doesn't support the image content block that you provided.",
            r#""format":"png""#,
        ),
        ("messages.1.content.0: Invalid `signature` in `thinking` block", SIGNATURE),
    ];
    for (refusal, refused) in cases {
        let server = Server::start([Answer::new(400, json!({ "message": refusal })), fine()]).await;
        let response = model(CLAUDE, &server).request(&request).await.unwrap();
        assert_has(&server.received()[0].body, refused);
        assert_lacks(&server.last().body, refused);
        assert!(!response.warnings().is_empty());
    }
}
