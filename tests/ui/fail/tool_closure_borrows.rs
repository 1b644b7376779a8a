use agent_core::prelude::*;

fn make(words: Vec<String>) {
    let _ = Tool::new("has", "Look up.", async move |_: RunContext, word: String| Ok(words.contains(&word)));
}

fn main() {}
