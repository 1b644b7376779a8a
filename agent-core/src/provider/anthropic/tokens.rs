use serde::Deserialize;

use crate::message::Usage;

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Tokens {
    r#type: Option<String>,
    input_tokens: Option<u64>,
    cache_read_input_tokens: Option<u64>,
    cache_creation_input_tokens: Option<u64>,
    output_tokens: Option<u64>,
    output_tokens_details: Option<OutputDetails>,
    iterations: Option<Vec<Tokens>>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct OutputDetails {
    thinking_tokens: Option<u64>,
}

/// The usage of a response so far.
#[derive(Default)]
pub(super) struct Tally {
    answer: Usage,
    /// The top-level counts leave this out.
    compaction: Usage,
}

impl Tally {
    /// Takes the latest counts, and gives the total.
    pub(super) fn update(&mut self, tokens: &Tokens) -> Usage {
        self.answer = tokens.after(self.answer);
        if let Some(iterations) = &tokens.iterations {
            let compactions =
                iterations.iter().filter(|it| it.r#type.as_deref() == Some("compaction"));
            self.compaction =
                compactions.fold(Usage::new(), |sum, it| sum + it.after(Usage::new()));
        }
        self.answer + self.compaction
    }
}

impl Tokens {
    /// Counts are cumulative, and an event may leave any of them out.
    fn after(&self, usage: Usage) -> Usage {
        let was_cached = usage.cache_read_tokens().saturating_add(usage.cache_write_tokens());
        let fresh = self.input_tokens.unwrap_or(usage.input_tokens().saturating_sub(was_cached));
        let read = self.cache_read_input_tokens.unwrap_or(usage.cache_read_tokens());
        let written = self.cache_creation_input_tokens.unwrap_or(usage.cache_write_tokens());
        let thinking =
            self.output_tokens_details.as_ref().and_then(|details| details.thinking_tokens);
        Usage::new()
            .with_input_tokens(fresh.saturating_add(read).saturating_add(written))
            .with_cache_read_tokens(read)
            .with_cache_write_tokens(written)
            .with_output_tokens(self.output_tokens.unwrap_or(usage.output_tokens()))
            .with_reasoning_tokens(thinking.unwrap_or(usage.reasoning_tokens()))
    }
}
