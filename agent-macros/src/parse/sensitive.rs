//! `#[sensitive]`, on a parameter or on a field of an argument type.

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
    for attribute in attributes.iter_mut().filter(|it| is_mark(it)) {
        if !matches!(attribute.meta, Meta::Path(_)) {
            errors.add(&*attribute, "`#[sensitive]` takes no options");
        } else if is_skipped {
            let message =
                "this field is not in the arguments under a name; mark the fields that are";
            errors.add(&*attribute, message);
        }
        let span = attribute.pound_token.span;
        *attribute = parse_quote_spanned!(span=> #[schemars(extend("x-agent-sensitive" = true))]);
    }
}
