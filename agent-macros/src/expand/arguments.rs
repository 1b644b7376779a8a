//! The argument struct of a function, and the way from it to the function's parameters.

use proc_macro2::{Group, TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::ext::IdentExt as _;
use syn::{Ident, ItemImpl};

use super::{blame_ends, constraints, derives};
use crate::errors::Errors;
use crate::parse::types::{self, Lending};
use crate::parse::{Arguments, Field, Function, Parameter};

pub(super) struct ArgumentCode {
    /// The struct, and the aliases that check its fields.
    pub(super) items: TokenStream,
    pub(super) ty: TokenStream,
    /// Statements that take `__args` apart.
    pub(super) unpack: TokenStream,
    /// The parameters of the call, each with a comma after it.
    pub(super) passed: TokenStream,
}

/// `owner` is the `impl` block of a method.
pub(super) fn expand(
    function: &Function,
    visibility: &dyn ToTokens,
    owner: Option<&ItemImpl>,
    krate: &TokenStream,
    errors: &mut Errors,
) -> ArgumentCode {
    let empty = TokenStream::new;
    let code = ArgumentCode { items: empty(), ty: empty(), unpack: empty(), passed: empty() };
    let mut writer = Writer { function, owner, krate, errors, code, count: 0, is_generic: false };
    match &function.signature.arguments {
        Arguments::Whole(whole) => writer.code.ty = writer.parameter(whole, quote!(__args), true),
        Arguments::Fields(fields) => writer.fields(fields, visibility),
    }
    writer.code
}

struct Writer<'a> {
    function: &'a Function,
    owner: Option<&'a ItemImpl>,
    krate: &'a TokenStream,
    errors: &'a mut Errors,
    code: ArgumentCode,
    count: usize,
    is_generic: bool,
}

impl Writer<'_> {
    fn hidden_name(&self, suffix: impl std::fmt::Display) -> Ident {
        // Not at the span of the function, where the naming lint would apply.
        format_ident!("__{}_{suffix}", self.function.header.ident.unraw().to_string())
    }

    fn fields(&mut self, fields: &[Field], visibility: &dyn ToTokens) {
        let mut body: TokenStream = fields.iter().map(|field| self.field(field)).collect();
        let name = self.hidden_name("args");
        self.code.ty = name.to_token_stream();
        let (mut bounds, mut generics) = (None, None);
        if let Some(owner) = self.owner.filter(|_| self.is_generic) {
            let (declared, used, clause) = owner.generics.split_for_impl();
            let self_ty = &owner.self_ty;
            // The block's own bounds decide what its parameters can do.
            bounds = Some(quote!(#[serde(bound = "")] #[schemars(bound = "")]));
            generics = Some(self.without_self(quote!(#declared #clause)));
            body.extend(
                quote!(#[serde(skip)] __owner: ::core::marker::PhantomData<fn() -> #self_ty>,),
            );
            used.to_tokens(&mut self.code.ty);
        }
        let (cfgs, krate) = (&self.function.cfgs, self.krate);
        let (serde, schemars) =
            (derives::path_of(krate, "serde"), derives::path_of(krate, "schemars"));
        self.code.items.extend(quote! {
            #(#cfgs)*
            #[derive(#krate::serde::Deserialize, #krate::schemars::JsonSchema)]
            #[serde(crate = #serde)]
            #[schemars(crate = #schemars)]
            #bounds
            #visibility struct #name #generics { #body }
        });
    }

    fn field(&mut self, field: &Field) -> TokenStream {
        let Field { ident, attributes, parameter } = field;
        let ty =
            self.parameter(parameter, quote!(__args.#ident), !types::has_own_coding(attributes));
        let name = field.wire_name();
        let is_named_otherwise =
            ident.unraw() != name && !field.has_setting(&["rename", "flatten"]);
        let rename = is_named_otherwise.then(|| quote!(#[serde(rename = #name)]));
        let cfgs = &parameter.cfgs;
        let transforms =
            constraints::check(&name, &parameter.owned, attributes, self.krate, self.errors);
        quote!(#(#cfgs)* #(#attributes)* #transforms #rename pub #ident: #ty,)
    }

    /// Writes how `source` reaches the call, and gives the type that it is decoded as.
    fn parameter(
        &mut self,
        parameter: &Parameter,
        source: TokenStream,
        checks: bool,
    ) -> TokenStream {
        let Parameter { written, owned, lending, cfgs } = parameter;
        let mut ty = self.without_self(owned.to_token_stream());
        let is_generic = self.owner.is_some_and(|owner| {
            let types = owner.generics.type_params().map(|parameter| &parameter.ident);
            let mut names = types.chain(owner.generics.const_params().map(|c| &c.ident));
            names.any(|name| types::mentions(&ty, &|ident| ident == name))
        });
        self.is_generic |= is_generic;
        self.count += 1;
        let local = format_ident!("__parameter{}", self.count);

        if checks && !types::is_plain(owned) && !is_generic {
            let (krate, function_cfgs) = (self.krate, &self.function.cfgs);
            let mut alias = self.hidden_name(self.count);
            self.code.items.extend(quote! {
                #(#function_cfgs)* #(#cfgs)*
                type #alias = #krate::__private::Parameter<#ty, { #krate::__private::Probe::<#ty>::IS_ARGUMENT }>;
            });
            let field = quote!(<#alias as #krate::__private::Checked>::Field);
            let (first, last) = blame_ends(written);
            alias.set_span(first);
            let take = quote_spanned!(last=> #alias::take(#source));
            self.code.unpack.extend(quote!(#(#cfgs)* let #local: #ty = #take;));
            ty = field;
        } else {
            self.code.unpack.extend(quote!(#(#cfgs)* let #local = #source;));
        }
        self.code.passed.extend(match lending {
            Lending::Moved => quote!(#(#cfgs)* #local,),
            Lending::Borrowed => quote!(#(#cfgs)* &#local,),
            Lending::OptionAsRef => quote!(#(#cfgs)* #local.as_ref(),),
            Lending::OptionAsDeref => quote!(#(#cfgs)* #local.as_deref(),),
        });
        ty
    }

    /// The struct stands outside the `impl` block, where `Self` would be the struct.
    fn without_self(&self, tokens: TokenStream) -> TokenStream {
        let Some(owner) = self.owner else { return tokens };
        let replace = |token| match token {
            TokenTree::Ident(ident) if ident == "Self" => owner.self_ty.to_token_stream(),
            TokenTree::Group(group) => {
                let mut replaced = Group::new(group.delimiter(), self.without_self(group.stream()));
                replaced.set_span(group.span());
                replaced.into_token_stream()
            }
            other => other.into(),
        };
        tokens.into_iter().map(replace).collect()
    }
}
