//! Structs and enums that are arguments or outputs.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::{DeriveInput, parse_quote};

use super::{blame, crate_path, relocate, settings};
use crate::parse::{Header, types};

/// Derives through our re-exports, so that the user needs neither crate.
pub(super) fn derives(krate: &TokenStream, deserialize: bool, schema: bool) -> TokenStream {
    let path = |name: &str| format!("{krate}::{name}").replace(' ', "");
    let (serde, schemars) = (path("serde"), path("schemars"));
    let deserialize =
        deserialize.then(|| quote!(#[derive(#krate::serde::Deserialize)] #[serde(crate = #serde)]));
    let schema = schema
        .then(|| quote!(#[derive(#krate::schemars::JsonSchema)] #[schemars(crate = #schemars)]));
    quote!(#deserialize #schema)
}

pub(super) fn with_derives(item: &DeriveInput, krate: &TokenStream) -> TokenStream {
    let has = |attribute: &str, word: &str| {
        let mut attributes = item.attrs.iter().filter(|a| a.path().is_ident(attribute));
        attributes.any(|a| types::mentions(a, &|ident| ident == word))
    };
    // Whoever also derives `Serialize` without serde has named the crate already.
    let names_serde = has("serde", "crate");
    let deserialize = !has("derive", "Deserialize");
    let bare = (deserialize && names_serde).then(|| quote!(#[derive(#krate::serde::Deserialize)]));
    let derives = derives(krate, deserialize && !names_serde, !has("derive", "JsonSchema"));
    quote!(#bare #derives #item)
}

pub(super) fn output_tool(item: &DeriveInput, header: &Header) -> TokenStream {
    let krate = crate_path(&header.options);
    let derived = with_derives(item, &krate);
    let (visibility, ident, name) = (&item.vis, &item.ident, &header.name);
    let mut generics = item.generics.clone();
    if !generics.params.is_empty() {
        generics.make_where_clause().predicates.push(parse_quote! {
            Self: #krate::serde::de::DeserializeOwned + #krate::schemars::JsonSchema
                + ::core::marker::Send + 'static
        });
    }
    let (declared, used, clause) = generics.split_for_impl();
    let description = settings::description(header);
    let settings = settings::apply(&header.options, None, &krate);
    let make = relocate(&quote!(#krate::__private::output_type), ident.span());
    let make = quote_spanned!(blame(ident.span())=> #make::<__Deps, Self>(#name, #description));
    let (path, declare_path) = (settings::path_constant(ident), settings::declare_path(&krate));
    quote! {
        #derived

        impl #declared #krate::tool::TypedTool for #ident #used #clause {
            const NAME: &'static str = #name;
            #path
            type Args = Self;
            type Output = Self;
        }

        impl #declared #ident #used #clause {
            /// The tool with which a model ends a run, and gives this as the output.
            #visibility fn tool<__Deps: 'static>() -> #krate::tool::OutputTool<__Deps, Self, Self> {
                let __tool = #make;
                #declare_path
                #settings
                __tool
            }
        }
    }
}
