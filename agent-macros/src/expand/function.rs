//! A free function, and the struct of the same name that stands for its tool.

use proc_macro2::TokenStream;
use quote::quote;
use syn::ItemFn;

use super::{arguments, call, crate_path, settings, unit_or_error};
use crate::errors::Errors;
use crate::parse::types::Returned;
use crate::parse::{Arguments, Function};

pub(super) fn expand(item: &ItemFn, function: &Function, errors: &mut Errors) -> TokenStream {
    if item.sig.receiver().is_some() {
        // Inside an `impl` block no struct can be declared.
        return quote!(#item);
    }
    let krate = crate_path(&function.header.options);
    let (visibility, ident, name) = (&item.vis, &function.header.ident, &function.header.name);
    let arguments = arguments::expand(function, visibility, None, &krate, errors);
    let (items, args) = (&arguments.items, &arguments.ty);
    let role = call::role(function.header.kind, &krate);

    let (generics, deps) = match call::deps(function, None, &krate) {
        Some(deps) => (None, deps),
        None => (Some(quote!(<__Deps: 'static>)), quote!(__Deps)),
    };
    // As the type of the deps, the error keeps the compiler quiet about all code that uses the tool.
    let mistake = function.signature.is_broken.then(|| errors.take_last()).flatten();
    let (generics, deps) = match mistake.map(syn::Error::into_compile_error) {
        Some(error) => (None, unit_or_error(quote!(let () = #error;), &krate)),
        None => (generics, deps),
    };
    let tool = call::tool(function, &arguments, &deps, None, &krate);
    let returned = function.signature.returned.as_ref().filter(|_| tool.is_some());
    let (aliases, output) = returned.map_or((quote!(), quote!(())), |r| output(r, &krate));
    let tool = tool.unwrap_or_else(|| quote!(#krate::__private::broken()));
    // Our own struct is as visible as the tool. Named directly, it can be built as `Args::<f> {}`.
    let named_args = match function.signature.arguments {
        Arguments::Fields(_) => args,
        Arguments::Whole(_) => &quote!(__A),
    };

    let path = settings::path_constant(&function.header);

    quote! {
        #item

        #[doc(hidden)]
        #[allow(non_camel_case_types, dead_code)]
        #[derive(::core::fmt::Debug)]
        #visibility struct #ident {}

        #[allow(deprecated, private_bounds, private_interfaces)]
        const _: () = {
            use #krate::__private::probes::*;
            #items
            #aliases

            impl<__A, __O> #krate::tool::TypedTool for #ident
            where
                (#args, #output): #krate::__private::Types<Args = __A, Output = __O>,
                __A: #krate::serde::de::DeserializeOwned + #krate::schemars::JsonSchema + 'static,
            {
                const NAME: &'static str = #name;
                #path
                type Args = #named_args;
                type Output = __O;
            }

            impl #ident {
                /// The tool that calls the function of the same name.
                #visibility fn tool #generics()
                    -> #krate::tool::Tool<#deps, #args, <Self as #krate::tool::TypedTool>::Output, #role>
                {
                    #tool
                }
            }
        };
    }
}

/// The type of the function's success, and the aliases that it needs.
fn output(returned: &Returned, krate: &TokenStream) -> (TokenStream, TokenStream) {
    let ty = &returned.nameable;
    let stream =
        returned.has_impl_stream.then(|| quote!(use #krate::__private::BoxStream as __BoxStream;));
    let aliases = quote! {
        #stream
        type __Returned = #ty;
        type __Probe = #krate::__private::Probe<__Returned>;
    };
    let shape = quote!(#krate::__private::Shape<{
        __Probe::RESULT + __Probe::INNER_RESULT + __Probe::STREAM + __Probe::RESULT_ITEM
            + __Probe::INNER_STREAM + __Probe::INNER_RESULT_ITEM
    }>);
    (aliases, quote!(<#shape as #krate::__private::Success<__Returned>>::Output))
}
