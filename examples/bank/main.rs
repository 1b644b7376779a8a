//! A transfer that waits for approval, across processes.
//!
//! ```sh
//! cargo run --example bank   # pauses on a large transfer, stores the run and exits
//! cargo run --example bank   # shows the waiting call, and asks: approve, edit or deny
//! ```
//!
//! The ledger and the runs are in the SQLite file that `BANK_DB` names, or one in the temporary folder.

mod ledger;
mod review;
mod teller;

use std::env;
use std::path::PathBuf;

use agent_store::{Error, RunHandle, Runs, Stage, Store};
use ledger::Ledger;

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let default_path = || env::temp_dir().join("agent-bank.sqlite");
    let path = env::var_os("BANK_DB").map_or_else(default_path, PathBuf::from);
    let ledger = Ledger::open(&path)?;
    let agent =
        teller::agent(agent_examples::model_or(teller::offline(fastrand::u32(..)))?).build()?;
    let store = Store::open(&format!("sqlite:{}", path.display())).await?;
    let deps = ledger.clone();
    let runs =
        Runs::new(store, "teller", agent, move |()| std::future::ready(anyhow::Ok(deps.clone())));

    let run = match unfinished(&runs).await? {
        Some(run) => {
            ask_about(&run).await?;
            run
        }
        None => {
            let prompt = "Move 2,500.00 from checking to savings.";
            println!("> {prompt}");
            runs.start(format!("{:016x}", fastrand::u64(..)), &(), prompt).await?
        }
    };
    if run.next_pause().await?.is_some() {
        println!("Paused for approval, and stored in {}. Run again to decide.", path.display());
    } else {
        println!("{}", run.result().await?.output());
    }
    runs.shutdown().await;
    for (account, cents) in ledger.balances()? {
        println!("{account}: {}.{:02}", cents / 100, cents % 100);
    }
    Ok(())
}

/// One that is still running has another process, or had one and will be taken over.
async fn unfinished(runs: &Runs) -> anyhow::Result<Option<RunHandle>> {
    for stage in [Stage::Running, Stage::Paused] {
        if let Some(run) = runs.list_at(stage).limit(1).await?.items().first() {
            return Ok(Some(runs.handle(run.id())));
        }
    }
    Ok(None)
}

async fn ask_about(run: &RunHandle) -> anyhow::Result<()> {
    let reviewer = env::var("USER").unwrap_or_else(|_| "the terminal".into());
    for call in run.next_pause().await?.unwrap_or_default() {
        let decision = review::ask(call.name(), call.arguments())?;
        match run.decide(call.id(), decision).by(&reviewer).await {
            Err(late @ Error::AlreadyDecided { .. }) => println!("Too late: {late}."),
            decided => decided?,
        }
    }
    Ok(())
}
