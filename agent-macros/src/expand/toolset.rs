//! An `impl` block whose methods are tools.

use std::collections::HashMap;

use proc_macro2::TokenStream;
use quote::{ToTokens, quote, quote_spanned};
use syn::visit_mut::{self, VisitMut};
use syn::{ItemImpl, Type};

use super::{arguments, blame, call};
use crate::errors::Errors;
use crate::parse::{Function, types};

pub(super) fn expand(
    mut block: ItemImpl,
    methods: &[Function],
    krate: &TokenStream,
    errors: &mut Errors,
) -> TokenStream {
    // A method that is always there decides the deps, if there is one.
    let (certain, optional): (Vec<_>, Vec<_>) = methods.iter().partition(|m| m.cfgs.is_empty());
    let (generics, deps) = match certain
        .into_iter()
        .chain(optional)
        .find_map(|m| call::deps(m, Some(&block), krate))
    {
        Some(deps) => (None, deps),
        None => (Some(quote!(<__Deps: 'static>)), quote!(__Deps)),
    };

    let (mut items, mut additions) = (TokenStream::new(), TokenStream::new());
    let mut structs = ArgumentStructs(HashMap::new());
    for method in methods {
        let arguments = arguments::expand(method, &quote!(pub), Some(&block), krate, errors);
        let own_deps = call::deps(method, Some(&block), krate).unwrap_or_else(|| deps.clone());
        if let Some(tool) = call::tool(method, &arguments, &own_deps, Some(&block), krate) {
            let cfgs = &method.cfgs;
            let named = quote_spanned!(blame(method.header.ident.span())=> __tool);
            additions.extend(quote!(#(#cfgs)* {
                let __tool = #tool;
                #krate::__private::add(&__tools, #named);
            }));
        }
        items.extend(arguments.items);
        structs.0.insert(method.header.ident.to_string(), arguments.ty);
    }
    structs.visit_item_impl_mut(&mut block);

    let (declared, _, clause) = block.generics.split_for_impl();
    let self_ty = &block.self_ty;
    let toolset = quote!(#krate::toolset::FunctionToolset<#deps>);
    let (first, last) = super::blame_ends(&self_ty.to_token_stream());
    let shared = quote_spanned!(first=> Self:);
    let shared =
        quote_spanned!(last=> where #shared ::core::marker::Send + ::core::marker::Sync + 'static);
    // The structs are local to the constant, so that two blocks can have a method of one name.
    quote! {
        const _: () = {
            use #krate::__private::probes::*;
            #items
            #block

            #[allow(deprecated)]
            impl #declared #self_ty #clause {
                /// A toolset whose tools call the methods of this value.
                pub fn into_toolset #generics(self) -> #toolset #shared {
                    Self::to_toolset(&::std::sync::Arc::new(self))
                }

                /// A toolset whose tools call the methods of this shared value.
                pub fn to_toolset #generics(self: &::std::sync::Arc<Self>) -> #toolset #shared {
                    let __tools = <#toolset>::new();
                    #additions
                    __tools
                }
            }
        };
    }
}

/// Replaces `Args<method>` with that method's argument type. A struct with the method's name, as
/// functions have, would hide a module of that name from the whole block.
struct ArgumentStructs(HashMap<String, TokenStream>);

impl VisitMut for ArgumentStructs {
    fn visit_type_mut(&mut self, ty: &mut Type) {
        let method = types::named(ty, "Args").and_then(types::first_argument);
        match method.and_then(|method| self.0.get(&method.to_token_stream().to_string())) {
            Some(arguments) => *ty = Type::Verbatim(arguments.clone()),
            None => visit_mut::visit_type_mut(self, ty),
        }
    }
}
