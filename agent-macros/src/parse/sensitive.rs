//! `#[sensitive]`, on a parameter or on a field of an argument type.

use proc_macro2::Span;
use syn::{Attribute, Meta, parse_quote_spanned};

use crate::errors::Errors;

pub(crate) fn is_mark(attribute: &Attribute) -> bool {
    attribute.path().is_ident("sensitive")
}

/// Turns each mark into a keyword of the field's schema. So it follows the field through renaming
/// and nesting, and agent-core takes it out from there.
pub(crate) fn into_keywords(attributes: &mut [Attribute], errors: &mut Errors) {
    let is_skipped =
        super::types::has_setting(attributes, &["skip", "skip_deserializing", "flatten"]);
    let has_alias = super::types::has_setting(attributes, &["alias"]);
    for attribute in attributes.iter_mut().filter(|it| is_mark(it)) {
        if !matches!(attribute.meta, Meta::Path(_)) {
            errors.add(&*attribute, "`#[sensitive]` takes no options");
        } else if is_skipped {
            let message =
                "this field is not in the arguments under a name; mark the fields that are";
            errors.add(&*attribute, message);
        } else if has_alias {
            let message = "a value under the `alias` would have no mark; remove the alias";
            errors.add(&*attribute, message);
        }
        *attribute = keyword(attribute.pound_token.span);
    }
}

pub(crate) fn keyword(span: Span) -> Attribute {
    parse_quote_spanned!(span=> #[schemars(extend("x-agent-sensitive" = true))])
}

#[cfg(test)]
mod tests {
    use quote::ToTokens as _;
    use syn::parse_quote;

    use super::*;

    #[test]
    fn a_marked_field_can_be_renamed_but_has_no_alias() {
        let mut errors = Errors::default();
        let mark = || parse_quote!(#[sensitive]);
        into_keywords(&mut [mark(), parse_quote!(#[serde(rename = "alias")])], &mut errors);
        assert_eq!(errors.count(), 0);
        into_keywords(&mut [mark(), parse_quote!(#[serde(alias = "payee")])], &mut errors);
        assert!(errors.to_token_stream().to_string().contains("remove the alias"));
    }
}
