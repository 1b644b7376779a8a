//! How often a search finds the tools that a request needs.

use std::io::{BufRead as _, BufReader, Write as _};
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};

use agent_core::context::ToolSearch;
use agent_core::model::{ModelRequest, ModelResponse};
use agent_core::prelude::*;
use agent_core::provider::from_name;
use agent_core::testing::{FnModel, call};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::io::AsyncBufReadExt as _;

use crate::corpus_path;

#[derive(Deserialize)]
struct Set {
    tools: Vec<Entry>,
    queries: Vec<Query>,
}

#[derive(Deserialize)]
struct Entry {
    name: String,
    description: String,
    parameters: Value,
}

#[derive(Deserialize)]
struct Query {
    query: String,
    relevant: Vec<String>,
}

fn sets() -> Vec<(String, Set)> {
    let files = std::fs::read_dir(corpus_path("tool-search")).unwrap().map(|it| it.unwrap().path());
    let mut files =
        Vec::from_iter(files.filter(|it| it.extension().is_some_and(|it| it == "json")));
    files.sort();
    assert!(!files.is_empty(), "the corpus has no sets");
    let read = |path: std::path::PathBuf| {
        let set = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
        (path.file_stem().unwrap().to_string_lossy().into_owned(), set)
    };
    files.into_iter().map(read).collect()
}

impl Set {
    fn tools(&self) -> FunctionToolset {
        self.tools.iter().fold(FunctionToolset::new(), |set, tool| {
            let made =
                Tool::external_from_schema(&tool.name, &tool.description, tool.parameters.clone());
            set.with(made.unwrap_or_else(|error| panic!("{error}")))
        })
    }

    /// The mean share of a query's tools among the five that are found, in percent.
    async fn recall(&self, search: ToolSearch) -> f64 {
        let model = FnModel::new(|request: ModelRequest| {
            match request.messages().last().unwrap().results() {
                [found] => ModelResponse::from_text(found.text()),
                _ => ModelResponse::new([call(
                    "search_tools",
                    json!({ "query": request.messages()[0].text() }),
                )]),
            }
        });
        let agent = Agent::builder(model).toolset(self.tools().deferred()).tool_search(search);
        let (agent, mut sum) = (agent.build().unwrap(), 0.0);
        for Query { query, relevant } in &self.queries {
            let result = agent.run(query).await.unwrap();
            let found: Vec<Value> = serde_json::from_str(result.output()).unwrap_or_default();
            assert!(found.len() <= 5 && result.calls().all(|call| call.metadata().is_empty()));
            let hits = relevant.iter().filter(|name| found.iter().any(|it| it["name"] == **name));
            sum += hits.count() as f64 / relevant.len() as f64;
        }
        100.0 * sum / self.queries.len() as f64
    }
}

#[tokio::test]
#[ignore = "needs CORPUS_DIR"]
async fn search() {
    let embed = std::env::var_os("EMBED_SCRIPT").map(embedding_with);
    for (name, set) in sets() {
        let recall = set.recall(ToolSearch::new()).await;
        println!("search {name}: {recall:.1}");
        assert!(recall > 500.0 / set.tools.len() as f64 * 5.0, "that is little better than chance");
        if let Some(search) = &embed {
            println!("hybrid {name}: {:.1}", set.recall(search.clone()).await);
        }
    }
}

/// A search that asks `script` for its vectors: see `tests/interop/search`.
fn embedding_with(script: std::ffi::OsString) -> ToolSearch {
    let mut python = Command::new(std::env::var_os("EMBED_PYTHON").unwrap());
    let mut child =
        python.arg(script).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let pipes = (child.stdin.take().unwrap(), BufReader::new(child.stdout.take().unwrap()));
    // It ends when its input does.
    std::thread::spawn(move || child.wait());
    let pipes = Arc::new(Mutex::new(pipes));
    ToolSearch::new().embed_with(move |texts: Vec<String>| {
        let ((input, output), mut line) = (&mut *pipes.lock().unwrap(), String::new());
        writeln!(input, "{}", json!(texts))?;
        output.read_line(&mut line)?;
        anyhow::Ok(serde_json::from_str::<Vec<Vec<f32>>>(&line)?)
    })
}

#[tokio::test]
#[ignore = "needs CORPUS_DIR"]
async fn first_request() {
    let (name, set) = sets().into_iter().max_by_key(|(_, set)| set.tools.len()).unwrap();
    for model in [
        "openai-chat:gpt-4.1",
        "openai:gpt-5.4",
        "anthropic:claude-sonnet-4-6",
        "google:gemini-3-flash",
    ] {
        let listed = first_request_bytes(model, set.tools()).await;
        let deferred = first_request_bytes(model, set.tools().deferred()).await;
        println!("first request of {name} to {model}: {deferred} bytes in place of {listed}");
        assert!(deferred * 100 < listed);
    }
}

async fn first_request_bytes(model: &str, tools: impl Toolset) -> usize {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let model = from_name(model).unwrap().base_url(url).api_key("none");
    let run =
        tokio::spawn(Agent::builder(model).toolset(tools).build().unwrap().run("Hi").outcome());
    let mut lines = tokio::io::BufReader::new(listener.accept().await.unwrap().0).lines();
    loop {
        if let Some(length) =
            lines.next_line().await.unwrap().unwrap().strip_prefix("content-length: ")
        {
            run.abort();
            return length.parse().unwrap();
        }
    }
}
