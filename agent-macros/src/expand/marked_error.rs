//! `#[tool_error]`.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::{Attribute, Data, DeriveInput, Meta};

use super::blame;
use crate::errors::Errors;

/// Each mark with its `ToolErrorKind`.
const MARKS: [(&str, &str); 3] =
    [("feedback", "Feedback"), ("retry", "Failed"), ("fatal", "Fatal")];

pub(super) fn expand(
    mut item: DeriveInput,
    krate: &TokenStream,
    errors: &mut Errors,
) -> TokenStream {
    let usual = take_mark(&mut item.attrs, errors).unwrap_or("Internal");
    let kind = |name: &str| {
        let name = quote::format_ident!("{name}");
        quote!(#krate::tool::ToolErrorKind::#name)
    };
    let ident = item.ident.clone();
    let mut arms = TokenStream::new();
    if let Data::Enum(data) = &mut item.data {
        for variant in &mut data.variants {
            let kind = kind(take_mark(&mut variant.attrs, errors).unwrap_or(usual));
            let cfgs = variant.attrs.iter().filter(|attribute| attribute.path().is_ident("cfg"));
            let name = &variant.ident;
            arms.extend(quote!(#(#cfgs)* #ident::#name { .. } => #kind,));
        }
    } else {
        let kind = kind(usual);
        arms.extend(quote!(_ => #kind,));
    }
    if let Some(parameter) = item.generics.params.first() {
        errors.add(
            parameter,
            "a `#[tool_error]` cannot be generic or borrow; name the type, or box it",
        );
        return quote!(#item);
    }
    let found = quote_spanned!(blame(ident.span())=> #krate::__private::as_marked::<#ident>(error));
    quote! {
        #item

        #[allow(deprecated, unreachable_code)]
        const _: () = {
            #krate::__private::inventory::submit! {
                #krate::__private::MarkedError(|error| ::core::option::Option::Some(match *#found? { #arms }))
            }
        };
    }
}

fn take_mark(attributes: &mut Vec<Attribute>, errors: &mut Errors) -> Option<&'static str> {
    let kind_of =
        |attribute: &Attribute| MARKS.iter().find(|(mark, _)| attribute.path().is_ident(mark));
    let mut first = None;
    for mark in attributes.extract_if(.., |attribute| kind_of(attribute).is_some()) {
        if first.is_some() {
            errors.add(
                &mark,
                "an error has one kind; keep one of `#[feedback]`, `#[retry]` and `#[fatal]`",
            );
        } else if !matches!(mark.meta, Meta::Path(_)) {
            errors.add(&mark, "this mark takes nothing: the text is that of `#[error(..)]`, and the number of retries is the tool's `max_retries`");
        }
        first = first.or(kind_of(&mark).map(|(_, kind)| *kind));
    }
    first
}
