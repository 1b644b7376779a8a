//! What answers when no model is set: it picks days, times and numbers out of a message.

use agent_core::message::{Part, ResultStatus, Role, ToolResult};
use agent_core::model::{ModelRequest, ModelResponse};
use agent_core::prelude::*;
use agent_core::testing::call;
use serde_json::{Value, json};

const DAYS: [&str; 7] =
    ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];

const HELP: &str = "No language model is set, so I follow only plain requests, such as \
    “What is free on Friday?”, “Book Friday at 20:00 for 2, name: Guest” or “Cancel my booking”.";

pub fn answer(request: &ModelRequest) -> ModelResponse {
    let history = request.messages();
    let Some(last) = history.last() else { return ModelResponse::from_text(HELP) };
    match (last.role(), last.results()) {
        (Role::Tool, [result, ..]) => ModelResponse::from_text(explain(result)),
        _ => act(&last.text(), history).unwrap_or_else(|| ModelResponse::from_text(HELP)),
    }
}

fn act(message: &str, history: &History) -> Option<ModelResponse> {
    let (wish, name) = message.split_once("name:").unzip();
    let words = wish.unwrap_or(message).split([' ', ',', '.', '?', '!']);
    let has = |wanted: &str| words.clone().any(|word| word.eq_ignore_ascii_case(wanted));
    // What a message leaves out is taken from the last call that had it.
    let earlier = |field: &str| {
        let calls = history.iter().flat_map(Message::tool_calls);
        calls.filter_map(|call| parse(call.arguments()).get(field).cloned()).last()
    };
    let calling = |tool, arguments: Value| Some(ModelResponse::new([call(tool, arguments)]));

    if has("cancel") {
        return Some(cancel(words.clone().find(|word| word.starts_with("J-")), history));
    }
    let day = DAYS.into_iter().find(|day| has(day)).map(Value::from);
    let is_time = |word: &&str| word.split_once(':').is_some_and(|it| it.0.parse::<u8>().is_ok());
    let Some(time) = words.clone().find(is_time) else {
        return calling("check_availability", json!({ "day": day? }));
    };
    let guests = words.clone().find_map(|word| word.parse::<u32>().ok()).map(Value::from);
    let arguments = json!({
        "day": day.or_else(|| earlier("day"))?,
        "time": time,
        "guests": guests.or_else(|| earlier("guests")).unwrap_or(json!(2)),
        "name": name.map(|name| json!(name.trim())).or_else(|| earlier("name")).unwrap_or(json!("Guest")),
    });
    calling("book_table", arguments)
}

fn cancel(reference: Option<&str>, history: &History) -> ModelResponse {
    let calling = |reference: &str| call("cancel_booking", json!({ "reference": reference }));
    if let Some(reference) = reference {
        return ModelResponse::new([calling(reference)]);
    }
    let results = history.iter().flat_map(Message::results).map(|result| parse(&result.text()));
    let Some(booking) = results.filter(|result| result["reference"].is_string()).last() else {
        return ModelResponse::from_text("Which booking? Its reference starts with J-.");
    };
    let [reference, day, time] =
        ["reference", "day", "time"].map(|it| booking[it].as_str().unwrap_or_default());
    let which = Part::text(format!("That is your table on {day} at {time}."));
    ModelResponse::new([which, calling(reference)])
}

fn explain(result: &ToolResult) -> String {
    let data = parse(&result.text());
    let [name, day, time] = ["name", "day", "time"].map(|it| data[it].as_str().unwrap_or_default());
    let times = |list: &Value| {
        let times = list.as_array().into_iter().flatten().filter_map(Value::as_str);
        Some(Vec::from_iter(times).join(", "))
            .filter(|it| !it.is_empty())
            .unwrap_or("nothing".into())
    };
    match (result.name(), result.status()) {
        (_, ResultStatus::Denied) => "Very well, your booking stands.".into(),
        ("check_availability", ResultStatus::Success) => {
            format!("On {day} I can offer {}.", times(&data["free"]))
        }
        ("book_table", ResultStatus::Success) => {
            format!("Your table is booked, {name}. We will see you on {day} at {time}.")
        }
        (_, ResultStatus::Success) => format!("Your table on {day} at {time} is cancelled."),
        _ if data["alternatives"].is_array() => {
            format!("There is no table then, but I can offer {}.", times(&data["alternatives"]))
        }
        _ => format!("That did not work. {}", result.text()),
    }
}

fn parse(text: &str) -> Value {
    serde_json::from_str(text).unwrap_or_default()
}
