//! The routes of the staff's page. It has no login: a real one needs it, and takes the reviewer's
//! name from there.

use std::time::SystemTime;

use agent_store::{Error, Question, Review};
use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router};
use serde::Deserialize;
use serde_json::{Value, json};

type Runs = agent_store::Runs<String>;
type Refusal = (StatusCode, String);

pub fn routes(runs: Runs) -> Router {
    Router::new().route("/api/staff", get(list).post(decide)).with_state(runs)
}

async fn list(State(runs): State<Runs>) -> Result<Json<Value>, Refusal> {
    let waiting = runs.waiting().await.map_err(refusal)?;
    let decided = runs.decided().limit(50).await.map_err(refusal)?;
    let [waiting, decided] =
        [waiting, decided].map(|it| Vec::from_iter(it.items().iter().map(show)));
    Ok(Json(json!({ "waiting": waiting, "decided": decided })))
}

fn show(question: &Question) -> Value {
    let (call, time) = (question.call(), question.decided_at().unwrap_or(question.asked_at()));
    json!({
        "number": question.number(),
        "run": question.run_id(),
        "call": call.id(),
        "name": call.name(),
        "arguments": call.arguments(),
        "reasons": call.reasons(),
        "seconds": time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs(),
        "approved": !matches!(question.decision(), Some(agent_core::run::Decision::Deny(_))),
        "by": question.decided_by(),
    })
}

#[derive(Deserialize)]
struct Answer {
    run: String,
    call: String,
    number: u64,
    by: String,
    review: Review,
}

async fn decide(State(runs): State<Runs>, Json(answer): Json<Answer>) -> Result<(), Refusal> {
    let name = answer.by.trim();
    if name.is_empty() || name.len() > 100 {
        return Err((StatusCode::BAD_REQUEST, "Give your name, in at most 100 letters.".into()));
    }
    let decide = runs.handle(answer.run).decide(answer.call, answer.review);
    decide.question(answer.number).by(format!("{name} (staff)")).await.map_err(refusal)
}

fn refusal(error: Error) -> Refusal {
    match error {
        Error::AlreadyDecided { by, .. } => {
            let who = by.unwrap_or_else(|| "someone else".into());
            (StatusCode::CONFLICT, format!("This was already decided by {who}. See below."))
        }
        Error::Refused { .. } | Error::NoSuchRun { .. } => {
            (StatusCode::CONFLICT, "This no longer waits, so nothing was changed.".into())
        }
        error => {
            eprintln!("the store failed: {error}");
            (StatusCode::SERVICE_UNAVAILABLE, "That did not work just now. Try again.".into())
        }
    }
}
