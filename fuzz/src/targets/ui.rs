//! The body of a request from `useChat`. `@PAUSE@` and `@APPROVAL@` in it stand for the envelope
//! and the approval id of a real pause, which no fuzzer could forge.

use std::error::Error;
use std::sync::{Arc, LazyLock, Mutex};
use std::time::{Duration, SystemTime};

use agent_core::async_trait;
use agent_core::message::Role;
use agent_core::model::ModelResponse;
use agent_core::prelude::*;
use agent_core::run::Sealer;
use agent_core::testing::{FnModel, call};
use agent_core::ui::{Chat, ChatError, UsedApprovals};
use serde_json::{Value, json};

use crate::checks::{assert_json, assert_paired};
use crate::server::block_on;

type Paid = Arc<Mutex<Vec<u32>>>;

/// Pay an amount.
#[tool(approval)]
async fn pay(ctx: &RunContext<Paid>, amount: u32) -> String {
    ctx.deps().lock().unwrap().push(amount);
    "Paid.".to_owned()
}

/// Lets every input answer the same pause.
struct Forgetful;

#[async_trait]
impl UsedApprovals for Forgetful {
    async fn claim(&self, _: &str, _: SystemTime) -> Result<bool, Box<dyn Error + Send + Sync>> {
        Ok(true)
    }
}

struct Paused {
    chat: Chat<Paid>,
    envelope: String,
    approval: String,
}

static PAUSED: LazyLock<Paused> = LazyLock::new(|| {
    let model = FnModel::new(|request| {
        assert_paired(request.messages());
        match request.messages().last().unwrap().role() {
            Role::User => {
                ModelResponse::new([call("pay", json!({ "amount": 5 })), call("browser", "{}")])
            }
            _ => ModelResponse::from_text("Done."),
        }
    });
    let browser = Tool::external::<Value>("browser", "Runs in the browser.");
    let agent = Agent::builder(model).tool(pay::tool()).tool(browser).build().unwrap();
    let chat = Chat::new(agent)
        .across_processes(&Sealer::new([7; 32]).unwrap(), Forgetful)
        .approval_timeout(Duration::from_secs(1 << 30))
        .allow_file_urls(|url| url.starts_with("https:"));

    let message = json!({ "role": "user", "parts": [{ "type": "text", "text": "Pay" }] });
    let body = json!({ "id": "chat", "messages": [message] }).to_string();
    let chunks = block_on(post(&chat, body.as_bytes(), Paid::default())).unwrap();
    let field = |kind: &str, name: &str| {
        let mut chunks = chunks.iter().map(|chunk| chunk.parse::<Value>().unwrap());
        let chunk = chunks.find(|chunk| chunk["type"] == kind && chunk[name].is_string());
        chunk.unwrap()[name].as_str().unwrap().to_owned()
    };
    let envelope = field("data-agent-pause", "data");
    Paused { chat, envelope, approval: field("tool-approval-request", "approvalId") }
});

pub fn run(input: &[u8]) {
    let Paused { chat, envelope, approval } = &*PAUSED;
    let text = str::from_utf8(input);
    let text = text.map(|text| text.replace("@PAUSE@", envelope).replace("@APPROVAL@", approval));
    let paid = Paid::default();
    let posted = block_on(post(chat, text.as_deref().map_or(input, str::as_bytes), paid.clone()));

    let paid = paid.lock().unwrap();
    match posted {
        Ok(chunks) => chunks.iter().for_each(|chunk| assert_json(chunk)),
        Err(error) => {
            assert!(paid.is_empty(), "a refused request paid");
            assert!((400..500).contains(&error.status()), "{error}");
            assert!(error.to_string().len() < 1000, "{error}");
        }
    }
    if !paid.is_empty() {
        assert_eq!(*paid, [5], "what ran is not what was asked about");
        let text = text.unwrap();
        let needed = [envelope.as_str(), approval.as_str(), "approval-responded", "true"];
        assert!(needed.iter().all(|part| text.contains(part)), "it paid without approval");
    }
}

/// The chunks of the response.
async fn post(chat: &Chat<Paid>, body: &[u8], paid: Paid) -> Result<Vec<String>, ChatError> {
    let mut stream = chat.respond(chat.read(body)?, paid).await?;
    let mut text = String::new();
    while let Some(piece) = stream.next().await {
        text += &piece;
    }
    let events = text.strip_suffix("data: [DONE]\n\n").expect("the stream has its end");
    let chunks = events.split_terminator("\n\n").map(|event| {
        assert!(!event.contains(['\n', '\r']), "a line end broke out of {event:?}");
        event.strip_prefix("data: ").expect("an event is data").to_owned()
    });
    Ok(chunks.collect())
}
