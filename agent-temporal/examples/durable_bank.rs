//! The bank example's agent, unchanged, on Temporal. `docs/durable.md` has the commands.

#[path = "../../examples/bank/ledger.rs"]
#[expect(dead_code, reason = "this shows no balances")]
mod ledger;
#[path = "../../examples/bank/review.rs"]
mod review;
#[path = "../../examples/bank/teller.rs"]
mod teller;

use std::env;
use std::path::PathBuf;
use std::time::Duration;

use agent_temporal::{AgentId, Temporal};
use anyhow::bail;
use ledger::Ledger;

const TELLER: AgentId = AgentId::new("teller");

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let arguments = Vec::from_iter(env::args().skip(1));
    match Vec::from_iter(arguments.iter().map(String::as_str))[..] {
        ["worker"] => work().await,
        ["transfer", id] => transfer(id).await,
        _ => bail!("usage: durable_bank worker | durable_bank transfer ID"),
    }
}

async fn work() -> anyhow::Result<()> {
    let default_path = || env::temp_dir().join("agent-durable-bank.sqlite");
    let ledger = Ledger::open(&env::var_os("BANK_DB").map_or_else(default_path, PathBuf::from))?;
    let agent = teller::agent(teller::offline(fastrand::u32(..))).build()?;
    let temporal = Temporal::builder("bank").connect().await?;

    println!("Working, with a built-in offline model. Ctrl-C lets running calls finish and stops.");
    let make_deps = move |()| std::future::ready(anyhow::Ok(ledger.clone()));
    let worker = temporal.worker().register(TELLER, agent, make_deps);
    Ok(worker.run_until(async { drop(tokio::signal::ctrl_c().await) }).await?)
}

/// Run again with the same id, it finds the same run, wherever that has got to.
async fn transfer(id: &str) -> anyhow::Result<()> {
    let temporal = Temporal::builder("bank").connect().await?;
    let run = temporal
        .start(TELLER, id, &(), "Move 2,500.00 from checking to savings.")
        .approval_timeout(Duration::from_secs(3 * 24 * 3600))
        .await?;
    while let Some(calls) = run.next_pause().await? {
        for call in calls {
            let decision = review::ask(call.name(), call.arguments())?;
            if let Err(error) = run.decide(call.id(), decision).await {
                println!("{error}");
            }
        }
    }
    println!("{}", run.result().await?.output());
    Ok(())
}
