//! The checks that go beyond reading a single token or type.

use proc_macro2::TokenTree;
use quote::ToTokens;
use syn::{Expr, GenericParam, ItemImpl, Lit, ReceiverKind, Safety};

use crate::errors::{Errors, suggest};
use crate::parse::{Arguments, Entry, Field, Function, Header, Kind, Setting};

const MAX_NAME_LENGTH: usize = 64;

/// Checks that generated code can call the function. Says whether its types are concrete.
pub(crate) fn callable(signature: &syn::Signature, is_method: bool, errors: &mut Errors) -> bool {
    if let Safety::Unsafe(keyword) = &signature.safety {
        errors.add(keyword, "a model cannot keep a safety contract; make the tool a safe function");
    }
    match signature.receiver() {
        Some(receiver) if !is_method => {
            errors
                .add(receiver, "to make a tool of a method, put `#[toolset]` on its `impl` block");
            return false;
        }
        Some(receiver) if !matches!(receiver.kind, ReceiverKind::Reference(_, _, None)) => {
            let message = "calls run concurrently, so a tool takes `&self`; keep what it changes \
                           in a `Mutex` or an atomic";
            errors.add(receiver, message);
        }
        None if is_method => {
            errors.add(&signature.ident, "a tool in a `#[toolset]` takes `&self` first; add it");
        }
        _ => {}
    }
    let mut generics = signature.generics.params.iter();
    let generic = generics.find(|parameter| !matches!(parameter, GenericParam::Lifetime(_)));
    if let Some(generic) = generic {
        let message = "a tool has one schema, so it cannot be generic; name the type, or make this \
                       a method of a generic `#[toolset]`";
        errors.add(generic, message);
    }
    generic.is_none()
}

pub(crate) fn function(function: &mut Function, errors: &mut Errors) {
    header(&function.header, errors);
    if function.header.kind == Kind::Output {
        let reason = "an output goes to the caller, not to the model";
        refuse_options(&mut function.header, &["to_model"], reason, errors);
    }
    let fields = match &function.signature.arguments {
        Arguments::Fields(fields) if !function.signature.is_broken => Some(&fields[..]),
        _ => None,
    };
    fields.inspect(|fields| distinct_fields(fields, errors));
    examples(&mut function.header, fields, errors);
}

pub(crate) fn output_type(tool: &mut Header, errors: &mut Errors) {
    header(tool, errors);
    let options = ["max_retries", "timeout", "to_model", "sequential", "idempotent"];
    refuse_options(tool, &options, "an output type has no function to run", errors);
    examples(tool, None, errors);
}

pub(crate) fn toolset(block: &ItemImpl, methods: &mut [Function], errors: &mut Errors) {
    if let Some((name, _)) = &block.trait_ {
        errors.add(name, "`#[toolset]` goes on the type's own `impl` block, not on a trait's");
    } else if methods.is_empty() {
        let message = "this toolset has no tools; mark a method with `#[tool]` or `#[plain_tool]`";
        errors.add(&block.self_ty, message);
    }
    methods.iter_mut().for_each(|method| function(method, errors));
    let certain: Vec<_> = methods.iter().filter(|m| m.cfgs.is_empty()).map(|m| &m.header).collect();
    for (index, tool) in certain.iter().enumerate() {
        if certain[..index].iter().any(|earlier| earlier.name == tool.name) {
            let message = format!("another tool here is named `{}`; rename one", tool.name);
            errors.add(name_tokens(tool), message);
        }
    }
}

pub(crate) fn list(entries: &mut Vec<Entry>, errors: &mut Errors) {
    entries.retain(|entry| entry.path().is_none_or(|path| errors.keep(listable(path)).is_some()));
    entries.retain(|entry| {
        let is_literal = matches!(entry.expression, syn::Expr::Lit(_));
        if is_literal {
            errors.add(&entry.expression, "name the function, without quotes: `tools![search]`");
        }
        !is_literal
    });
    let mut seen = std::collections::HashSet::new();
    for path in entries.iter().filter(|entry| entry.attributes.is_empty()).filter_map(Entry::path) {
        if !seen.insert(path.to_token_stream().to_string()) {
            errors.add(path, "this tool is listed twice; keep one");
        }
    }
}

/// Refuses a path that is, by Rust's conventions for names, no annotated function or type.
fn listable(path: &syn::Path) -> syn::Result<()> {
    let names = Vec::from_iter(path.segments.iter().map(|segment| segment.ident.to_string()));
    let is_type =
        |name: &str| name.starts_with(char::is_uppercase) && name.contains(char::is_lowercase);
    let message = match &names[..] {
        [.., owner, last] if is_type(owner) && last == "tool" => {
            format!("write `{owner}::tool()`, or only `{owner}`")
        }
        [.., owner, last] if is_type(owner) && last.starts_with(char::is_lowercase) => format!(
            "a method needs a value to be called on; give the agent all the tools of one with \
             `.tools(a_{}.into_toolset())`",
            if owner == "Self" { "value".into() } else { owner.to_lowercase() },
        ),
        _ => return Ok(()),
    };
    Err(syn::Error::new_spanned(path, message))
}

fn name_tokens(tool: &Header) -> &dyn ToTokens {
    tool.options.name.as_ref().map_or(&tool.ident as &dyn ToTokens, |name| name)
}

fn header(tool: &Header, errors: &mut Errors) {
    let is_legal = |c: char| c.is_ascii_alphanumeric() || c == '_' || c == '-';
    let flaw = match tool.name.chars().find(|&c| !is_legal(c)) {
        Some(illegal) => Some(format!("has {illegal:?} in it")),
        None if tool.name.is_empty() => Some("is empty".to_owned()),
        None if tool.name.len() > MAX_NAME_LENGTH => Some(format!("is {} long", tool.name.len())),
        None => None,
    };
    if let Some(flaw) = flaw {
        let fix = if tool.options.name.is_some() { "" } else { "; set one with `name = \"…\"`" };
        let message = format!(
            "a tool's name is 1 to {MAX_NAME_LENGTH} ASCII letters, digits, `_` and `-`, but this \
             one {flaw}{fix}"
        );
        errors.add(name_tokens(tool), message);
    }

    let is_blank = |text: &Expr| match text {
        Expr::Lit(text) => !matches!(&text.lit, Lit::Str(text) if !text.value().trim().is_empty()),
        _ => false,
    };
    match &tool.options.description {
        Some(text) if is_blank(text) => errors.add(text, "say in words what the tool does"),
        None if tool.docs.iter().all(is_blank) && !tool.options.is_incomplete => {
            let message = "the model needs to know what this tool does; add a doc comment, or \
                           `description = \"…\"`";
            errors.add(&tool.ident, message);
        }
        _ => {}
    }
}

fn refuse_options(tool: &mut Header, names: &[&str], reason: &str, errors: &mut Errors) {
    let is_refused = |(key, _): &mut (syn::Ident, _)| names.iter().any(|name| key == name);
    for (key, _) in tool.options.settings.extract_if(.., is_refused) {
        errors.add(&key, format!("{reason}; remove `{key}`"));
    }
}

fn distinct_fields(fields: &[Field], errors: &mut Errors) {
    let is_plain = |field: &&Field| field.parameter.cfgs.is_empty() && !is_renamed(field);
    let plain: Vec<_> = fields.iter().filter(is_plain).collect();
    for (index, field) in plain.iter().enumerate() {
        let name = field.wire_name();
        if plain[..index]
            .iter()
            .any(|other| other.ident != field.ident && other.wire_name() == name)
        {
            errors.add(&field.ident, format!("the model would see `{name}` twice; rename one"));
        }
    }
}

fn is_renamed(field: &Field) -> bool {
    field.has_setting(&["rename", "flatten"])
}

/// Checks the keys of the examples that are written in place. The schema checks the rest.
fn examples(tool: &mut Header, fields: Option<&[Field]>, errors: &mut Errors) {
    let fields = fields.filter(|fields| !fields.iter().any(is_renamed));
    let names: Option<Vec<_>> = fields.map(|fields| fields.iter().map(Field::wire_name).collect());
    let mut is_sound = |key: &TokenTree| {
        let message = match (key, syn::parse2::<syn::LitStr>(key.to_token_stream()), &names) {
            (TokenTree::Ident(name), ..) => format!("an example is JSON; write `\"{name}\"`"),
            (_, Ok(name), Some(names)) if !names.contains(&name.value()) => {
                let names: Vec<_> = names.iter().map(String::as_str).collect();
                let name = name.value();
                format!("the tool has no parameter `{name}`; {}", suggest(&name, &names))
            }
            _ => return true,
        };
        errors.add(key, message);
        false
    };
    for (_, setting) in &mut tool.options.settings {
        if let Setting::Examples(examples) = setting {
            examples.retain(|example| example.keys().iter().all(&mut is_sound));
        }
    }
}
