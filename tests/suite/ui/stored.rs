//! The stored chat, where no real client is needed.

use agent_core::prelude::*;
use agent_core::testing::FnModel;
use agent_core::ui::{ChatError, ChatErrorKind};
use agent_store::ui::Chat;
use agent_store::{Runs, Store};
use futures_util::StreamExt as _;
use serde_json::json;

use super::browser::user;
use super::interop::obey;
use crate::support::{Log, pay};

async fn post(chat: &Chat<()>, trigger: &str, id: &str, text: &str) -> Result<String, ChatError> {
    let mut message = user(text);
    message["id"] = json!(id);
    let body = json!({ "id": "chat", "trigger": trigger, "message": message }).to_string();
    Ok(chat.respond(chat.read(body.as_bytes())?, "ada", &()).await?.collect().await)
}

#[tokio::test]
async fn a_message_that_another_tab_removed_does_not_run_again() {
    const PAY: &str = r#"[["pay", {"amount": 5}]]"#;
    let (log, store) = (Log::default(), Store::open("sqlite::memory:").await.unwrap());
    let agent = Agent::builder(FnModel::new(obey)).tools(tools![pay]).build().unwrap();
    let deps = log.clone();
    let make_deps = move |()| std::future::ready(anyhow::Ok(deps.clone()));
    let chat = Chat::new(Runs::new(store, "chat", agent, make_deps));
    post(&chat, "submit-message", "1", "Hello").await.unwrap();
    post(&chat, "submit-message", "2", PAY).await.unwrap();
    post(&chat, "regenerate-message", "1", "Hello").await.unwrap();

    let refusal = post(&chat, "submit-message", "2", PAY).await.unwrap_err();
    assert_eq!(refusal.kind(), ChatErrorKind::OutOfDate);
    assert_eq!(log.entries(), ["pay 5"]);

    post(&chat, "submit-message", "1", "Hello").await.unwrap();
    post(&chat, "submit-message", "3", PAY).await.unwrap();
    assert_eq!(log.entries(), ["pay 5", "pay 5"]);
}
