//! The little that must be known from how a type is spelled.

use proc_macro2::{TokenStream, TokenTree};
use quote::ToTokens;
use syn::visit_mut::{self, VisitMut};
use syn::{
    Attribute, Error, GenericArgument, Lifetime, PathArguments, PathSegment, Type, TypeImplTrait,
    TypeParamBound, TypeReference, parse_quote,
};

/// How the decoded, owned value becomes the parameter.
#[derive(Clone, Copy)]
pub(crate) enum Lending {
    Moved,
    Borrowed,
    OptionAsRef,
    OptionAsDeref,
}

pub(crate) fn bare(ty: &Type) -> &Type {
    match ty {
        Type::Group(group) => bare(&group.elem),
        Type::Paren(paren) => bare(&paren.elem),
        other => other,
    }
}

/// The last segment of `ty`, if that is `name`.
pub(crate) fn named<'a>(ty: &'a Type, name: &str) -> Option<&'a PathSegment> {
    let Type::Path(path) = bare(ty) else { return None };
    path.path.segments.last().filter(|segment| segment.ident == name)
}

pub(crate) fn first_argument(segment: &PathSegment) -> Option<&Type> {
    let PathArguments::AngleBracketed(arguments) = &segment.arguments else { return None };
    match arguments.args.first()? {
        GenericArgument::Type(ty) => Some(ty),
        _ => None,
    }
}

pub(crate) fn reference(ty: &Type) -> Option<&TypeReference> {
    match bare(ty) {
        Type::Reference(reference) => Some(reference),
        _ => None,
    }
}

/// Whether any identifier in `tokens` passes `test`.
pub(crate) fn mentions(tokens: impl ToTokens, test: &impl Fn(&syn::Ident) -> bool) -> bool {
    tokens.into_token_stream().into_iter().any(|token| match token {
        TokenTree::Ident(ident) => test(&ident),
        TokenTree::Group(group) => mentions(group.stream(), test),
        _ => false,
    })
}

/// Whether a `serde` or `schemars` attribute uses one of `words`.
pub(crate) fn has_setting(attributes: &[Attribute], words: &[&str]) -> bool {
    let mut settings = attributes.iter().filter(|it| !it.path().is_ident("doc"));
    settings.any(|it| mentions(it, &|ident| words.iter().any(|word| ident == word)))
}

/// Whether the type under these attributes may do without serde's or schemars' traits.
pub(crate) fn has_own_coding(attributes: &[Attribute]) -> bool {
    let own_coding = ["with", "serialize_with", "deserialize_with", "schema_with", "serde_as"];
    has_setting(attributes, &own_coding)
        || has_setting(attributes, &["skip", "skip_serializing", "skip_deserializing"])
}

pub(crate) enum JsonType<'a> {
    Bool,
    Number,
    Text,
    List(&'a Type),
}

/// What a type of the standard library is in JSON, if it is not null.
pub(crate) fn json_type(ty: &Type) -> Option<JsonType<'_>> {
    let Type::Path(path) = bare(ty) else { return None };
    let last = path.path.segments.last()?;
    match &*last.ident.to_string() {
        "bool" => Some(JsonType::Bool),
        "f32" | "f64" | "i8" | "i16" | "i32" | "i64" | "isize" | "u8" | "u16" | "u32" | "u64"
        | "usize" => Some(JsonType::Number),
        "String" | "char" => Some(JsonType::Text),
        "Vec" => first_argument(last).map(JsonType::List),
        "Option" => json_type(first_argument(last)?),
        _ => None,
    }
}

/// Whether the type is known to have all traits, and so is not worth the compiler's time to check.
pub(crate) fn is_plain(ty: &Type) -> bool {
    match json_type(ty) {
        Some(JsonType::List(item)) => is_plain(item),
        known => known.is_some(),
    }
}

/// A lifetime in `ty` that is left to the compiler.
pub(crate) fn borrowing_part(ty: &Type) -> Option<TokenStream> {
    struct Finder(Option<TokenStream>);

    impl VisitMut for Finder {
        fn visit_type_mut(&mut self, ty: &mut Type) {
            match ty {
                Type::Reference(reference) if reference.lifetime.is_none() => {
                    self.0 = Some(ty.to_token_stream())
                }
                // Their lifetimes are their own.
                Type::FnPtr(_) | Type::TraitObject(_) => {}
                _ => visit_mut::visit_type_mut(self, ty),
            }
        }

        fn visit_lifetime_mut(&mut self, lifetime: &mut Lifetime) {
            if lifetime.ident == "_" {
                self.0 = Some(lifetime.to_token_stream());
            }
        }
    }

    let mut finder = Finder(None);
    finder.visit_type_mut(&mut ty.clone());
    finder.0
}

/// The owned form of `str`, `Path` or a slice.
pub(crate) fn owner_of(borrowed: &Type) -> Option<Type> {
    match bare(borrowed) {
        Type::Slice(syn::TypeSlice { elem, .. }) => Some(parse_quote!(::std::vec::Vec<#elem>)),
        other if named(other, "str").is_some() => Some(parse_quote!(::std::string::String)),
        other => {
            named(other, "Path").map(|_| parse_quote!(<#other as ::std::borrow::ToOwned>::Owned))
        }
    }
}

/// The type that a parameter is decoded as.
pub(crate) fn owned(ty: &Type) -> syn::Result<(Type, Lending)> {
    let lent = |ty| {
        let is_static = |lifetime: &Lifetime| lifetime.ident == "static";
        reference(ty)
            .filter(|r| r.mutability.is_none() && !r.lifetime.as_ref().is_some_and(is_static))
    };
    let optional = named(ty, "Option").and_then(first_argument).and_then(lent);
    let (mut owned, lending) = match (lent(ty), optional) {
        (Some(TypeReference { elem, .. }), _) => {
            (owner_of(elem).unwrap_or_else(|| (**elem).clone()), Lending::Borrowed)
        }
        (_, Some(TypeReference { elem, .. })) => match owner_of(elem) {
            Some(owner) => (parse_quote!(::core::option::Option<#owner>), Lending::OptionAsDeref),
            None => (parse_quote!(::core::option::Option<#elem>), Lending::OptionAsRef),
        },
        _ => (ty.clone(), Lending::Moved),
    };
    let mut check = Undecodable(None);
    check.visit_type_mut(&mut owned);
    check.0.map_or(Ok((owned, lending)), Err)
}

struct Undecodable(Option<Error>);

impl VisitMut for Undecodable {
    fn visit_type_mut(&mut self, ty: &mut Type) {
        let message = match ty {
            Type::Reference(_) => {
                "a tool can borrow only as `&T` or `Option<&T>`; use an owned type here, such as \
                 `String` or `Vec<T>`"
            }
            Type::ImplTrait(_) | Type::TraitObject(_) => {
                "the schema needs one concrete type; name it here"
            }
            _ => return visit_mut::visit_type_mut(self, ty),
        };
        self.0.get_or_insert(Error::new_spanned(ty, message));
    }

    fn visit_lifetime_mut(&mut self, lifetime: &mut Lifetime) {
        if lifetime.ident != "static" {
            let message = "arguments are decoded as owned values; use a type with no lifetime";
            self.0.get_or_insert(Error::new_spanned(lifetime, message));
        }
    }
}

/// A return type in a form that can be named outside its function.
pub(crate) struct Returned {
    pub(crate) written: TokenStream,
    /// Lifetimes are `'static`, and `impl Stream` is `__BoxStream`.
    pub(crate) nameable: Type,
    /// Whether the value may borrow from the parameters, and so cannot leave a thread.
    pub(crate) may_borrow: bool,
    pub(crate) has_impl_stream: bool,
}

impl Returned {
    pub(crate) fn new(ty: &Type) -> syn::Result<Self> {
        let mut namer = Namer { error: None, may_borrow: false, has_impl_stream: false };
        let mut nameable = ty.clone();
        namer.visit_type_mut(&mut nameable);
        let Namer { error, may_borrow, has_impl_stream } = namer;
        let written = ty.to_token_stream();
        error.map_or(Ok(Self { written, nameable, may_borrow, has_impl_stream }), Err)
    }
}

struct Namer {
    error: Option<Error>,
    may_borrow: bool,
    has_impl_stream: bool,
}

impl VisitMut for Namer {
    fn visit_type_mut(&mut self, ty: &mut Type) {
        let message = match &*ty {
            Type::Reference(r) if r.lifetime.as_ref().is_none_or(|l| l.ident != "static") => {
                "a tool's result outlives its call; return an owned value such as `String`, or a \
                 `&'static` one"
            }
            Type::ImplTrait(bounds) => match stream_item(bounds) {
                Some(item) => {
                    (self.may_borrow, self.has_impl_stream) = (true, true);
                    *ty = parse_quote!(__BoxStream<'static, #item>);
                    return visit_mut::visit_type_mut(self, ty);
                }
                None if mentions(bounds, &|ident| ident == "Future") => {
                    "write `async fn`, and return the future's output"
                }
                None => {
                    "name the type that the tool returns; only a stream may be `impl Stream<Item = T>`"
                }
            },
            _ => return visit_mut::visit_type_mut(self, ty),
        };
        self.error.get_or_insert(Error::new_spanned(ty, message));
    }

    fn visit_lifetime_mut(&mut self, lifetime: &mut Lifetime) {
        if lifetime.ident != "static" {
            self.may_borrow = true;
            *lifetime = Lifetime::new("'static", lifetime.span());
        }
    }
}

fn stream_item(ty: &TypeImplTrait) -> Option<&Type> {
    ty.bounds.iter().find_map(|bound| {
        let TypeParamBound::Trait(bound) = bound else { return None };
        let last = bound.path.segments.last()?;
        let PathArguments::AngleBracketed(arguments) = &last.arguments else { return None };
        let is_iterator = last.ident.to_string().ends_with("Iterator");
        arguments.args.iter().find_map(|argument| match argument {
            GenericArgument::AssocType(item) if item.ident == "Item" && !is_iterator => {
                Some(&item.ty)
            }
            _ => None,
        })
    })
}
