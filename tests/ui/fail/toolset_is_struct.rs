use agent_core::prelude::*;

struct Shop;

#[toolset]
impl Shop {
    /// Open the shop.
    #[plain_tool]
    fn open(&self) {}
}

fn build(builder: agent_core::agent::AgentBuilder) {
    let _ = builder.toolset(Shop);
}

fn main() {}
