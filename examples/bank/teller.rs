//! The bank's agent and its tools.

use std::sync::atomic::{AtomicU32, Ordering};

use agent_core::agent::AgentBuilder;
use agent_core::model::{Model, ModelResponse};
use agent_core::prelude::*;
use agent_core::testing::{FnModel, call};
use serde_json::json;

use crate::ledger::Ledger;

/// Take money from an account, and hold it for a credit with the same reference.
#[tool(sequential, approval = is_large)]
fn debit(
    ctx: &RunContext<Ledger>,
    account: &str,
    #[schemars(range(min = 1))] cents: u32,
    /// A new name for this transfer.
    reference: &str,
) -> anyhow::Result<String> {
    ctx.deps().hold(account, cents, reference)?;
    Ok(format!("{cents} cents from {account} are held."))
}

fn is_large(args: &Args<debit>) -> bool {
    args.cents > 100_000
}

/// Pay an account the money that a debit holds.
// It names no amount, so that it follows a debit that a reviewer lowered or denied.
#[tool(sequential)]
fn credit(ctx: &RunContext<Ledger>, account: &str, reference: &str) -> anyhow::Result<String> {
    let cents = ctx.deps().pay_out(account, reference)?;
    Ok(format!("{cents} cents were paid to {account}."))
}

pub fn agent(model: impl Model) -> AgentBuilder<Ledger> {
    Agent::builder(model)
        .instructions("You are a bank teller. A transfer is a debit and then a credit.")
        .tools(tools![debit, credit])
}

/// Makes a transfer, numbered from `first` on, and then repeats what it was told.
pub fn offline(first: u32) -> FnModel {
    let next = AtomicU32::new(first);
    FnModel::new(move |request| match request.messages().last().map(Message::results) {
        Some([debited, credited]) => ModelResponse::from_text(format!(
            "Debit: {}\nCredit: {}",
            debited.text(),
            credited.text()
        )),
        _ => {
            let reference = format!("transfer-{:08x}", next.fetch_add(1, Ordering::Relaxed));
            ModelResponse::new([
                call(
                    "debit",
                    json!({ "account": "checking", "cents": 250_000, "reference": reference }),
                ),
                call("credit", json!({ "account": "savings", "reference": reference })),
            ])
        }
    })
}
