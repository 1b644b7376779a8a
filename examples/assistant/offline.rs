//! What answers when no model is set.

use agent_core::message::{ResultStatus, Role};
use agent_core::model::{ModelRequest, ModelResponse};
use agent_core::testing::call;
use serde_json::json;

pub fn answer(request: &ModelRequest) -> ModelResponse {
    let messages = request.messages();
    let Some(last) = messages.last() else { return help(request) };
    if request.tools().is_empty() {
        return ModelResponse::from_text("Offline, I cannot say what happened.");
    }
    if let [result, ..] = last.results() {
        if result.name() == "search_tools"
            && let Some(said) = messages.iter().rfind(|it| it.role() == Role::User)
            && let Some(wanted) = said.text().trim().strip_prefix("call ")
        {
            return calling_by_name(wanted);
        }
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
        ("write", rest) => {
            let (path, line) = rest.split_once(' ').unwrap_or((rest, ""));
            calling(
                "write_file",
                json!({ "path": path, "content": format!("{line}\n") }).to_string(),
            )
        }
        ("run", command) => calling("shell", json!({ "command": command }).to_string()),
        ("call", wanted) => {
            match (wanted.split(' ').next().unwrap_or_default(), request.tool_names()) {
                (tool, listed) if !listed.contains(&tool) && listed.contains(&"search_tools") => {
                    calling("search_tools", json!({ "query": tool, "limit": 1 }).to_string())
                }
                _ => calling_by_name(wanted),
            }
        }
        ("recall", _) => {
            let said = messages.iter().filter(|it| it.role() == Role::User).map(|it| it.text());
            ModelResponse::from_text(format!("You said: {}", Vec::from_iter(said).join(" | ")))
        }
        _ => help(request),
    }
}

fn calling_by_name(wanted: &str) -> ModelResponse {
    let (tool, arguments) = wanted.split_once(' ').unwrap_or((wanted, "{}"));
    ModelResponse::new([call(tool, arguments)])
}

fn help(request: &ModelRequest) -> ModelResponse {
    ModelResponse::from_text(format!(
        "Without a model I follow only these:\n  list [FOLDER]\n  read FILE\n  write FILE TEXT\n  \
         run COMMAND\n  call TOOL JSON\n  recall\nThe tools are {}.",
        request.tool_names().join(", ")
    ))
}
