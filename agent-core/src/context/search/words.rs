//! The words of a text, in the form in which they are compared.

/// Words of a request that say nothing of the tool that it needs.
const FILLERS: &str = "a about an and any are as at be been by can could do does for from give had \
    has have help how i if in into is it its like me my need of on or our please should so some tell \
    than that the their them then there these they this to us want was we what when where which who \
    will with would you your";

/// Of two that fit, the earlier is taken off.
const ENDINGS: &str = "ization isation ational ation ator ating ated ate ment ically ical ity ion \
    ing er or ive ness ally al ly ed ic";

/// A name such as `getHTTPStatus_v2` with spaces between its words.
pub(super) fn spaced(text: &str) -> String {
    let mut spaced = String::with_capacity(text.len() + 8);
    let (mut letters, mut before) = (text.chars().peekable(), ' ');
    while let Some(letter) = letters.next() {
        let ends_acronym =
            before.is_uppercase() && letters.peek().is_some_and(|it| it.is_lowercase());
        if letter.is_uppercase() && (before.is_lowercase() || before.is_numeric() || ends_acronym) {
            spaced.push(' ');
        }
        spaced.push(if letter == '_' { ' ' } else { letter });
        before = letter;
    }
    spaced
}

pub(super) fn words(text: &str) -> Vec<String> {
    let letters = Vec::from_iter(spaced(text).chars().flat_map(char::to_lowercase));
    let kind = |letter: &char| (letter.is_alphanumeric(), is_unspaced(*letter));
    let mut words = Vec::new();
    for run in letters.chunk_by(|one, next| kind(one) == kind(next)) {
        match kind(&run[0]) {
            (false, _) => {}
            // Where words have no spaces between them, each pair of characters stands for one.
            (true, true) => words.extend(run.windows(run.len().min(2)).map(String::from_iter)),
            (true, false) => {
                let word = String::from_iter(run);
                if !FILLERS.split(' ').any(|filler| filler == word) {
                    words.push(stem(word));
                }
            }
        }
    }
    words
}

/// Thai, Japanese and Chinese.
fn is_unspaced(letter: char) -> bool {
    matches!(letter, '\u{0e00}'..='\u{0e7f}' | '\u{3040}'..='\u{9fff}')
}

/// Takes the endings off an English word, so that `calculates` meets `calculation`. A stemmer's
/// crate would be in every user's build.
fn stem(mut word: String) -> String {
    if word.len() <= 3 || !word.is_ascii() {
        return word;
    }
    if word.ends_with("ies") || word.ends_with("ied") {
        word.replace_range(word.len() - 3.., "y");
    } else if word.ends_with('s') && !["ss", "us", "is"].iter().any(|end| word.ends_with(end)) {
        word.pop();
    }
    let shortest = |ending| if matches!(ending, "ing" | "ed") { 3 } else { 4 };
    let fits = |ending| word.strip_suffix(ending).filter(|stem| stem.len() >= shortest(ending));
    let length = ENDINGS.split(' ').find_map(fits).map_or(word.len(), str::len);
    word.truncate(length);
    if word.len() > 3 && word.ends_with(['e', 'y']) {
        word.pop();
    }
    if matches!(word.as_bytes(), [_, _, .., one, other] if one == other && one.is_ascii_alphabetic())
    {
        word.pop();
    }
    word
}
