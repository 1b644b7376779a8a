//! Our client for the peer harness: `peer-client BASE_URL SCENARIO RUNS CONCURRENCY`.
//!
//! Under a name that ends in `-stacked`, it puts its tools behind three combinators. The harness
//! passes on no arguments and no environment, so the name is the only switch there is.

use agent_benches::{answer, order_tools, stacked_order_tools};
use agent_core::Agent;
use agent_core::provider::OpenAiChat;
use anyhow::bail;

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    let arguments: Vec<String> = std::env::args().collect();
    let [program, url, scenario, runs, concurrency] = &arguments[..] else {
        bail!("usage: peer-client BASE_URL SCENARIO RUNS CONCURRENCY");
    };
    let (runs, concurrency): (usize, usize) = (runs.parse()?, concurrency.parse()?);
    let (streamed, tools) = (scenario == "stream", if scenario == "wide" { 200 } else { 10 });

    let model = OpenAiChat::new(scenario).base_url(url).api_key("none").max_retries(0);
    // The peers have no limit.
    let model = model.max_concurrent_requests(concurrency);
    let agent = Agent::builder(model).instructions("You are an order assistant.").max_steps(250);
    let agent = match program.ends_with("-stacked") {
        true => agent.toolset(stacked_order_tools(tools)).build()?,
        false => agent.tools(order_tools(tools)).build()?,
    };

    let mut workers = Vec::new();
    for worker in 0..concurrency {
        let (agent, share) = (agent.clone(), (runs + concurrency - 1 - worker) / concurrency);
        workers.push(tokio::spawn(async move {
            let (mut bytes, mut text) = (0, String::new());
            for _ in 0..share {
                text = answer(&agent, streamed).await?;
                bytes += text.len();
            }
            anyhow::Ok((bytes, text))
        }));
    }
    let (mut total, mut last) = (0, String::new());
    for worker in workers {
        let (bytes, text) = worker.await??;
        (total, last) = (total + bytes, text);
    }
    println!("{total} {last}");
    Ok(())
}
