//! Our side of `tests/interop/clouds`. It always names its credentials, so no default chain runs.
//!
//! usage: agent-clouds-client MODEL SOURCE [DETAIL...]
//!
//! For each line of its input it does `runs` or `conversations`, and prints `ok` or the error.
//! Everything is logged to stderr, where the test looks for secrets.

mod conversations;

use agent_core::prelude::*;
use agent_core::provider::{Credentials, HttpModel, from_name};
use anyhow::{bail, ensure};
use futures_util::future::join_all;

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    tracing_subscriber::fmt()
        .with_max_level(tracing::Level::TRACE)
        .with_writer(std::io::stderr)
        .init();
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let arguments = Vec::from_iter(arguments.iter().map(String::as_str));
    let credentials = match arguments[1..] {
        ["aws-keys", id, secret, token] => Credentials::aws_keys(id, secret, Some(token.into())),
        ["aws-profile", name] => Credentials::aws_profile(name),
        ["google", file] => Credentials::google_service_account(file),
        ["azure", tenant, client, secret] => {
            Credentials::azure_client_secret(tenant, client, secret)
        }
        _ => bail!("unknown source of credentials"),
    };
    let url = std::env::var("BASE_URL")?;
    let model =
        |name: &str| anyhow::Ok(from_name(name)?.base_url(&url).credentials(credentials.clone()));

    for line in std::io::stdin().lines() {
        let outcome = match &*line? {
            "runs" => runs(model(arguments[0])?).await,
            "conversations" => conversations::send(model).await,
            other => bail!("unknown command {other}"),
        };
        match outcome {
            Ok(()) => println!("ok"),
            Err(error) => println!("{:?}", format!("{error:#}")),
        }
    }
    Ok(())
}

async fn runs(model: HttpModel) -> anyhow::Result<()> {
    let agent: Agent =
        Agent::builder(model).settings(ModelSettings::new().with_max_tokens(100)).build()?;
    let runs = (0..50).map(|_| tokio::spawn(agent.run("Hello").into_future()));
    for run in join_all(runs).await {
        ensure!(run??.output() == "Fine.");
    }
    Ok(())
}
