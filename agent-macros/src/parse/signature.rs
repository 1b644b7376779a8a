//! The context, the parameters and the return type of a tool's function.

use proc_macro2::TokenStream;
use quote::ToTokens;
use syn::ext::IdentExt as _;
use syn::{Attribute, FnArg, Ident, Pat, PatType, ReturnType, Type, parse_quote_spanned};

use super::types::{self, Lending, Returned};
use super::{Kind, sensitive};
use crate::errors::Errors;
use crate::validate;

pub(crate) struct Signature {
    pub(crate) is_async: bool,
    /// The type behind the first parameter's `&`.
    pub(crate) context: Option<Type>,
    pub(crate) arguments: Arguments,
    pub(crate) returned: Option<Returned>,
    /// Whether a mistake was reported, so that no call of the function can be written.
    pub(crate) is_broken: bool,
}

pub(crate) enum Arguments {
    Fields(Vec<Field>),
    Whole(Box<Parameter>),
}

pub(crate) struct Field {
    pub(crate) ident: Ident,
    /// Doc comments, and what serde and schemars read.
    pub(crate) attributes: Vec<Attribute>,
    pub(crate) parameter: Parameter,
}

pub(crate) struct Parameter {
    pub(crate) written: TokenStream,
    pub(crate) owned: Type,
    pub(crate) lending: Lending,
    pub(crate) cfgs: Vec<Attribute>,
}

impl Field {
    /// The name for the model. An underscore that only marks the parameter as unused is left out.
    pub(crate) fn wire_name(&self) -> String {
        let name = self.ident.unraw().to_string();
        name.strip_prefix('_').unwrap_or(&name).to_owned()
    }

    /// Whether a `serde` or `schemars` attribute uses one of `words`.
    pub(crate) fn has_setting(&self, words: &[&str]) -> bool {
        types::has_setting(&self.attributes, words)
    }
}

/// A parameter as it was written, and the attributes that were taken from it.
type Input = (PatType, Vec<Attribute>);

impl Signature {
    pub(super) fn take(
        kind: Kind,
        signature: &mut syn::Signature,
        is_method: bool,
        errors: &mut Errors,
    ) -> Self {
        let errors_before = errors.count();
        let mut inputs = take_inputs(signature);
        let is_concrete = validate::callable(signature, is_method, errors);
        let context = take_context(kind, signature, &mut inputs, errors);
        if !is_concrete {
            inputs.clear();
        }
        let arguments = arguments(inputs, errors);
        let unit = parse_quote_spanned!(signature.ident.span()=> ());
        let returned = errors.keep(Returned::new(match &signature.output {
            ReturnType::Type(_, ty) => ty,
            ReturnType::Default => &unit,
        }));
        let is_broken = errors.count() > errors_before;
        Self { is_async: signature.asyncness.is_some(), context, arguments, returned, is_broken }
    }
}

fn take_inputs(signature: &mut syn::Signature) -> Vec<Input> {
    let is_ours = |name: &Ident| {
        name == "doc" || name == "serde" || name == "schemars" || name == "sensitive"
    };
    let belongs_to_field = |attribute: &mut Attribute| match attribute.path().get_ident() {
        Some(name) if name == "cfg_attr" => types::mentions(&*attribute, &is_ours),
        name => name.is_some_and(is_ours),
    };
    let inputs = signature.inputs.iter_mut().filter_map(|input| match input {
        FnArg::Typed(input) => {
            let taken = input.attrs.extract_if(.., belongs_to_field).collect();
            Some((input.clone(), taken))
        }
        FnArg::Receiver(_) => None,
    });
    inputs.collect()
}

fn is_spelled_as_context(ty: &Type) -> bool {
    types::named(types::reference(ty).map_or(ty, |r| &r.elem), "RunContext").is_some()
}

/// Whether a parameter may be the context under an alias, which only the compiler can tell.
fn may_be_context(kind: Kind, input: &PatType) -> bool {
    let is_borrowed =
        types::reference(&input.ty).is_some_and(|r| types::owner_of(&r.elem).is_none());
    let has_its_name = match &*input.pat {
        Pat::Ident(name) => {
            matches!(name.ident.to_string().trim_start_matches('_'), "ctx" | "cx" | "context")
        }
        other => matches!(other, Pat::Wild(_)),
    };
    is_borrowed && (kind == Kind::Tool || (kind == Kind::Output && has_its_name))
}

fn take_context(
    kind: Kind,
    signature: &syn::Signature,
    inputs: &mut Vec<Input>,
    errors: &mut Errors,
) -> Option<Type> {
    let spelled = inputs.iter().position(|(input, _)| is_spelled_as_context(&input.ty));
    let aliased = || inputs.first().filter(|(input, _)| may_be_context(kind, input)).map(|_| 0);
    let Some(position) = spelled.or_else(aliased) else {
        if kind == Kind::Tool {
            let message = "a `#[tool]` takes `ctx: &RunContext<Deps>` first; add that, or use \
                           `#[plain_tool]`";
            errors.add(&signature.ident, message);
        }
        return None;
    };
    let (PatType { pat, ty, .. }, attributes) = inputs.remove(position);
    if let Some(mark) = attributes.iter().find(|it| sensitive::is_mark(it)) {
        errors.add(mark, "the model does not give the context; mark the parameters that it gives");
    }
    let borrowed = types::reference(&ty).filter(|reference| reference.mutability.is_none());
    if kind == Kind::Plain {
        errors.add(&ty, "a `#[plain_tool]` takes no `RunContext`; use `#[tool]` instead");
    } else if position > 0 {
        errors
            .add(quote::quote!(#pat #ty), "the context must be the first parameter; move it there");
    } else if borrowed.is_none() && types::reference(&ty).is_some() {
        let message = "calls run at once and share the deps, so write `&RunContext<Deps>`, and keep what a tool changes in a `Mutex` inside the deps";
        errors.add(&ty, message);
    } else if borrowed.is_none() {
        errors.add(&ty, "a tool borrows its context; write `&RunContext<Deps>`");
    } else if let Some(part) =
        borrowed.and_then(|reference| borrowing_part(&reference.elem, signature))
    {
        let message = "deps outlive the caller's stack, so they are `'static`; have them own their data, as a `String` or an `Arc`";
        errors.add(part, message);
    } else {
        return borrowed.map(|reference| (*reference.elem).clone());
    }
    None
}

/// What in the context's type borrows from the caller.
fn borrowing_part(context: &Type, signature: &syn::Signature) -> Option<TokenStream> {
    let is_used = |name: &&syn::LifetimeParam| {
        context
            .to_token_stream()
            .to_string()
            .split([' ', ',', '>'])
            .any(|word| word == name.lifetime.to_string())
    };
    types::borrowing_part(context)
        .or_else(|| signature.generics.lifetimes().find(is_used).map(ToTokens::to_token_stream))
}

fn arguments(mut inputs: Vec<Input>, errors: &mut Errors) -> Arguments {
    let is_whole = |pattern: &Pat| match pattern {
        Pat::Ident(name) => name.ident == "args" || name.ident == "_args",
        other => matches!(other, Pat::Struct(_) | Pat::TupleStruct(_)),
    };
    if inputs.len() == 1 && is_whole(&inputs[0].0.pat) {
        let (input, attributes) = inputs.remove(0);
        if let Some(mark) = attributes.iter().find(|it| sensitive::is_mark(it)) {
            let message = "this parameter is the whole argument object; mark the fields of its type, \
                           or the tool as `sensitive`";
            errors.add(mark, message);
        } else if let Some(setting) = attributes.iter().find(|a| !a.path().is_ident("doc")) {
            let message = "this parameter is the whole argument object; put the attribute on its \
                           type, or give the parameter another name";
            errors.add(setting, message);
        }
        if let Some(parameter) = parameter(&input, errors) {
            return Arguments::Whole(Box::new(parameter));
        }
    }
    let field = |(input, mut attributes): Input| {
        sensitive::into_keywords(&mut attributes, errors);
        let Pat::Ident(name) = &*input.pat else {
            let message = "the model needs a name for this parameter; write `name: Type` (a struct \
                           pattern must be the only parameter)";
            errors.add(&input.pat, message);
            return None;
        };
        Some(Field { ident: name.ident.clone(), attributes, parameter: parameter(&input, errors)? })
    };
    Arguments::Fields(inputs.into_iter().filter_map(field).collect())
}

fn parameter(input: &PatType, errors: &mut Errors) -> Option<Parameter> {
    let (owned, lending) = errors.keep(types::owned(&input.ty))?;
    let cfgs = super::cfgs(&input.attrs);
    Some(Parameter { written: input.ty.to_token_stream(), owned, lending, cfgs })
}
