//! Structs and enums that are outputs.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::{DeriveInput, parse_quote};

use super::{blame, crate_path, derives, relocate, settings};
use crate::errors::Errors;
use crate::parse::Header;

pub(super) fn output_tool(item: &DeriveInput, header: &Header, errors: &mut Errors) -> TokenStream {
    let krate = crate_path(&header.options);
    let derived = derives::expand(item.clone(), super::ARGUMENTS, &krate, errors);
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
    let (path, declare_path) = (settings::path_constant(header), settings::declare_path(&krate));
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
