//! Writes the code. All logic that need not know the user's types is in `agent_core::__private`.

mod arguments;
mod call;
mod calls_enum;
mod constraints;
mod data;
mod derives;
mod field_checks;
mod function;
mod list;
mod marked_error;
mod settings;
mod toolset;

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote};
use syn::Item;

use crate::errors::Errors;
use crate::parse::{self, Function, Header, Kind, Options};
use crate::{crate_name, validate};

const ARGUMENTS: derives::Wanted = derives::Wanted { deserialize: true, serialize: false };
const RESULT: derives::Wanted = derives::Wanted { deserialize: false, serialize: true };

pub(crate) fn tool(kind: Kind, options: TokenStream, item: TokenStream) -> TokenStream {
    expand(item, |item, errors| match item {
        Item::Fn(mut item) => {
            let mut tool =
                Function::take(kind, options, &mut item.attrs, &mut item.sig, false, errors);
            validate::function(&mut tool, errors);
            silence_if_broken(&tool, &mut item.attrs, &mut item.block);
            Some(function::expand(&item, &tool, errors))
        }
        Item::Struct(_) | Item::Enum(_) if kind == Kind::Output => {
            let item: syn::DeriveInput = errors.keep(syn::parse2(item.into_token_stream()))?;
            let mut tool =
                Header::of_type(&item.ident, &item.attrs, Options::parse(options, errors));
            validate::output_type(&mut tool, errors);
            Some(data::output_tool(&item, &tool, errors))
        }
        other => {
            let fix = match (&other, kind) {
                (_, Kind::Output) => ", a struct or an enum",
                (Item::Struct(_) | Item::Enum(_), _) => {
                    "; a type takes `#[tool_args]` or `#[output_tool]`"
                }
                (Item::Impl(_), _) => "; an `impl` block takes `#[toolset]`",
                _ => "",
            };
            misplaced(format!("`#[{}]` goes on a function{fix}", kind.attribute()), errors)
        }
    })
}

pub(crate) fn toolset(options: TokenStream, item: TokenStream) -> TokenStream {
    expand(item, |item, errors| {
        let Item::Impl(mut block) = item else {
            return misplaced("`#[toolset]` goes on an `impl` block".into(), errors);
        };
        let krate = parse::crate_option("toolset", options, errors);
        let mut methods = Function::take_methods(&mut block, errors);
        validate::toolset(&block, &mut methods, errors);
        for item in &mut block.items {
            let syn::ImplItem::Fn(method) = item else { continue };
            if let Some(tool) = methods.iter().find(|tool| tool.header.ident == method.sig.ident) {
                silence_if_broken(tool, &mut method.attrs, &mut method.block);
            }
        }
        Some(toolset::expand(block, &methods, &krate, errors))
    })
}

pub(crate) fn tool_args(options: TokenStream, item: TokenStream) -> TokenStream {
    on_type("tool_args", options, item, |item, krate, errors| {
        derives::expand(item, ARGUMENTS, krate, errors)
    })
}

pub(crate) fn tool_result(options: TokenStream, item: TokenStream) -> TokenStream {
    on_type("tool_result", options, item, |mut item, krate, errors| {
        let derives_more = |it: &syn::Attribute| {
            derives::is_named(it, "tool_args") || derives::is_named(it, "output_tool")
        };
        if !item.attrs.iter().any(derives_more) {
            return derives::expand(item, RESULT, krate, errors);
        }
        // The other attribute derives for both.
        item.attrs.push(syn::parse_quote!(#[#krate::tool_result]));
        item.into_token_stream()
    })
}

pub(crate) fn tool_error(options: TokenStream, item: TokenStream) -> TokenStream {
    on_type("tool_error", options, item, marked_error::expand)
}

pub(crate) fn tool_calls(options: TokenStream, item: TokenStream) -> TokenStream {
    expand(item, |item, errors| {
        let Item::Enum(item) = item else {
            return misplaced(
                "`#[tool_calls]` goes on an enum, such as `enum Calls { Pay(pay) }`".into(),
                errors,
            );
        };
        Some(calls_enum::expand(item, &parse::crate_option("tool_calls", options, errors), errors))
    })
}

fn on_type(
    attribute: &str,
    options: TokenStream,
    item: TokenStream,
    expand_type: impl FnOnce(syn::DeriveInput, &TokenStream, &mut Errors) -> TokenStream,
) -> TokenStream {
    expand(item, |item, errors| {
        if !matches!(item, Item::Struct(_) | Item::Enum(_)) {
            return misplaced(format!("`#[{attribute}]` goes on a struct or an enum"), errors);
        }
        let krate = parse::crate_option(attribute, options, errors);
        let item = errors.keep(syn::parse2(item.into_token_stream()))?;
        Some(expand_type(item, &krate, errors))
    })
}

/// A body that was written for a wrong context has errors that only follow from that.
fn silence_if_broken(tool: &Function, attributes: &mut Vec<syn::Attribute>, body: &mut syn::Block) {
    let signature = &tool.signature;
    let can_diverge = signature.returned.as_ref().is_some_and(|it| !it.has_impl_stream);
    if signature.is_broken && signature.context.is_none() && can_diverge {
        attributes.push(syn::parse_quote!(#[allow(unused)]));
        *body = syn::parse_quote!({ ::core::unreachable!() });
    }
}

pub(crate) fn tools(entries: TokenStream) -> TokenStream {
    let mut errors = Errors::default();
    let mut entries = match parse::entries(entries) {
        Ok(entries) => entries,
        Err(error) => return error.into_compile_error(),
    };
    validate::list(&mut entries, &mut errors);
    let list = list::expand(&entries, &crate_name::path());
    quote!({ #errors #list })
}

/// Keeps the item as it was written if nothing could be made of it.
fn expand(
    tokens: TokenStream,
    expand: impl FnOnce(Item, &mut Errors) -> Option<TokenStream>,
) -> TokenStream {
    let mut errors = Errors::default();
    let item = errors.keep(syn::parse2(tokens.clone()));
    let expanded = item.and_then(|item| expand(item, &mut errors)).unwrap_or(tokens);
    quote!(#errors #expanded)
}

fn misplaced(message: String, errors: &mut Errors) -> Option<TokenStream> {
    errors.keep(Err(syn::Error::new(Span::call_site(), message)))
}

fn crate_path(options: &Options) -> TokenStream {
    options.krate.as_ref().map_or_else(crate_name::path, ToTokens::to_token_stream)
}

/// The type `()`; or, if `statements` fail to compile or to run, a type that the compiler knows to
/// follow from an error, and complains no more about.
fn unit_or_error(statements: TokenStream, krate: &TokenStream) -> TokenStream {
    quote!(<#krate::__private::Parameter<(), { #statements true }> as #krate::__private::Checked>::Field)
}

/// A span for generated code whose errors belong at `span`. Lints still know it as generated.
fn blame(span: Span) -> Span {
    Span::call_site().located_at(span)
}

/// The spans of the first and the last of `tokens`, for code whose errors underline them all.
fn blame_ends(tokens: &TokenStream) -> (Span, Span) {
    let mut spans = tokens.clone().into_iter().map(|token| blame(token.span()));
    let first = spans.next().unwrap_or_else(Span::call_site);
    (first, spans.last().unwrap_or(first))
}

/// `tokens` with their errors shown at `span`.
fn relocate(tokens: &TokenStream, span: Span) -> TokenStream {
    let relocated = tokens.clone().into_iter().map(|mut token| {
        token.set_span(token.span().located_at(span));
        token
    });
    relocated.collect()
}
