//! One server's entry. Fields that only other clients know are passed over.

use jsonc_parser::ast::{Object, ObjectProp, Value};

use super::error::Flaw;
use super::text;
use super::variables::Variables;
use crate::mcp::{McpCommand, McpEndpoint, McpToolset};

struct Entry<'a> {
    fields: &'a Object<'a>,
    variables: Variables<'a>,
}

/// The server, or `None` if it is disabled.
pub(super) fn read<'a>(
    server: &'a ObjectProp<'a>,
    variables: Variables<'a>,
) -> Result<Option<McpToolset>, Flaw> {
    let Value::Object(fields) = &server.value else {
        return Err(Flaw::at(server, "its entry must be an object"));
    };
    let mut entry = Entry { fields, variables };
    if entry.flag("disabled")? == Some(true) || entry.flag("enabled")? == Some(false) {
        return Ok(None);
    }
    let toolset = entry.toolset(server.name.as_str())?;
    let optional = entry.flag("optional")? == Some(true);
    let included = entry.included_tools()?;
    let excluded = [entry.list("excludeTools")?, entry.list("disabledTools")?];
    Ok(Some(toolset.configure(|settings| {
        settings.optional = optional;
        settings.included_tools = included;
        settings.excluded_tools = excluded.into_iter().flatten().flatten().collect();
        settings.variables = entry.variables.used.into_iter().collect();
    })))
}

impl<'a> Entry<'a> {
    fn toolset(&mut self, name: &str) -> Result<McpToolset, Flaw> {
        let flaw = |cause: &str| Flaw::at(self.fields, cause);
        let url_field = ["url", "serverUrl", "httpUrl"].into_iter().find(|it| self.has(it));
        let kind = self.field("type")?.or(self.field("transport")?);
        let named = kind.and_then(Value::as_string_lit).map(|kind| kind.value.to_lowercase());
        let named = named.map(|kind| kind.replace(['-', '_'], ""));
        let is_stdio = match (kind, named.as_deref()) {
            (None, _) if self.has("command") && url_field.is_some() => {
                return Err(flaw("it has both `command` and `url`; remove one, or set `type`"));
            }
            (None, _) if !self.has("command") && url_field.is_none() => {
                return Err(flaw("it needs a `command` or a `url`"));
            }
            (None, _) => self.has("command"),
            (_, Some("stdio" | "local")) => true,
            (_, Some("http" | "streamablehttp")) => false,
            (Some(kind), Some("sse")) => {
                let cause = "the old `sse` transport is not supported; use the server's streamable \
                             HTTP URL with the type `http`, or set `disabled`";
                return Err(Flaw::at(kind, cause));
            }
            (Some(kind), _) => return Err(Flaw::at(kind, "`type` must be `stdio` or `http`")),
        };
        match is_stdio {
            true => Ok(McpToolset::stdio(name, self.command()?)),
            false => Ok(McpToolset::http(name, self.endpoint(url_field.unwrap_or("url"))?)),
        }
    }

    /// Copilot's list is `tools`, where `*` means all. Other clients keep other things there.
    fn included_tools(&mut self) -> Result<Option<Vec<String>>, Flaw> {
        let is_names = matches!(self.field("tools")?, Some(Value::Array(list))
            if list.elements.iter().all(|item| item.as_string_lit().is_some()));
        if !is_names || self.has("includeTools") {
            return self.list("includeTools");
        }
        Ok(self.list("tools")?.filter(|names| names.iter().all(|name| name != "*")))
    }

    fn command(&mut self) -> Result<McpCommand, Flaw> {
        if self.flag("sandboxEnabled")? == Some(true) {
            let cause = "it asks for a sandbox, which only an editor has; remove `sandboxEnabled` \
                         to run it with your own rights, or set `disabled`";
            return Err(Flaw::at(self.fields, cause));
        }
        let program = self.required("command")?;
        let mut command = McpCommand::new(program).args(self.list("args")?.unwrap_or_default());
        for (name, value) in self.env_file()?.into_iter().chain(self.pairs("env")?) {
            command = command.env(name, value);
        }
        if let Some(dir) = self.text("cwd")? {
            command = command.working_dir(self.variables.workspace.join(dir));
        }
        Ok(command)
    }

    fn endpoint(&mut self, url_field: &str) -> Result<McpEndpoint, Flaw> {
        let mut endpoint = McpEndpoint::new(self.required(url_field)?);
        for (name, value) in self.pairs("headers")? {
            endpoint = endpoint.header(name, value);
        }
        endpoint.parse().map_err(|cause| Flaw::at(self.fields, cause))?;
        Ok(endpoint)
    }

    /// The `NAME=value` lines of the file that `envFile` names.
    fn env_file(&mut self) -> Result<Vec<(String, String)>, Flaw> {
        let (Some(node), Some(path)) = (self.field("envFile")?, self.text("envFile")?) else {
            return Ok(Vec::new());
        };
        let flaw = |cause: &str| Flaw::at(node, format!("its `envFile` is not usable: {cause}"));
        let path = self.variables.workspace.join(path);
        if !path.is_file() {
            return Err(flaw("there is no such file"));
        }
        let text = text::read(&path).map_err(|error| flaw(&error.cause))?;
        let lines = (1..).zip(text.lines().map(str::trim));
        let lines = lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#'));
        let read = |(number, line)| {
            assignment(line).ok_or_else(|| flaw(&format!("line {number} is not `NAME=value`")))
        };
        lines.map(read).collect()
    }

    fn has(&self, name: &str) -> bool {
        !matches!(self.field(name), Ok(None))
    }

    /// A field that is `null` counts as left out.
    fn field(&self, name: &str) -> Result<Option<&'a Value<'a>>, Flaw> {
        let mut found = self.fields.properties.iter().filter(|field| field.name.as_str() == name);
        let value = found.next().map(|field| &field.value);
        match found.next() {
            Some(again) => Err(Flaw::at(again, format!("`{name}` is given twice"))),
            None => Ok(value.filter(|value| !matches!(value, Value::NullKeyword(_)))),
        }
    }

    fn flag(&self, name: &str) -> Result<Option<bool>, Flaw> {
        match self.field(name)? {
            None => Ok(None),
            Some(Value::BooleanLit(flag)) => Ok(Some(flag.value)),
            Some(other) => Err(Flaw::at(other, format!("`{name}` must be `true` or `false`"))),
        }
    }

    fn required(&mut self, name: &str) -> Result<String, Flaw> {
        let text = self.text(name)?.map(|text| text.trim().to_owned()).filter(|it| !it.is_empty());
        text.ok_or_else(|| Flaw::at(self.fields, format!("its `{name}` is missing or empty")))
    }

    fn text(&mut self, name: &str) -> Result<Option<String>, Flaw> {
        self.field(name)?.map(|value| self.scalar(value, &format!("`{name}`"))).transpose()
    }

    fn list(&mut self, name: &str) -> Result<Option<Vec<String>>, Flaw> {
        let what = format!("an item of `{name}`");
        match self.field(name)? {
            None => Ok(None),
            Some(Value::Array(list)) => {
                list.elements.iter().map(|item| self.scalar(item, &what).map(Some)).collect()
            }
            Some(other) => Err(Flaw::at(other, format!("`{name}` must be a list of strings"))),
        }
    }

    fn pairs(&mut self, name: &str) -> Result<Vec<(String, String)>, Flaw> {
        let pairs = match self.field(name)? {
            None => return Ok(Vec::new()),
            Some(Value::Object(pairs)) => &pairs.properties,
            Some(other) => return Err(Flaw::at(other, format!("`{name}` must be an object"))),
        };
        let what = format!("a value of `{name}`");
        let given = pairs.iter().filter(|pair| !matches!(pair.value, Value::NullKeyword(_)));
        given
            .map(|pair| match pair.name.as_str() {
                key if key.is_empty() || key.contains(['=', '\0']) => {
                    Err(Flaw::at(pair, format!("a name in `{name}` is empty or holds `=`")))
                }
                key => Ok((key.to_owned(), self.scalar(&pair.value, &what)?)),
            })
            .collect()
    }

    /// People write ports and switches without quotes. A number stays as it was written.
    fn scalar(&mut self, value: &Value<'_>, what: &str) -> Result<String, Flaw> {
        match value {
            Value::StringLit(text) => {
                let expanded = self.variables.expand(&text.value);
                expanded.map_err(|why| Flaw::at(value, format!("{what} {why}")))
            }
            Value::NumberLit(number) => Ok(number.value.to_owned()),
            Value::BooleanLit(flag) => Ok(flag.value.to_string()),
            _ => Err(Flaw::at(value, format!("{what} must be a string"))),
        }
    }
}

fn assignment(line: &str) -> Option<(String, String)> {
    let (name, value) = line.strip_prefix("export ").unwrap_or(line).split_once('=')?;
    let (name, trimmed) = (name.trim(), value.trim());
    let value = match trimmed.chars().next() {
        Some(quote @ ('"' | '\'')) => {
            let (inside, after) = trimmed[1..].split_once(quote)?;
            let after = after.trim_start();
            (after.is_empty() || after.starts_with('#')).then_some(inside)?
        }
        _ => value.split(" #").next()?.trim(),
    };
    (!name.is_empty()).then(|| (name.to_owned(), value.to_owned()))
}
