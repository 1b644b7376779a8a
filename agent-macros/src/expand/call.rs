//! The expression that makes a tool of a function or a method.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote, quote_spanned};
use syn::{ItemImpl, Type};

use super::arguments::ArgumentCode;
use super::{blame, blame_ends, relocate, settings};
use crate::parse::{Function, Kind, types};

/// The deps that the function's context fixes, if it takes one.
pub(super) fn deps(
    function: &Function,
    owner: Option<&ItemImpl>,
    krate: &TokenStream,
) -> Option<TokenStream> {
    let context = function.signature.context.as_ref()?;
    let private = quote!(#krate::__private);
    Some(match types::named(context, "RunContext").map(types::first_argument) {
        Some(Some(deps)) => deps.to_token_stream(),
        Some(None) => quote!(()),
        // A constant in a type cannot depend on generic parameters.
        None if owner.is_some_and(|owner| !owner.generics.params.is_empty()) => {
            quote!(<#context as #private::Context>::Deps)
        }
        None => quote! {
            <#private::First<#context, { #private::Probe::<#context>::IS_CONTEXT }> as #private::HasDeps>::Deps
        },
    })
}

/// The first argument of the call, with its comma.
fn lend_context(context: &Type, krate: &TokenStream) -> TokenStream {
    match types::named(context, "RunContext") {
        Some(_) => quote!(&__ctx,),
        None => quote!(#krate::__private::lend_context::<#context, _>(&__ctx),),
    }
}

pub(super) fn role(kind: Kind, krate: &TokenStream) -> TokenStream {
    match kind {
        Kind::Output => quote!(#krate::tool::AsOutput),
        Kind::Tool | Kind::Plain => quote!(#krate::tool::AsFunction),
    }
}

/// For a method, `owner` is its block, and `self` is an `&Arc<Self>`.
pub(super) fn tool(
    function: &Function,
    arguments: &ArgumentCode,
    deps: &TokenStream,
    owner: Option<&ItemImpl>,
    krate: &TokenStream,
) -> Option<TokenStream> {
    let Function { header, signature, .. } = function;
    let returned = signature.returned.as_ref().filter(|_| !signature.is_broken)?;
    let ArgumentCode { ty: args, unpack, passed, .. } = arguments;
    let ident = &header.ident;

    let context = signature.context.as_ref().map(|context| lend_context(context, krate));
    let call = match owner {
        Some(_) => quote!(Self::#ident(&__this, #context #passed)),
        None => quote!(#ident(#context #passed)),
    };
    // A stream that borrows cannot leave a thread, and making one should take no time.
    let is_blocking = !signature.is_async && !returned.may_borrow;
    let value = if is_blocking {
        let own_context = context.map(|_| quote!(let __ctx = ::core::clone::Clone::clone(&__ctx);));
        quote!(#krate::__private::blocking(&__ctx, { #own_context move || #call }).await?)
    } else {
        let wait = signature.is_async.then(|| quote!(.await));
        quote!(#call #wait)
    };

    let (first, last) = blame_ends(&returned.written);
    // An expression that spans the return type, for errors about that type to underline.
    let at_return_type = |name: TokenStream| {
        let start = quote_spanned!(first=> ::core::convert::identity);
        quote_spanned!(last=> #start(#name))
    };
    let returned_value = at_return_type(quote!(__value));
    let settle = quote_spanned!(first=> __shape.settle(&__ctx, #returned_value));
    let at_name = blame(ident.span());
    let body = quote! {
        #unpack
        let __value = #value;
        let __shape = (&&&&&&&#krate::__private::Probe::of(&__value)).shape();
        #settle.await
    };
    let future = quote_spanned!(at_name=> async move { #body });
    let run = settings::closure(quote!(__ctx, __args), future, owner.is_some(), krate);

    let (name, description) = (&header.name, settings::description(header));
    let (role, at_name_krate) = (role(header.kind, krate), relocate(krate, at_name));
    let mut code = quote_spanned! {at_name=>
        let __tool =
            #at_name_krate::__private::function::<#deps, #args, _, #role, _>(#name, #description, #run);
    };
    if owner.is_none() {
        code.extend(settings::declare_path(krate));
    }
    if is_blocking {
        code.extend(quote!(let __tool = #krate::__private::mark_blocking(__tool);));
    }
    if header.kind != Kind::Output {
        let tool = at_return_type(quote!(__tool));
        let route = quote!((&&&&&#krate::__private::Probe::result_of(&__tool)).route());
        code.extend(quote_spanned!(first=> let __tool = #route.finish(#tool);));
    }
    let settings = settings::apply(&header.options, owner, krate);
    Some(quote!({ #code #settings __tool }))
}
