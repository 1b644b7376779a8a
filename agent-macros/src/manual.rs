//! The pages of the manual as modules of agent-core's reference. Only rustdoc expands this.

use std::path::Path;
use std::{env, fs, io};

use proc_macro2::TokenStream;
use quote::{format_ident, quote};

pub(crate) fn modules() -> TokenStream {
    let folder = Path::new(&env::var_os("CARGO_MANIFEST_DIR").unwrap_or_default()).join("docs");
    // Where git makes no symbolic links, the folder is missing, and the reference has no manual.
    let pages = read_pages(&folder).unwrap_or_default();
    let names = Vec::from_iter(pages.iter().map(|(name, _)| name.as_str()));
    let modules = pages.iter().map(|(name, text)| {
        let (module, text) = (format_ident!("{name}"), with_links_to_modules(text, &names));
        quote!(#[doc = #text] pub mod #module {})
    });
    modules.collect()
}

fn read_pages(folder: &Path) -> io::Result<Vec<(String, String)>> {
    let mut pages = Vec::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if let Some(name) = path.file_name().and_then(|name| name.to_str()?.strip_suffix(".md")) {
            pages.push((name.replace('-', "_"), fs::read_to_string(&path)?));
        }
    }
    pages.sort();
    Ok(pages)
}

fn with_links_to_modules(text: &str, pages: &[&str]) -> String {
    let mut text = text.to_owned();
    for page in pages {
        text = text.replace(
            &format!("]({}.md", page.replace('_', "-")),
            &format!("](../{page}/index.html"),
        );
    }
    text
}
