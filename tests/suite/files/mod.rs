//! The file tools.

mod marks;
mod paths;
mod reading;
mod review;
mod saved_by_editors;
mod writing;

use std::fs;
use std::path::{Path, PathBuf};

use agent_core::files::{Files, FilesBuilder};
use agent_core::prelude::*;
use agent_core::testing::ScriptedModel;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::told;

type Call = (&'static str, Value);

struct Folder(TempDir);

impl Folder {
    fn with(files: &[(&str, &str)]) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        for (path, text) in files {
            folder.put(path, text);
        }
        folder
    }

    fn at(&self, path: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(path)
    }

    fn put(&self, path: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.at(path).parent().unwrap()).unwrap();
        fs::write(self.at(path), bytes).unwrap();
    }

    fn text(&self, path: &str) -> String {
        fs::read_to_string(self.at(path)).unwrap()
    }

    fn files(&self) -> FilesBuilder {
        Files::builder(self.0.path())
    }
}

fn read(path: &str) -> Call {
    ("read_file", json!({ "path": path }))
}

fn write(path: &str, content: &str) -> Call {
    ("write_file", json!({ "path": path, "content": content }))
}

fn edit(path: &str, old: &str, new: &str) -> Call {
    ("edit_file", json!({ "path": path, "old_text": old, "new_text": new }))
}

/// A model that makes each call in a step of its own.
fn one_by_one(calls: impl IntoIterator<Item = Call>) -> ScriptedModel {
    let calls = calls.into_iter();
    calls.fold(ScriptedModel::new(), |model, (name, args)| model.call(name, args)).reply("Done.")
}

fn agent(model: ScriptedModel, files: &Files) -> Agent {
    Agent::builder(model).toolset(files.tools()).max_steps(10_000).build().unwrap()
}

/// What the model is told of each call, if nobody is asked.
async fn answers(files: FilesBuilder, calls: impl IntoIterator<Item = Call>) -> Vec<String> {
    let agent = agent(one_by_one(calls), &files.without_approval().build().unwrap());
    told(agent.run("Go").await.unwrap().messages())
}
