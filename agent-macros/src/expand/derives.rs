//! Deriving serde's and schemars' traits for the user's types, through our re-exports.

use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use syn::parse::Parser as _;
use syn::{Attribute, Data, DeriveInput, Field};

use super::constraints;
use super::field_checks::FieldChecks;
use crate::errors::Errors;
use crate::parse::{sensitive, types};

/// Which traits an attribute wants besides `JsonSchema`.
#[derive(Clone, Copy)]
pub(super) struct Wanted {
    pub(super) deserialize: bool,
    pub(super) serialize: bool,
}

pub(super) fn path_of(krate: &TokenStream, dependency: &str) -> String {
    format!("{krate}::{dependency}").replace(' ', "")
}

/// The item with the impls that it does not derive by itself.
pub(super) fn expand(
    mut item: DeriveInput,
    mut wanted: Wanted,
    krate: &TokenStream,
    errors: &mut Errors,
) -> TokenStream {
    let is_arguments = wanted.deserialize;
    wanted.serialize |= item.attrs.extract_if(.., |it| is_named(it, "tool_result")).count() > 0;
    let has = |attribute: &str, word: &str| {
        let mut attributes = item.attrs.iter().filter(|it| it.path().is_ident(attribute));
        attributes.any(|it| types::mentions(it, &|ident| ident == word))
    };
    wanted.deserialize &= !has("derive", "Deserialize");
    wanted.serialize &= !has("derive", "Serialize");
    let wants_schema = !has("derive", "JsonSchema");

    let mut derives = TokenStream::new();
    derives.extend(wanted.deserialize.then(|| quote!(#[derive(#krate::serde::Deserialize)])));
    derives.extend(wanted.serialize.then(|| quote!(#[derive(#krate::serde::Serialize)])));
    derives.extend(wants_schema.then(|| quote!(#[derive(#krate::schemars::JsonSchema)])));
    // Whoever also derives `Serialize` without serde needs the name of the crate on the type itself.
    let mut crates = TokenStream::new();
    for (dependency, is_used) in
        [("serde", wanted.deserialize || wanted.serialize), ("schemars", wants_schema)]
    {
        let (attribute, path) = (format_ident!("{dependency}"), path_of(krate, dependency));
        crates.extend(
            (is_used && !has(dependency, "crate")).then(|| quote!(#[#attribute(crate = #path)])),
        );
    }

    // These give the type its form or its bounds, so its fields may need none of the traits.
    let is_opaque = types::has_setting(
        &item.attrs,
        &["from", "try_from", "into", "with", "schema_with", "remote", "bound"],
    );
    let checks_fields = item.generics.params.is_empty() && !is_opaque && wants_schema;
    if is_arguments && hides_a_mark(&item) {
        item.attrs.push(sensitive::keyword(item.ident.span()));
    }
    let owner = item.ident.clone();
    let mut checks = FieldChecks::new(&owner, wanted, krate);
    for (field, is_spared) in fields(&mut item) {
        if is_arguments {
            sensitive::into_keywords(&mut field.attrs, errors);
        }
        let name = field.ident.as_ref().unwrap_or(&owner).to_string();
        let mut added = constraints::check(&name, &field.ty, &field.attrs, krate, errors);
        if checks_fields && !is_spared && is_checked(field) {
            added.extend(checks.add(&field.ty));
        }
        field.attrs.extend(Attribute::parse_outer.parse2(added).unwrap_or_default());
    }
    let (items, bounds) = checks.finish();
    quote!(#items #derives #crates #bounds #item)
}

/// Whether a marked field is not in the type's schema, because another type gives that its form.
fn hides_a_mark(item: &DeriveInput) -> bool {
    let hides = |attributes: &[Attribute], fields: &syn::Fields| {
        types::has_setting(attributes, &["from", "try_from", "with", "schema_with"])
            && fields.iter().flat_map(|field| &field.attrs).any(sensitive::is_mark)
    };
    match &item.data {
        Data::Struct(data) => hides(&item.attrs, &data.fields),
        Data::Enum(data) => data.variants.iter().any(|variant| {
            hides(&item.attrs, &variant.fields) || hides(&variant.attrs, &variant.fields)
        }),
        Data::Union(_) => false,
    }
}

pub(super) fn is_named(attribute: &Attribute, name: &str) -> bool {
    attribute.path().segments.last().is_some_and(|segment| segment.ident == name)
}

/// Each with whether its variant has settings that spare its fields the traits.
fn fields(item: &mut DeriveInput) -> Vec<(&mut Field, bool)> {
    match &mut item.data {
        Data::Struct(data) => data.fields.iter_mut().map(|field| (field, false)).collect(),
        Data::Enum(data) => {
            let variants = data.variants.iter_mut().flat_map(|variant| {
                let is_spared = is_left_unchecked(&variant.attrs);
                variant.fields.iter_mut().map(move |field| (field, is_spared))
            });
            variants.collect()
        }
        Data::Union(_) => Vec::new(),
    }
}

fn is_left_unchecked(attributes: &[Attribute]) -> bool {
    types::has_own_coding(attributes) || attributes.iter().any(|it| it.path().is_ident("cfg"))
}

fn is_checked(field: &Field) -> bool {
    !types::is_plain(&field.ty)
        && !is_left_unchecked(&field.attrs)
        && !types::mentions(&field.ty, &|it| it == "Self")
}
