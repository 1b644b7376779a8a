//! The adapter for axum 0.8.

use std::convert::Infallible;

use axum_core::body::Body;
use axum_core::extract::Request;
use axum_core::response::{IntoResponse, Response};
use futures_util::StreamExt as _;
use serde::Serialize;

use super::chat::Chat;
use super::error::{ChatError, ChatErrorKind};
use super::request::ChatRequest;
use super::settings::Settings;
use super::stream::ChatStream;

impl<D: Send + Sync + 'static, O: Serialize + Send + 'static> Chat<D, O> {
    /// Receives a request from axum 0.8, and [reads](Self::read) it.
    ///
    /// ```
    /// use agent_core::ui::{Chat, ChatError, ChatStream};
    /// use axum_core::extract::Request;
    ///
    /// async fn answer(chat: Chat, request: Request) -> Result<ChatStream, ChatError> {
    ///     chat.respond(chat.receive(request).await?, ()).await
    /// }
    /// ```
    ///
    /// # Errors
    /// If it is not declared as JSON, which keeps other sites' forms from posting it; or as for
    /// [`read_stream`](Self::read_stream).
    pub async fn receive(&self, request: Request) -> Result<ChatRequest, ChatError> {
        self.settings.receive(request).await
    }
}

impl Settings {
    /// Receives a request from axum 0.8, and [reads](Self::read) it.
    ///
    /// # Errors
    /// As for [`Chat::receive`].
    pub async fn receive(&self, request: Request) -> Result<ChatRequest, ChatError> {
        let declared = request.headers().get("content-type").and_then(|it| it.to_str().ok());
        let media_type = declared.and_then(|it| it.split(';').next()).unwrap_or_default();
        if !media_type.trim().eq_ignore_ascii_case("application/json") {
            let message = "The request's `content-type` must be `application/json`.";
            return Err(ChatError::new(ChatErrorKind::NotJson, message));
        }
        self.read_stream(request.into_body().into_data_stream()).await
    }
}

impl IntoResponse for ChatStream {
    fn into_response(self) -> Response {
        respond(200, Self::HEADERS, Body::from_stream(self.map(Ok::<_, Infallible>)))
    }
}

impl IntoResponse for ChatError {
    fn into_response(self) -> Response {
        let headers =
            [("content-type", "text/plain; charset=utf-8"), ("x-content-type-options", "nosniff")];
        respond(self.status(), &headers, self.to_string().into())
    }
}

fn respond(status: u16, headers: &[(&str, &str)], body: Body) -> Response {
    let response = Response::builder().status(status);
    let response = headers.iter().fold(response, |it, (name, value)| it.header(*name, *value));
    response.body(body).expect("the status and the headers are valid")
}
