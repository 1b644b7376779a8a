mod arguments;
mod bedrock;
mod mcp_config;
mod providers;
mod schemas;
mod stored;
mod ui;

pub struct Target {
    pub run: fn(&[u8]),
    /// The entries of its dictionary.
    pub words: Vec<String>,
}

impl Target {
    pub fn named(name: &str) -> Option<Self> {
        let run: fn(&[u8]) = match name {
            "anthropic" => providers::anthropic,
            "arguments" => arguments::run,
            "bedrock" => bedrock::run,
            "chat" => providers::chat,
            "gemini" => providers::gemini,
            "mcp_config" => mcp_config::run,
            "responses" => providers::responses,
            "schemas" => schemas::run,
            "stored" => stored::run,
            "ui" => ui::run,
            _ => return None,
        };
        let path = format!("{}/dictionaries/{name}.dict", env!("CARGO_MANIFEST_DIR"));
        let dictionary = std::fs::read_to_string(path).unwrap();
        // An entry with a `\x` escape is not JSON, and is for libFuzzer alone.
        let words = dictionary.lines().filter_map(|line| serde_json::from_str(line).ok());
        Some(Self { run, words: words.collect() })
    }
}
