//! The routes of the chat. A random cookie stands in for signing in.

use agent_core::ui::{ChatError, ChatStream};
use axum::extract::{FromRequestParts, Path, Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse as _, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use serde_json::{Value, json};
use sha2::{Digest as _, Sha256};

type Chat = agent_store::ui::Chat<String>;

pub fn routes(chat: Chat) -> Router {
    Router::new()
        .route("/api/chat", post(answer))
        .route("/api/chat/{id}", get(load))
        .route("/api/chat/{id}/revision", get(revision))
        .route("/api/chat/{id}/stream", get(resume))
        .route("/api/chat/{id}/stop", post(stop))
        .with_state(chat)
}

async fn answer(
    State(chat): State<Chat>,
    User(user): User,
    request: Request,
) -> Result<ChatStream, ChatError> {
    chat.respond(chat.receive(request).await?, &user, &user).await
}

async fn load(
    State(chat): State<Chat>,
    User(user): User,
    Path(id): Path<String>,
) -> Result<Json<Value>, ChatError> {
    Ok(Json(chat.load(&user, &id).await?.into()))
}

async fn revision(
    State(chat): State<Chat>,
    User(user): User,
    Path(id): Path<String>,
) -> Result<Json<Value>, ChatError> {
    Ok(Json(json!(chat.revision(&user, &id).await?)))
}

async fn resume(
    State(chat): State<Chat>,
    User(user): User,
    Path(id): Path<String>,
) -> Result<Response, ChatError> {
    Ok(match chat.resume(&user, &id).await? {
        Some(stream) => stream.into_response(),
        None => StatusCode::NO_CONTENT.into_response(),
    })
}

async fn stop(
    State(chat): State<Chat>,
    User(user): User,
    Path(id): Path<String>,
) -> Result<(), ChatError> {
    chat.stop(&user, &id).await
}

struct User(String);

impl<S: Sync> FromRequestParts<S> for User {
    type Rejection = (StatusCode, &'static str);

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Self::Rejection> {
        let unknown = (StatusCode::UNAUTHORIZED, "Allow cookies for this page, and reload it.");
        // The name is shown to the staff, so it must not give the cookie away.
        let cookie = cookie(&parts.headers).ok_or(unknown)?;
        let digest = Sha256::digest(cookie.as_bytes());
        Ok(Self(format!(
            "guest {}",
            String::from_iter(digest[..16].iter().map(|it| format!("{it:02x}")))
        )))
    }
}

fn cookie(headers: &HeaderMap) -> Option<uuid::Uuid> {
    let mut cookies = headers.get(header::COOKIE)?.to_str().ok()?.split(';');
    cookies.find_map(|cookie| cookie.trim().strip_prefix("guest=")?.parse().ok())
}

/// Gives a new browser its cookie, which no other site's post carries.
pub async fn welcome(request: Request, next: Next) -> Response {
    let id = cookie(request.headers()).unwrap_or_else(uuid::Uuid::new_v4);
    let cookie = format!("guest={id}; Max-Age=2592000; Path=/; HttpOnly; SameSite=Lax");
    ([(header::SET_COOKIE, cookie)], next.run(request).await).into_response()
}
