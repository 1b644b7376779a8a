//! One error for a field whose type lacks a trait, in place of the many that the derives give.
//!
//! Each check is a constant inside a type alias. If it fails, the alias is an error type, which
//! meets every bound, so derived code that names the alias stays quiet.

use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};
use syn::ext::IdentExt as _;
use syn::{Ident, Type};

use super::derives::{Wanted, path_of};
use super::{blame_ends, relocate, unit_or_error};

pub(super) struct FieldChecks<'a> {
    owner: &'a Ident,
    wanted: Wanted,
    krate: &'a TokenStream,
    /// Names `()` if every field has a schema. It bounds the impl of `Deserialize`, so it must not
    /// ask for that trait: a recursive type would then depend on itself.
    guard: Ident,
    schema_checks: TokenStream,
    items: TokenStream,
    count: usize,
}

impl<'a> FieldChecks<'a> {
    pub(super) fn new(owner: &'a Ident, wanted: Wanted, krate: &'a TokenStream) -> Self {
        let guard = format_ident!("__FieldsOf{}", owner.unraw().to_string());
        let (schema_checks, items) = Default::default();
        Self { owner, wanted, krate, guard, schema_checks, items, count: 0 }
    }

    /// Checks a field's type, and returns the attributes that the field needs.
    pub(super) fn add(&mut self, ty: &Type) -> TokenStream {
        let (krate, guard) = (self.krate, self.guard.clone());
        let alias = format_ident!("__Field{}Of{}", self.count, self.owner.unraw().to_string());
        self.count += 1;
        self.schema_checks.extend(self.assert(ty, &quote!(#ty), "HAS_SCHEMA"));

        let guarded = quote!(<#guard as #krate::__private::Then<#ty>>::Type);
        let mut checks = TokenStream::new();
        checks.extend(self.wanted.deserialize.then(|| self.assert(ty, &guarded, "IS_ARGUMENT")));
        checks.extend(self.wanted.serialize.then(|| self.assert(ty, &guarded, "IS_RESULT")));
        let checked = self.checked(&checks);
        self.declare(&alias, &quote!(<#checked as #krate::__private::Then<#guarded>>::Type));

        let name = alias.to_string();
        let serialize = format!("<{name} as {}::Serialize>::serialize", path_of(krate, "serde"));
        let mut attributes = quote!(#[schemars(with = #name)]);
        attributes
            .extend(self.wanted.serialize.then(|| quote!(#[serde(serialize_with = #serialize)])));
        attributes
    }

    /// The items to put beside the type, and the attributes to put on it.
    pub(super) fn finish(mut self) -> (TokenStream, TokenStream) {
        if self.count == 0 {
            return Default::default();
        }
        let (guard, checked) = (self.guard.clone(), self.checked(&self.schema_checks));
        self.declare(&guard, &checked);
        let bound = format!("{guard}: {}::Deserialize<'de>", path_of(self.krate, "serde"));
        let bound = self.wanted.deserialize.then(|| quote!(#[serde(bound(deserialize = #bound))]));
        (self.items, bound.unwrap_or_default())
    }

    fn checked(&self, checks: &TokenStream) -> TokenStream {
        let krate = self.krate;
        unit_or_error(quote!(use #krate::__private::probes::*; #checks), krate)
    }

    fn declare(&mut self, alias: &Ident, ty: &TokenStream) {
        self.items.extend(quote! {
            #[doc(hidden)]
            #[allow(deprecated, dead_code, non_camel_case_types, unused_imports)]
            type #alias = #ty;
        });
    }

    /// Asserts `property` of `probed`, with the error at `written`.
    fn assert(&self, written: &Type, probed: &TokenStream, property: &str) -> TokenStream {
        let (krate, owner, property) = (self.krate, self.owner, format_ident!("{property}"));
        let attribute = match (self.wanted.deserialize, self.wanted.serialize) {
            (true, true) => "`#[tool_args]` and `#[tool_result]`",
            (false, true) => "`#[tool_result]`",
            (_, false) => "`#[tool_args]`",
        };
        let message = format!(
            "`{owner}` cannot hold this type: put {attribute} on each struct or enum of your own in \
             it; for a type from another crate, turn on its `serde` feature and the matching \
             feature of schemars 1"
        );
        let (first, last) = blame_ends(&quote!(#written));
        let start = relocate(&quote!(#krate::__private::require), first);
        let holds = quote!(#krate::__private::Probe::<#probed>::#property);
        let arguments = quote_spanned!(last=> (#holds, #message));
        quote!(#start #arguments;)
    }
}
