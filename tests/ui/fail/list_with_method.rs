use agent_core::prelude::*;

struct Shop;

#[toolset]
impl Shop {
    /// Open the shop.
    #[plain_tool]
    fn open(&self) {}
}

fn list() -> FunctionToolset {
    tools![Shop::open]
}

fn main() {}
