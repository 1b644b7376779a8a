use agent_core::model::ModelResponse;
use agent_core::prelude::*;
use agent_core::testing::{FnModel, call};
use serde_json::json;

use crate::lab::Lab;
use crate::world::pay;

/// All that a run of 1,000 steps hands the database is its entries, and a few numbers with each.
#[tokio::test]
async fn a_step_costs_the_same_however_many_came_before() {
    const NUMBERS: usize = 6 * 8;

    let lab = Lab::new().await;
    let model = FnModel::new(|request| match request.messages().len() / 2 {
        1000 => ModelResponse::from_text("Done."),
        _ => ModelResponse::new([call("pay", json!({ "n": 1 }))]),
    });
    let agent = Agent::builder(model).tools(tools![pay]).max_steps(1001).build().unwrap();
    let runs = lab.builder_for(agent).await.lease(std::time::Duration::from_secs(600)).build();
    let result = runs.start("r", &(), "Pay").await.unwrap().result().await.unwrap();
    let snapshot = result.snapshot().to_json().len();

    let entries = lab.sql("SELECT entry FROM agent_journal ORDER BY number").await;
    let bytes = entries.iter().map(|entry| entry.len() + NUMBERS).sum::<usize>();
    let journal = entries.concat();
    let start_of = |step: usize| journal.find(&format!("{{\"step\":{step}}}")).unwrap();
    let cost = |step| start_of(step + 1) - start_of(step);
    println!(
        "{bytes} bytes for a snapshot of {snapshot}; step 10: {}, step 1000: {}",
        cost(10),
        cost(1000)
    );
    assert!(bytes <= 3 * snapshot, "{bytes} bytes for a snapshot of {snapshot}");
    assert!(bytes <= 1_400_000, "{bytes} bytes");
    // Its numbers have more digits.
    assert!(cost(1000) <= cost(10) + 80, "{} against {}", cost(1000), cost(10));
}
