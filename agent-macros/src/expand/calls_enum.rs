//! `#[tool_calls]`.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::{Fields, ItemEnum, parse_quote};

use crate::errors::Errors;

pub(super) fn expand(mut item: ItemEnum, krate: &TokenStream, errors: &mut Errors) -> TokenStream {
    let (mut tries, mut seen) = (TokenStream::new(), Vec::new());
    for variant in &mut item.variants {
        let field = match &mut variant.fields {
            Fields::Unnamed(fields) if fields.unnamed.len() == 1 => &mut fields.unnamed[0],
            _ => {
                errors.add(&variant.ident, "each variant names one tool; write it as `Pay(pay)`");
                continue;
            }
        };
        let (tool, name) = (field.ty.clone(), &variant.ident);
        let cfgs = Vec::from_iter(variant.attrs.iter().filter(|it| it.path().is_ident("cfg")));
        let spelling = tool.to_token_stream().to_string();
        if cfgs.is_empty() && seen.contains(&spelling) {
            errors.add(&tool, "this tool has a variant already; keep one");
        }
        seen.extend(cfgs.is_empty().then_some(spelling));
        field.ty = parse_quote!(#krate::tool::TypedCall<#tool>);
        tries.extend(quote! {
            #(#cfgs)*
            if let ::core::option::Option::Some(call) = call.to_typed() {
                return ::core::option::Option::Some(Self::#name(call));
            }
        });
    }
    let (ident, (declared, used, clause)) = (&item.ident, item.generics.split_for_impl());
    quote! {
        #item

        impl #declared #krate::tool::ToolCalls for #ident #used #clause {
            fn from_call(call: &impl #krate::__private::AnyCall) -> ::core::option::Option<Self> {
                #tries
                ::core::option::Option::None
            }
        }
    }
}
