//! Two tools and a typed output.
//!
//! ```sh
//! cargo run --example dice_game
//! AGENT_MODEL=anthropic:claude-sonnet-4-6 cargo run --example dice_game
//! ```

use agent_core::model::ModelResponse;
use agent_core::prelude::*;
use agent_core::testing::{FnModel, call};
use anyhow::Context as _;
use serde_json::json;

struct Game {
    players: Vec<String>,
}

/// Roll an N-sided die and return the result.
#[plain_tool]
async fn roll_dice(
    /// Number of sides on the die.
    #[schemars(range(min = 2))]
    sides: u32,
) -> u32 {
    fastrand::u32(1..=sides)
}

/// Look up the current player's name.
#[tool(max_retries = 2, timeout = "5s")]
async fn get_player_name(ctx: &RunContext<Game>) -> anyhow::Result<String> {
    ctx.deps().players.first().cloned().context("nobody has joined the game")
}

/// Report how the game went.
#[output_tool]
struct Verdict {
    player: String,
    roll: u32,
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let agent = Agent::builder(agent_examples::model_or(offline_host())?)
        .instructions("You are a game host. Find out who plays, roll a six-sided die, and report.")
        .tools(tools![roll_dice, get_player_name])
        .output(Verdict::tool())
        .max_steps(10)
        .on_tool_end(|_, call| agent_examples::print_call(&call))
        .build()?;

    let game = Game { players: vec!["Player One".into()] };
    let result = agent.run_with(game, "Start the game").await?;
    println!("{} rolled {}", result.output().player, result.output().roll);
    Ok(())
}

/// Calls both tools, and then reports what they returned.
fn offline_host() -> FnModel {
    FnModel::new(|request| match request.messages().last().map(Message::results) {
        Some([name, roll]) => {
            let verdict = json!({ "player": name.text(), "roll": roll.text().parse::<u32>()? });
            anyhow::Ok(ModelResponse::new([call("verdict", verdict)]))
        }
        _ => Ok(ModelResponse::new([
            call("get_player_name", json!({})),
            call("roll_dice", json!({ "sides": 6 })),
        ])),
    })
}
