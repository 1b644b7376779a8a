//! The files in which desktop clients and editors list their servers.

mod entry;
mod error;
mod text;
mod variables;

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::path::{Path, PathBuf};

use jsonc_parser::ast::{Object, ObjectProp, Value};
use jsonc_parser::{CollectOptions, ParseOptions};
use secrecy::SecretString;

use self::error::Flaw;
pub use self::error::McpConfigError;
use self::variables::Variables;
use super::McpManager;

/// A file that lists MCP servers, in the form of Claude Desktop and Cursor (`mcpServers`) or of
/// VS Code (`servers`). A file can start any program, so load only those that you trust.
///
/// ```
/// use agent_core::mcp::McpConfig;
///
/// let text = r#"{
///     "mcpServers": {
///         // Comments and trailing commas are fine.
///         "files": { "command": "mcp-server-filesystem", "args": ["${NOTES:-notes}"] },
///         "wiki": { "url": "https://wiki.example.com/mcp", "headers": { "X-Key": "${WIKI_KEY}" } },
///     },
/// }"#;
/// let servers = McpConfig::bytes(text).variable("WIKI_KEY", "from a vault").load()?;
/// assert_eq!(servers.len(), 2);
/// # Ok::<(), agent_core::mcp::McpConfigError>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct McpConfig {
    source: Source,
    variables: HashMap<String, SecretString>,
}

#[derive(Clone)]
enum Source {
    File(PathBuf),
    Bytes(Vec<u8>),
}

impl McpConfig {
    /// The file at `path`.
    pub fn file(path: impl Into<PathBuf>) -> Self {
        Self { source: Source::File(path.into()), variables: HashMap::new() }
    }

    /// The content of a file. Paths in it are taken from the working directory.
    pub fn bytes(content: impl Into<Vec<u8>>) -> Self {
        Self { source: Source::Bytes(content.into()), variables: HashMap::new() }
    }

    /// Gives `${name}` a value, before the environment is asked. VS Code's `${input:id}` has the
    /// name `input:id`.
    pub fn variable(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.variables.insert(name.into(), value.into().into());
        self
    }

    /// Reads the servers that are not disabled. None of them is started yet.
    ///
    /// # Errors
    /// If the file cannot be read or is not valid, or a variable has no value.
    pub fn load(&self) -> Result<McpManager, McpConfigError> {
        let text = match &self.source {
            Source::File(path) => text::read(path),
            Source::Bytes(bytes) => text::decode(bytes),
        };
        let text = text.map_err(|flaw| flaw.located(self.path(), ""))?;
        self.parse(&text).map_err(|flaw| flaw.located(self.path(), &text))
    }

    fn path(&self) -> Option<&Path> {
        match &self.source {
            Source::File(path) => Some(path),
            Source::Bytes(_) => None,
        }
    }

    /// The folder of the file, or the project around it if that is an editor's settings folder.
    fn workspace(&self) -> PathBuf {
        let file =
            std::path::absolute(self.path().unwrap_or("mcp.json".as_ref())).unwrap_or_default();
        let is_settings = |dir: &&Path| dir.ends_with(".vscode") || dir.ends_with(".cursor");
        file.ancestors().skip(1).find(|dir| !is_settings(dir)).unwrap_or(&file).to_owned()
    }

    fn parse(&self, text: &str) -> Result<McpManager, Flaw> {
        // These are mistakes, not a dialect: JSON5's escapes would read `C:\Users` as `C:Users`.
        let options = ParseOptions {
            allow_missing_commas: false,
            allow_extended_string_escapes: false,
            ..ParseOptions::default()
        };
        let parsed = jsonc_parser::parse_to_ast(text, &CollectOptions::default(), &options)
            .map_err(|error| Flaw::syntax(&error, text))?;
        let root = match parsed.value {
            Some(Value::Object(root)) => root,
            Some(other) => return Err(Flaw::at(&other, "it must be a JSON object")),
            None => return Err(Flaw::new("it is empty")),
        };
        let workspace = self.workspace();
        let (mut names, mut servers) = (HashSet::new(), Vec::new());
        for server in listed_servers(&root)? {
            let name = server.name.as_str();
            if !names.insert(name) {
                return Err(Flaw::at(server, "another server has that name").of_server(name));
            }
            let variables = Variables::new(&self.variables, &workspace);
            servers.extend(entry::read(server, variables).map_err(|flaw| flaw.of_server(name))?);
        }
        Ok(servers.into_iter().collect())
    }
}

fn listed_servers<'a>(root: &'a Object<'a>) -> Result<Vec<&'a ObjectProp<'a>>, Flaw> {
    // VS Code's `settings.json` has them one level down.
    let nested = root.get_object("mcp").into_iter().flat_map(|mcp| &mcp.properties);
    let is_list = |field: &&ObjectProp<'_>| matches!(field.name.as_str(), "mcpServers" | "servers");
    let lists: Vec<_> = root.properties.iter().chain(nested).filter(is_list).collect();
    if lists.is_empty() {
        return Err(Flaw::new("it has neither `mcpServers` nor `servers`"));
    }
    let mut servers = Vec::new();
    for list in lists {
        let Value::Object(named) = &list.value else {
            let field = list.name.as_str();
            return Err(Flaw::at(list, format!("`{field}` must be an object of servers by name")));
        };
        servers.extend(&named.properties);
    }
    Ok(servers)
}

/// The content and the variables are left out: they hold keys.
impl fmt::Debug for McpConfig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("McpConfig").field("path", &self.path()).finish_non_exhaustive()
    }
}
