//! Tests over outside data, in the folder that `CORPUS_DIR` names. They run only on request:
//!
//! ```sh
//! CORPUS_DIR=path/to/data cargo test -p agent-tests --test corpus -- --ignored --nocapture
//! ```

mod arguments;
mod search;
mod tools;
mod wire;

use std::path::{Path, PathBuf};

/// `name` inside `CORPUS_DIR`, which is absolute or relative to the project's root.
fn corpus_path(name: &str) -> PathBuf {
    let dir = std::env::var_os("CORPUS_DIR").expect("set CORPUS_DIR to the folder of the data");
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(dir).join(name)
}

/// Prints the score, and fails unless there were cases and all of them passed.
fn report(name: &str, total: usize, failures: &[String]) {
    for failure in failures {
        println!("FAILED {failure}");
    }
    println!("{name}: {} of {total}", total - failures.len());
    assert!(total > 0, "the corpus has no cases");
    assert!(failures.is_empty(), "{} cases failed", failures.len());
}
