//! The options in an attribute's parentheses.

use proc_macro2::{TokenStream, TokenTree};
use quote::ToTokens;
use syn::ext::IdentExt as _;
use syn::parse::{ParseStream, Parser as _};
use syn::{Error, Expr, Ident, LitStr, Path, Token};

use super::option_names::{FLAGS, VALUES, names};
use super::value::{self, Example};
use crate::errors::{Errors, suggest};

#[derive(Default)]
pub(crate) struct Options {
    pub(crate) name: Option<LitStr>,
    pub(crate) description: Option<Expr>,
    pub(crate) krate: Option<Path>,
    /// The options that are methods of the tool, under the method's name.
    pub(crate) settings: Vec<(Ident, Setting)>,
    /// Whether an option was dropped that may have been the name or the description.
    pub(crate) is_incomplete: bool,
}

pub(crate) enum Setting {
    Flag,
    AlwaysApproval,
    Value(TokenStream),
    Examples(Vec<Example>),
    Hook(Expr),
}

impl Options {
    pub(crate) fn parse(tokens: TokenStream, errors: &mut Errors) -> Self {
        let mut options = Self::default();
        let mut seen = Vec::new();
        let all = |input: ParseStream<'_>| {
            while !input.is_empty() {
                let parsed = options.parse_one(input, &mut seen);
                if errors.keep(parsed).is_none() {
                    let is_harmless =
                        |key: &Ident| key != "name" && key != "description" && is_known(key);
                    options.is_incomplete |= !seen.last().is_some_and(is_harmless);
                    while !input.is_empty() && !input.peek(Token![,]) {
                        input.parse::<TokenTree>()?;
                    }
                }
                input.parse::<Option<Token![,]>>()?;
            }
            Ok(())
        };
        let parsed = all.parse2(tokens);
        errors.keep(parsed);
        options
    }

    fn parse_one(&mut self, input: ParseStream<'_>, seen: &mut Vec<Ident>) -> syn::Result<()> {
        let key = input.call(Ident::parse_any).map_err(|error| {
            Error::new(error.span(), "expected an option, such as `description = \"…\"`")
        })?;
        let is_repeated = seen.contains(&key);
        seen.push(key.clone());
        let refuse = |message: String| Err(Error::new(key.span(), message));
        let name = key.to_string();
        if !is_known(&key) {
            return refuse(format!("unknown option `{key}`; {}", suggest(&name, &names())));
        }
        if is_repeated {
            return refuse(format!("`{key}` is given twice; keep one"));
        }
        let is_bare = input.is_empty() || input.peek(Token![,]);
        if FLAGS.contains(&&*name) || (is_bare && name == "approval") {
            if !is_bare {
                return refuse(format!("`{key}` takes no value; write it alone, or leave it out"));
            }
            let setting = if name == "approval" { Setting::AlwaysApproval } else { Setting::Flag };
            self.settings.push((key, setting));
            return Ok(());
        }
        if input.parse::<Option<Token![=]>>()?.is_none() {
            let sample = VALUES.iter().find(|(option, _)| *option == name);
            let sample = sample.map_or("a_function", |(_, sample)| sample);
            return refuse(format!("`{key}` needs a value, as in `{key} = {sample}`"));
        }
        self.parse_value(key, input)?;
        if input.is_empty() || input.peek(Token![,]) {
            return Ok(());
        }
        Err(input.error("expected `,` before the next option"))
    }

    fn parse_value(&mut self, key: Ident, input: ParseStream<'_>) -> syn::Result<()> {
        let setting = match &*key.to_string() {
            "name" => return value::name(input.parse()?).map(|name| self.name = Some(name)),
            "description" => return input.parse().map(|text| self.description = Some(text)),
            "crate" => return value::crate_path(input).map(|path| self.krate = Some(path)),
            "max_retries" => Setting::Value(value::count(input.parse()?)?),
            "timeout" => Setting::Value(value::duration(input.parse()?)?),
            "examples" => Setting::Examples(value::examples(input.parse()?)?),
            _ => Setting::Hook(value::hook(&key, input.parse()?)?),
        };
        self.settings.push((key, setting));
        Ok(())
    }
}

fn is_known(key: &Ident) -> bool {
    names().iter().any(|name| key == name)
}

/// The path to `agent-core`, for an attribute whose only option is `crate`.
pub(crate) fn crate_option(
    attribute: &str,
    tokens: TokenStream,
    errors: &mut Errors,
) -> TokenStream {
    let parser = |input: ParseStream<'_>| {
        input.parse::<Token![crate]>()?;
        input.parse::<Token![=]>()?;
        value::crate_path(input)
    };
    match parser.parse2(tokens.clone()) {
        Ok(path) => return path.into_token_stream(),
        Err(_) if tokens.is_empty() => {}
        Err(_) => errors.add(tokens, format!("`#[{attribute}]` has no option but `crate = path`")),
    }
    crate::crate_name::path()
}
