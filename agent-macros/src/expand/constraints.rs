//! Seeing to it that a field's constraints hold, or that it is said why they cannot.

use proc_macro2::TokenStream;
use quote::quote;
use syn::{Attribute, Expr, Type};

use crate::errors::Errors;
use crate::parse::constraints::{Between, Constraint, Rule, constraints};
use crate::parse::types::{self, JsonType};

/// An attribute for the constraints that only the schema can show to fit `ty`. One that plainly
/// does not fit is an error.
pub(super) fn check(
    field: &str,
    ty: &Type,
    attributes: &[Attribute],
    krate: &TokenStream,
    errors: &mut Errors,
) -> TokenStream {
    let has_own_schema = types::has_setting(attributes, &["with", "schema_with"]);
    let mut transforms = TokenStream::new();
    for constraint in constraints(attributes) {
        match fits(&constraint, ty).filter(|_| !has_own_schema) {
            Some(Ok(())) => {}
            Some(Err(error)) => drop(errors.keep::<()>(Err(error))),
            None => {
                let constraint = to_value(&constraint, krate);
                transforms.extend(quote!(#[schemars(transform = #krate::__private::constrain(#field, #constraint))]));
            }
        }
    }
    transforms
}

/// `None` if the spelling of the type does not tell.
fn fits(constraint: &Constraint, ty: &Type) -> Option<syn::Result<()>> {
    let why = match (&constraint.rule, types::json_type(ty)?) {
        (Rule::Inner(inner), JsonType::List(item)) => return fits(inner, item),
        (Rule::Range(_), JsonType::Number)
        | (Rule::Length(_), JsonType::Text | JsonType::List(_))
        | (Rule::Pattern(_) | Rule::Contains(_), JsonType::Text) => return Some(Ok(())),
        (Rule::Range(_), JsonType::Text) => {
            "is for numbers; text takes `length(min = .., max = ..)`"
        }
        (Rule::Range(_), JsonType::List(_)) => {
            "is for numbers; a list takes `length(..)`, and its items `inner(range(..))`"
        }
        (Rule::Length(_), JsonType::Number) => {
            "is for text and lists; a number takes `range(min = .., max = ..)`"
        }
        (Rule::Pattern(_) | Rule::Contains(_), JsonType::List(_)) => {
            "is for text; for the items of a list, put it in `inner(..)`"
        }
        (Rule::Pattern(_) | Rule::Contains(_), JsonType::Number) => {
            "is for text; a number takes `range(min = .., max = ..)`"
        }
        (Rule::Inner(_), _) => "is for the items of a list; write the constraint without it",
        (_, JsonType::Bool) => "cannot apply to a `bool`; remove it",
    };
    let name = &constraint.name;
    Some(Err(syn::Error::new(name.span(), format!("`{name}` {why}"))))
}

fn to_value(constraint: &Constraint, krate: &TokenStream) -> TokenStream {
    let bound = |bound: &Option<Expr>| match bound {
        Some(bound) => quote!(::core::option::Option::Some(::core::convert::Into::into(#bound))),
        None => quote!(::core::option::Option::None),
    };
    let between = |Between { min, max }: &Between| {
        let (min, max) = (bound(min), bound(max));
        quote!({ min: #min, max: #max })
    };
    let text = |text: &Expr| quote!((::std::string::ToString::to_string(&#text)));
    let (variant, fields) = match &constraint.rule {
        Rule::Range(range) => (quote!(Range), between(range)),
        Rule::Length(length) => (quote!(Length), between(length)),
        Rule::Pattern(pattern) => (quote!(Pattern), text(pattern)),
        Rule::Contains(part) => (quote!(Contains), text(part)),
        Rule::Inner(inner) => {
            let inner = to_value(inner, krate);
            (quote!(Inner), quote!((::std::boxed::Box::new(#inner))))
        }
    };
    quote!(#krate::__private::Constraint::#variant #fields)
}
