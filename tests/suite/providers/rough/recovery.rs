//! Refusals that a change to the request overcomes.

use agent_core::message::{Content, Part};
use agent_core::model::{Model, ModelRequest};
use agent_core::prelude::*;
use serde_json::{Value, json};

use super::{bodies, calling, refusal};
use crate::providers::samples::{
    ALL, ANTHROPIC, CHAT, GEMINI, RESPONSES, SIGNATURE, assert_has, assert_lacks, call, chat_delta,
    exchange, model, read, saying, sent, spec, streaming, weather,
};
use crate::providers::server::{Said, Server};

/// Has `request` refused once, and sends it again as if it had been stored. Gives the body that
/// was accepted.
async fn overcome(name: &str, request: &ModelRequest, complaint: &str) -> Value {
    let server = Server::start([refusal(complaint), saying(name, "Fine.")]).await;
    let model = model(name, &server);
    assert!(!model.request(request).await.expect(complaint).warnings().is_empty());
    let loaded = History::from_json(&request.messages().to_json()).unwrap();
    model.clone().request(&request.clone().with_messages(loaded)).await.unwrap();
    let [refused, accepted, later] = bodies(&server).try_into().unwrap();
    assert_ne!(refused, accepted);
    assert_eq!(accepted, later, "the lesson was not remembered");
    accepted
}

fn picture(bytes: &str) -> Message {
    Message::user(Prompt::from("Look.").with(BinaryContent::new(bytes, "image/png")))
}

fn roles(body: &Value) -> String {
    let roles = body["messages"].as_array().unwrap().iter().map(|it| it["role"].as_str().unwrap());
    Vec::from_iter(roles).join(" ")
}

#[tokio::test]
async fn stale_reasoning_is_dropped() {
    let complaints = [
        (RESPONSES, "The encrypted content could not be verified."),
        (ANTHROPIC, "Invalid `signature` in `thinking` block"),
        (GEMINI, "Corrupted thought signature."),
        ("openrouter:m", "Invalid `signature` in `thinking` block"),
    ];
    for (name, complaint) in complaints {
        let answer = read(name, calling(name)).await.unwrap();
        let request = ModelRequest::new(exchange(answer.parts(), &["Sleet.".into()]));
        let body = overcome(name, &request, complaint).await;
        assert_has(&body, "Tromsø");
        assert_lacks(&body, SIGNATURE);
        assert_lacks(&body, "fc_1");
    }
}

#[tokio::test]
async fn a_refused_image_becomes_a_note_and_others_still_go() {
    for name in ALL {
        let request = ModelRequest::new(vec![picture("bad")]);
        assert_has(overcome(name, &request, "Could not process image").await, "Missing here");
    }

    // The older of two is at fault. In base64, `bad` is `YmFk` and `fine` is `ZmluZQ`.
    let refused = refusal("Could not process image");
    let server = Server::start([refused.clone(), refused, saying(CHAT, "Fine.")]).await;
    let request = ModelRequest::new(vec![picture("bad"), picture("fine")]);
    model(CHAT, &server).request(&request).await.unwrap();
    assert_has(server.last().body, "ZmluZQ");
    assert_lacks(server.last().body, "YmFk");
}

#[tokio::test]
async fn a_model_without_eyes_is_sent_no_further_images() {
    let server =
        Server::start([refusal("image input is not supported"), saying(CHAT, "Fine.")]).await;
    let model = model(CHAT, &server);
    for image in ["one", "two"] {
        let response = model.request(&ModelRequest::new(vec![picture(image)])).await.unwrap();
        assert_has(response.warnings().join("\n"), "cannot be sent");
    }
    assert_eq!(server.received().len(), 3);
}

#[tokio::test]
async fn a_change_that_did_not_help_is_forgotten() {
    let server = Server::start([refusal("Could not process image")]).await;
    let (model, request) =
        (model(CHAT, &server), ModelRequest::new(vec![picture("one"), picture("two")]));
    for sent_so_far in [4, 8] {
        assert_has(model.request(&request).await.unwrap_err(), "Could not process image");
        assert_eq!(server.received().len(), sent_so_far);
    }
}

#[tokio::test]
async fn nothing_is_sent_again_once_text_was_shown() {
    let late = json!({ "error": { "code": 400, "message": "Could not process image" } });
    let server =
        Server::start([streaming(&[chat_delta(json!({ "content": "I see" })), late])]).await;
    let request = ModelRequest::new(vec![picture("one")]);
    model(CHAT, &server).stream(&request, &mut Said::default()).await.unwrap_err();
    assert_eq!(server.received().len(), 1);
}

#[tokio::test]
async fn turns_are_mended_for_servers_that_are_strict_about_them() {
    let image = Content::from(BinaryContent::new("map", "image/png"));
    let mut messages = vec![
        Message::assistant([Part::text("Welcome.")]),
        Message::user("One."),
        Message::assistant([]),
    ];
    messages.extend(exchange(&[call("a", "weather", "{}")], &[image]));
    messages.push(Message::user("Two."));
    let request = ModelRequest::new(messages).with_tools([weather()]);
    let mended = "user assistant user assistant tool assistant user assistant user";

    assert_eq!(
        roles(&sent(CHAT, &request).await.0),
        "assistant user user assistant tool user user"
    );
    assert_eq!(roles(&overcome(CHAT, &request, "Conversation roles must alternate").await), mended);
    for name in ["mistral:m", "llamacpp:m"] {
        let (body, _) = sent(name, &request).await;
        assert_eq!(
            (roles(&body).as_str(), &body["messages"][2]["content"]),
            (mended, &json!("One.\nHello"))
        );
    }
    let ends_with_model = ModelRequest::new(exchange(&[Part::text("So")], &[]));
    assert_eq!(roles(&sent("mistral:m", &ends_with_model).await.0), "user assistant user");
}

#[tokio::test]
async fn calls_become_text_for_a_server_that_wants_tools_beside_them() {
    let request =
        ModelRequest::new(exchange(&[call("call_7", "weather", "{}")], &["Sleet.".into()]));
    for name in ALL {
        let body = overcome(name, &request, "Requests with calls must define `tools`.").await;
        assert_has(&body, "Sleet.");
        assert_lacks(&body, "call_7");
    }
}

#[tokio::test]
async fn what_an_unknown_server_needs_is_learned() {
    let history = ModelRequest::new(exchange(&[call("a", "weather", "{}")], &["Sleet.".into()]));
    let body = overcome(CHAT, &history, "reasoning_content is missing in assistant message").await;
    assert_eq!(body["messages"][1]["reasoning_content"], "");
    let body = overcome(CHAT, &history, "Function call is missing a thought_signature").await;
    assert_has(body, "skip_thought_signature_validator");

    let tool =
        spec("find", json!({ "properties": { "code": { "type": "string", "pattern": "x+" } } }));
    let request = history.with_tools([tool]).with_output(weather());
    assert_lacks(overcome(CHAT, &request, "Pattern must start with '^'").await, r#""pattern":"#);
    assert_lacks(
        overcome(CHAT, &request, "json mode cannot be combined with tools").await,
        "response_format",
    );
}
