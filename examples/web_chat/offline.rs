//! What answers when no model is set: it picks days, times and numbers out of a message.

use agent_core::message::{ResultStatus, Role, ToolResult};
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
        (Role::Tool, [result, ..]) if result.name() == "my_bookings" && !result.is_error() => {
            let wish = history.iter().filter(|it| it.role() == Role::User).last();
            cancel(&wish.map(Message::text).unwrap_or_default(), &parse(&result.text()))
        }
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
        return match words.clone().find(|word| word.to_uppercase().starts_with("J-")) {
            Some(reference) => calling("cancel_booking", json!({ "reference": reference })),
            None => calling("my_bookings", json!({})),
        };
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

/// Picks the one of `bookings` that `wish` names. It never guesses between two.
fn cancel(wish: &str, bookings: &Value) -> ModelResponse {
    let wish = wish.to_lowercase();
    let words = Vec::from_iter(wish.split([' ', ',', '.', '?', '!']));
    let day = DAYS.into_iter().find(|day| words.contains(&&*day.to_lowercase()));
    let time = words.iter().find(|word| word.contains(':'));
    let fits = |it: &&Value| {
        day.is_none_or(|day| it["day"] == day) && time.is_none_or(|time| it["time"] == *time)
    };
    let fitting = Vec::from_iter(bookings.as_array().into_iter().flatten().filter(fits));
    let booking = match fitting[..] {
        [] => return ModelResponse::from_text("I find no such booking of yours."),
        [only] => only,
        [first, ..] if words.contains(&"first") => first,
        [.., last] if words.contains(&"last") => last,
        _ => {
            return ModelResponse::from_text("Which one? Give its day and time, or its reference.");
        }
    };
    ModelResponse::new([call("cancel_booking", json!({ "reference": booking["reference"] }))])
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
        ("book_table", ResultStatus::Denied) => {
            "I am sorry, the staff cannot seat you then.".into()
        }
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
        _ => format!("That did not work. {}", data["problem"].as_str().unwrap_or_default()),
    }
}

fn parse(text: &str) -> Value {
    serde_json::from_str(text).unwrap_or_default()
}
