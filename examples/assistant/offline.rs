//! What answers when no model is set.

use agent_core::message::{ResultStatus, Role};
use agent_core::model::{ModelRequest, ModelResponse};
use agent_core::testing::call;
use serde_json::json;

pub fn answer(request: &ModelRequest) -> ModelResponse {
    let messages = request.messages();
    let Some(last) = messages.last() else { return help(request) };
    if let [result, ..] = last.results() {
        return ModelResponse::from_text(match result.status() {
            ResultStatus::Success => "That worked.".into(),
            ResultStatus::Error => "That failed.".into(),
            _ => result.text(),
        });
    }
    let text = last.text();
    let calling = |tool, arguments: String| ModelResponse::new([call(tool, arguments)]);
    match text.trim().split_once(' ').unwrap_or((text.trim(), "")) {
        ("list", "") => calling("list_files", json!({ "path": "." }).to_string()),
        ("list", path) => calling("list_files", json!({ "path": path }).to_string()),
        ("read", path) => calling("read_file", json!({ "path": path }).to_string()),
        ("run", command) => calling("shell", json!({ "command": command }).to_string()),
        ("call", rest) => {
            let (tool, arguments) = rest.split_once(' ').unwrap_or((rest, "{}"));
            calling(tool, arguments.into())
        }
        ("recall", _) => {
            let said = messages.iter().filter(|it| it.role() == Role::User).map(|it| it.text());
            ModelResponse::from_text(format!("You said: {}", Vec::from_iter(said).join(" | ")))
        }
        _ => help(request),
    }
}

fn help(request: &ModelRequest) -> ModelResponse {
    ModelResponse::from_text(format!(
        "Without a model I follow only these:\n  list [FOLDER]\n  read FILE\n  run COMMAND\n  \
         call TOOL JSON\n  recall\nThe tools are {}.",
        request.tool_names().join(", ")
    ))
}
