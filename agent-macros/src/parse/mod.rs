//! Reads the input of the macros into what the expansion needs.

pub(crate) mod constraints;
mod list;
mod option_names;
mod options;
pub(crate) mod sensitive;
mod signature;
pub(crate) mod types;
mod value;

use proc_macro2::TokenStream;
use quote::ToTokens;
use syn::ext::IdentExt as _;
use syn::{Attribute, Expr, Ident, ImplItem, ItemImpl, Meta};

pub(crate) use self::list::{Entry, entries};
pub(crate) use self::options::{Options, Setting, crate_option};
pub(crate) use self::signature::{Arguments, Field, Parameter, Signature};
pub(crate) use self::value::Example;
use crate::errors::Errors;

/// Which attribute marks a tool.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Tool,
    Plain,
    Output,
}

impl Kind {
    pub(crate) fn attribute(self) -> &'static str {
        match self {
            Self::Tool => "tool",
            Self::Plain => "plain_tool",
            Self::Output => "output_tool",
        }
    }

    pub(crate) fn of(attribute: &Attribute) -> Option<Self> {
        let name = &attribute.path().segments.last()?.ident;
        [Self::Tool, Self::Plain, Self::Output].into_iter().find(|kind| name == kind.attribute())
    }
}

/// What every tool has, whether it is a function or a type.
pub(crate) struct Header {
    pub(crate) kind: Kind,
    pub(crate) ident: Ident,
    /// The name for the model.
    pub(crate) name: String,
    pub(crate) docs: Vec<Expr>,
    pub(crate) options: Options,
}

impl Header {
    pub(crate) fn new(
        kind: Kind,
        ident: &Ident,
        attributes: &[Attribute],
        options: Options,
    ) -> Self {
        let name = options.name.as_ref().map_or_else(|| ident.unraw().to_string(), |n| n.value());
        let docs = attributes.iter().filter_map(|attribute| match &attribute.meta {
            Meta::NameValue(doc) if doc.path.is_ident("doc") => Some(doc.value.clone()),
            _ => None,
        });
        Self { kind, ident: ident.clone(), name, docs: docs.collect(), options }
    }

    /// As `new`, with the type's name in snake case.
    pub(crate) fn of_type(ident: &Ident, attributes: &[Attribute], options: Options) -> Self {
        let mut header = Self::new(Kind::Output, ident, attributes, options);
        if header.options.name.is_none() {
            header.name = snake_case(&header.name);
        }
        header
    }
}

fn snake_case(name: &str) -> String {
    let letters: Vec<char> = name.chars().collect();
    let mut snake = String::new();
    for (index, letter) in letters.iter().enumerate() {
        let before = letters[..index].last().filter(|before| **before != '_');
        let is_before_lowercase = letters.get(index + 1).is_some_and(|next| next.is_lowercase());
        if letter.is_uppercase() && before.is_some_and(|b| !b.is_uppercase() || is_before_lowercase)
        {
            snake.push('_');
        }
        snake.extend(letter.to_lowercase());
    }
    snake
}

/// A function or a method that is a tool.
pub(crate) struct Function {
    pub(crate) header: Header,
    pub(crate) signature: Signature,
    pub(crate) cfgs: Vec<Attribute>,
}

impl Function {
    /// Also takes from the function the attributes that only we understand.
    pub(crate) fn take(
        kind: Kind,
        options: TokenStream,
        attributes: &mut Vec<Attribute>,
        signature: &mut syn::Signature,
        is_method: bool,
        errors: &mut Errors,
    ) -> Self {
        for second in attributes.extract_if(.., |attribute| Kind::of(attribute).is_some()) {
            errors.add(second, "this function is already a tool; keep one attribute");
        }
        let options = Options::parse(options, errors);
        Self {
            header: Header::new(kind, &signature.ident, attributes, options),
            signature: Signature::take(kind, signature, is_method, errors),
            cfgs: cfgs(attributes),
        }
    }

    /// Takes the marks off the methods of `block`.
    pub(crate) fn take_methods(block: &mut ItemImpl, errors: &mut Errors) -> Vec<Self> {
        let mut methods = Vec::new();
        for item in &mut block.items {
            let ImplItem::Fn(method) = item else { continue };
            let mut marks = method.attrs.iter().enumerate();
            let Some((index, kind)) = marks.find_map(|(i, a)| Some((i, Kind::of(a)?))) else {
                continue;
            };
            let mark = method.attrs.remove(index);
            let options = match &mark.meta {
                Meta::List(list) => list.tokens.clone(),
                Meta::Path(_) => TokenStream::new(),
                Meta::NameValue(pair) => {
                    errors.add(pair, "options go in parentheses: `#[tool(name = \"…\")]`");
                    TokenStream::new()
                }
            };
            let mut tool =
                Self::take(kind, options, &mut method.attrs, &mut method.sig, true, errors);
            if kind == Kind::Output {
                let message = "a toolset holds no output tool; make this a free function, and \
                               give it to the builder's `output`";
                errors.add(mark.path().to_token_stream(), message);
                tool.signature.is_broken = true;
            }
            methods.push(tool);
        }
        methods
    }
}

fn cfgs(attributes: &[Attribute]) -> Vec<Attribute> {
    attributes.iter().filter(|attribute| attribute.path().is_ident("cfg")).cloned().collect()
}
