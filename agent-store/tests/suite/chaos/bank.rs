//! The agent, and the process that carries its runs.

use std::fs::File;
use std::io::Write as _;
use std::path::{Path, PathBuf};
use std::time::Duration;

use agent_core::model::ModelResponse;
use agent_core::prelude::*;
use agent_core::testing::{FnModel, call};
use agent_store::{Runs, RunsBuilder, Store};
use serde_json::json;
use tokio::time::sleep;

pub const LEASE: Duration = Duration::from_secs(1);

async fn dawdle() {
    sleep(Duration::from_millis(fastrand::u64(..40))).await;
}

/// Enter a transfer in the ledger, which would take the same one twice.
#[tool]
async fn transfer(ctx: &RunContext<PathBuf>, cents: u32) -> anyhow::Result<String> {
    dawdle().await;
    let line = format!("{} {cents}\n", ctx.idempotency_key().unwrap());
    File::options().create(true).append(true).open(ctx.deps())?.write_all(line.as_bytes())?;
    dawdle().await;
    Ok("Entered.".into())
}

pub async fn runs(url: &str, ledger: &Path) -> RunsBuilder {
    let model = FnModel::new(async |request: agent_core::model::ModelRequest| {
        dawdle().await;
        match request.messages().len() {
            1 | 3 => ModelResponse::new([call("transfer", json!({ "cents": 500 }))]),
            _ => ModelResponse::from_text("That was all."),
        }
    });
    let agent =
        Agent::builder(model).toolset(tools![transfer].approval_required()).build().unwrap();
    let store = loop {
        match Store::open(url).await {
            Ok(store) => break store,
            Err(error) => super::wait_out(error).await,
        }
    };
    let ledger = ledger.to_owned();
    let make_deps = move |()| std::future::ready(anyhow::Ok(ledger.clone()));
    Runs::builder(store, "bank", agent, make_deps).lease(LEASE).max_take_overs(1000)
}

#[tokio::test]
#[ignore = "the other tests start it"]
async fn worker() {
    let (Ok(url), Ok(ledger)) = (std::env::var("CHAOS_URL"), std::env::var("CHAOS_LEDGER")) else {
        return;
    };
    let _runs = runs(&url, Path::new(&ledger)).await.build();
    // Its input ends with the test that started it.
    tokio::task::spawn_blocking(|| std::io::stdin().lines().count()).await.unwrap();
}
