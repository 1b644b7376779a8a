//! How often a search finds the tools that a request needs.

use agent_core::context::ToolSearch;
use agent_core::model::{ModelRequest, ModelResponse};
use agent_core::prelude::*;
use agent_core::testing::{FnModel, call};
use serde::Deserialize;
use serde_json::{Value, json};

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
            assert!(found.len() <= 5);
            let hits = relevant.iter().filter(|name| found.iter().any(|it| it["name"] == **name));
            sum += hits.count() as f64 / relevant.len() as f64;
        }
        100.0 * sum / self.queries.len() as f64
    }
}

#[tokio::test]
#[ignore = "needs CORPUS_DIR"]
async fn search() {
    for (name, set) in sets() {
        let recall = set.recall(ToolSearch::new()).await;
        println!("search {name}: {recall:.1}");
        assert!(recall > 500.0 / set.tools.len() as f64 * 5.0, "that is little better than chance");
    }
}
