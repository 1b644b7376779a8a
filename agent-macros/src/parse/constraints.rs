//! The constraints in a field's `#[schemars(..)]`. Whatever is malformed is left to schemars.

use proc_macro2::TokenStream;
use syn::parse::Parser as _;
use syn::punctuated::Punctuated;
use syn::{Attribute, Expr, ExprLit, Ident, Lit, Token};

pub(crate) struct Constraint {
    /// As it was written, such as `range`.
    pub(crate) name: Ident,
    pub(crate) rule: Rule,
}

pub(crate) enum Rule {
    Range(Between),
    Length(Between),
    Pattern(Expr),
    Contains(Expr),
    Inner(Box<Constraint>),
}

#[derive(Default)]
pub(crate) struct Between {
    pub(crate) min: Option<Expr>,
    pub(crate) max: Option<Expr>,
}

pub(crate) fn constraints(attributes: &[Attribute]) -> Vec<Constraint> {
    let ours = attributes.iter().filter(|attribute| attribute.path().is_ident("schemars"));
    let lists = ours.filter_map(|attribute| attribute.meta.require_list().ok());
    lists.flat_map(|list| settings(list.tokens.clone())).flat_map(read).collect()
}

/// The settings that have the form of a call, such as `range(max = 5)`.
fn settings(tokens: TokenStream) -> Vec<Expr> {
    Punctuated::<Expr, Token![,]>::parse_terminated.parse2(tokens).into_iter().flatten().collect()
}

fn read(setting: Expr) -> Vec<Constraint> {
    let Expr::Call(call) = setting else { return Vec::new() };
    let Some(name) = ident(&call.func).cloned() else { return Vec::new() };
    let first =
        || call.args.first().map(|it| assignment(it).map_or(it, |(_, value)| value).clone());
    let rules = match &*name.to_string() {
        "range" => vec![Rule::Range(between(&call.args))],
        "length" => vec![Rule::Length(between(&call.args))],
        "pattern" | "regex" => Vec::from_iter(first().map(Rule::Pattern)),
        "contains" => Vec::from_iter(first().map(Rule::Contains)),
        "inner" => {
            call.args.into_iter().flat_map(read).map(|it| Rule::Inner(Box::new(it))).collect()
        }
        _ => Vec::new(),
    };
    rules.into_iter().map(|rule| Constraint { name: name.clone(), rule }).collect()
}

fn between(settings: &Punctuated<Expr, Token![,]>) -> Between {
    let mut between = Between::default();
    for (key, value) in settings.iter().filter_map(assignment) {
        // schemars reads a string here as code.
        let value = match value {
            Expr::Lit(ExprLit { lit: Lit::Str(code), .. }) => code.parse().ok(),
            other => Some(other.clone()),
        };
        if key == "min" || key == "equal" {
            between.min.clone_from(&value);
        }
        if key == "max" || key == "equal" {
            between.max = value;
        }
    }
    between
}

fn assignment(setting: &Expr) -> Option<(&Ident, &Expr)> {
    let Expr::Assign(assign) = setting else { return None };
    Some((ident(&assign.left)?, &assign.right))
}

fn ident(expression: &Expr) -> Option<&Ident> {
    let Expr::Path(path) = expression else { return None };
    path.path.get_ident()
}
