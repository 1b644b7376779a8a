//! Turns options into calls of the tool's methods.

use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};
use syn::{Expr, ExprLit, Ident, ImplItem, ItemImpl, Lit};

use super::{blame, relocate};
use crate::parse::{Example, Header, Options, Setting};

/// An expression that gives the description as a `&str`.
pub(super) fn description(header: &Header) -> TokenStream {
    if let Some(text) = &header.options.description {
        return quote!(&(#text));
    }
    let lines = header.docs.iter().map(|doc| match doc {
        Expr::Lit(ExprLit { lit: Lit::Str(text), .. }) => {
            let text = text.value();
            // A block comment's lines keep the indentation of the code around it.
            let text = match text.contains('\n') {
                true => text.lines().map(str::trim).collect::<Vec<_>>().join("\n"),
                false => text.strip_prefix(' ').unwrap_or(&text).to_owned(),
            };
            quote!(#text)
        }
        computed => quote!(#computed),
    });
    quote!(::core::concat!(#(#lines, "\n"),*))
}

/// Statements that rebind `__tool` with each option set.
pub(super) fn apply(
    options: &Options,
    owner: Option<&ItemImpl>,
    krate: &TokenStream,
) -> TokenStream {
    let set = |(key, setting): &(Ident, Setting)| {
        let tool = match setting {
            Setting::Flag => quote!(__tool.#key()),
            Setting::AlwaysApproval => quote!(__tool.approval_required()),
            Setting::Value(value) => quote!(__tool.#key(#value)),
            Setting::Examples(examples) => {
                let examples = examples.iter().map(|example| match example {
                    Example::Object(object) => quote!(#krate::serde_json::json!(#object)),
                    Example::Expression(value) => quote!(#value),
                });
                quote!(__tool.#key([#(#examples),*]))
            }
            Setting::Hook(function) => hook(key, function, owner, krate),
        };
        quote!(let __tool = #tool;)
    };
    options.settings.iter().map(set).collect()
}

/// Adapts a function that borrows to a method whose closure is given owned values.
fn hook(
    key: &Ident,
    function: &Expr,
    owner: Option<&ItemImpl>,
    krate: &TokenStream,
) -> TokenStream {
    let bound = owner.and_then(|owner| bind_to_self(function, owner));
    let is_bound = bound.is_some();
    let function = bound.unwrap_or_else(|| quote!(#function));
    let at_key = blame(key.span());
    let adapter = relocate(&quote!(#krate::__private::#key), at_key);
    let (inputs, lent) = match &*key.to_string() {
        "to_model" => {
            let future = quote!(async move {
                let __shown = #adapter(&__input, #function);
                let __shown = __shown.await?;
                ::core::result::Result::Ok((__input, __shown))
            });
            let show = closure(quote!(__input), future, is_bound, krate);
            return quote!(#krate::__private::show_later(__tool, #show));
        }
        "enabled" | "on_input_start" => (quote!(__ctx), quote!(&__ctx)),
        "on_input_delta" => (quote!(__ctx, __input), quote!(&__ctx, &*__input)),
        _ => (quote!(__ctx, __input), quote!(&__ctx, &__input)),
    };
    let future = quote_spanned!(at_key=> async move {
        let __answer = #adapter(#lent, #function);
        __answer.await
    });
    let hook = closure(inputs, future, is_bound, krate);
    quote!(__tool.#key(#hook))
}

/// If `function` is `Self::method` and that takes `&self`, a closure that calls it on `__this`.
fn bind_to_self(function: &Expr, owner: &ItemImpl) -> Option<TokenStream> {
    let Expr::Path(path) = function else { return None };
    let segments: Vec<_> = path.path.segments.iter().map(|segment| &segment.ident).collect();
    let [_, name] = segments[..] else { return None };
    let method = owner.items.iter().find_map(|item| match item {
        ImplItem::Fn(method) if segments[0] == "Self" && method.sig.ident == *name => Some(method),
        _ => None,
    })?;
    method.sig.receiver()?;
    let inputs: Vec<_> = (1..method.sig.inputs.len()).map(|n| format_ident!("__lent{n}")).collect();
    Some(quote_spanned!(blame(name.span())=> |#(#inputs),*| #function(&__this, #(#inputs),*)))
}

/// A closure that gives `future`, which may own a handle to the receiver as `__this`.
pub(super) fn closure(
    inputs: TokenStream,
    future: TokenStream,
    needs_receiver: bool,
    krate: &TokenStream,
) -> TokenStream {
    if !needs_receiver {
        return quote!(|#inputs| #future);
    }
    quote!({
        let __this = #krate::__private::share(self);
        move |#inputs| {
            let __this = ::std::sync::Arc::clone(&__this);
            #future
        }
    })
}

/// The constant of `TypedTool` that tells the tool from others of its name.
pub(super) fn path_constant(header: &Header) -> TokenStream {
    let tail = format!("::{} as {}", header.ident, header.name);
    quote!(
        const TOOL: &'static str = ::core::concat!(::core::module_path!(), #tail);
    )
}

/// Gives `__tool` that constant of `Self`.
pub(super) fn declare_path(krate: &TokenStream) -> TokenStream {
    quote! {
        let __tool = #krate::__private::declared_at(__tool, <Self as #krate::tool::TypedTool>::TOOL);
    }
}
