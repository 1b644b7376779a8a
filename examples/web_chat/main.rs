//! A restaurant's booking agent behind a web page, and a second page for its staff. Conversations
//! are in SQLite, so they outlast reloads and restarts. `/api/chat` speaks the Vercel AI SDK's
//! protocol, so `useChat` can take the page's place.
//!
//! ```sh
//! cargo run --example web_chat -- --port 3000 --data target/web_chat
//! ```

mod guests;
mod offline;
mod restaurant;
mod staff;

use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::time::Duration;

use agent_core::prelude::*;
use agent_core::tool::ToolErrorKind;
use agent_examples::Rules;
use agent_store::ui::Chat;
use agent_store::{Runs, Store};
use anyhow::{Context as _, bail};
use axum::Router;
use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::middleware::map_request;
use axum::routing::{MethodRouter, get};
use lexopt::prelude::{Long, ValueExt as _};
use restaurant::{Guest, Restaurant, book_table, cancel_booking, check_availability, my_bookings};
use tokio::net::TcpListener;

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let (mut port, mut data) = (3000, PathBuf::from("target/web_chat"));
    let mut arguments = lexopt::Parser::from_env();
    while let Some(argument) = arguments.next()? {
        match argument {
            Long("port") => port = arguments.value()?.parse::<u16>()?,
            Long("data") => data = arguments.value()?.into(),
            _ => bail!("usage: web_chat [--port PORT] [--data FOLDER]"),
        }
    }
    std::fs::create_dir_all(&data).with_context(|| format!("{} cannot be made", data.display()))?;
    let restaurant = Restaurant::open(&data.join("bookings.db"))?;
    let store = Store::open(&format!("sqlite:{}", data.join("runs.db").display())).await?;

    let agent = Agent::builder(agent_examples::model_or(Rules(offline::answer))?)
        .instructions(
            "You take this week's bookings for the restaurant Juniper. Ask for whatever is \
             missing, and never guess a name. Be brief, and write plain text without Markdown.",
        )
        .tools(tools![check_availability, book_table, my_bookings, cancel_booking])
        .build()?;
    let make_deps = move |id| std::future::ready(anyhow::Ok(Guest::new(&restaurant, id)));
    // With a short lease, a restart after a crash soon goes on with the answers under way.
    let runs =
        Runs::builder(store, "juniper", agent, make_deps).lease(Duration::from_secs(5)).build();
    let chat = Chat::new(runs.clone())
        .user_decides(|call| call.is::<cancel_booking>())
        // Our own problems are JSON, and meant to be read. What a schema says is for the model.
        .show_tool_errors(|error| match (error.kind(), error.to_string()) {
            (ToolErrorKind::Feedback | ToolErrorKind::InvalidArguments, text)
                if text.starts_with('{') =>
            {
                Some(text)
            }
            (ToolErrorKind::InvalidArguments, _) => {
                Some("Some details were missing or wrong.".into())
            }
            _ => None,
        })
        .show_run_errors(|error| {
            eprintln!("a run failed: {error}");
            Some("The assistant could not answer.".into())
        });

    let (html, script) = ("text/html; charset=utf-8", "text/javascript");
    let routes = Router::new()
        .route(
            "/",
            file(html, include_str!("page/index.html"))
                .layer(axum::middleware::from_fn(guests::welcome)),
        )
        .route("/staff", file(html, include_str!("page/staff.html")))
        .route("/page.css", file("text/css", include_str!("page/page.css")))
        .route("/page.js", file(script, include_str!("page/page.js")))
        .route("/staff.js", file(script, include_str!("page/staff.js")))
        .route("/chat.js", file(script, include_str!("page/chat.js")))
        .route("/stream.js", file(script, include_str!("page/stream.js")))
        .route("/cards.js", file(script, include_str!("page/cards.js")))
        .merge(guests::routes(chat))
        .merge(staff::routes(runs.clone()))
        .layer(map_request(only_loopback_names));

    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await;
    let listener = listener.with_context(|| format!("port {port} cannot be used; try --port"))?;
    println!("Open http://{0}, and http://{0}/staff for the staff", listener.local_addr()?);
    tokio::select! {
        served = axum::serve(listener, routes).into_future() => served?,
        _ = tokio::signal::ctrl_c() => runs.shutdown().await,
    }
    Ok(())
}

fn file(media_type: &'static str, text: &'static str) -> MethodRouter {
    let policy = "default-src 'self'; img-src data:; frame-ancestors 'none'";
    let headers = [(header::CONTENT_TYPE, media_type), (header::CONTENT_SECURITY_POLICY, policy)];
    get(async move || (headers, text))
}

/// There is no login, so another site must not reach the agent by pointing its own name here.
async fn only_loopback_names(request: Request) -> Result<Request, StatusCode> {
    let host = request.headers().get(header::HOST).and_then(|host| host.to_str().ok());
    match host.and_then(|host| host.split(':').next()) {
        Some("127.0.0.1" | "localhost") => Ok(request),
        _ => Err(StatusCode::MISDIRECTED_REQUEST),
    }
}
