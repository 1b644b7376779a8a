//! One agent whose tools depend on who is asking.
//!
//! ```sh
//! cargo run --example roles
//! ```

use agent_core::model::ModelResponse;
use agent_core::prelude::*;
use agent_core::testing::{FnModel, call};
use serde_json::json;

#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
enum Role {
    Guest,
    Member,
    Admin,
}

/// Search the catalogue by title.
#[plain_tool(read_only)]
async fn search(title: &str) -> String {
    format!("2 copies of {title} are on the shelf")
}

/// Borrow a book.
#[tool]
async fn borrow(ctx: &RunContext<Role>, title: &str) -> String {
    let weeks = if *ctx.deps() == Role::Admin { 8 } else { 3 };
    format!("{title} is yours for {weeks} weeks")
}

/// Take a book out of the catalogue.
#[tool]
async fn remove(_: &RunContext<Role>, title: &str) -> String {
    format!("{title} was removed")
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let members = tools![borrow].filtered(|ctx| *ctx.deps() >= Role::Member);
    let admins = tools![remove]
        .instructions("Remove a book only when asked to in so many words.")
        .prefixed("admin_")
        .filtered(|ctx| *ctx.deps() == Role::Admin);
    let agent = Agent::builder(agent_examples::model_or(offline_librarian())?)
        .toolset(tools![search].combine(members).combine(admins))
        .build()?;

    for role in [Role::Guest, Role::Member, Role::Admin] {
        println!("\n{role:?}");
        let result = agent.run_with(role, "Remove Walden from the catalogue.").await?;
        result.calls().for_each(agent_examples::print_call);
        println!("{}", result.output());
    }
    Ok(())
}

/// Tries the admin's tool whether or not it was offered, and then lists what was.
fn offline_librarian() -> FnModel {
    FnModel::new(|request| match request.messages().len() {
        1 => ModelResponse::new([call("admin_remove", json!({ "title": "Walden" }))]),
        _ => {
            ModelResponse::from_text(format!("My tools are: {}.", request.tool_names().join(", ")))
        }
    })
}
