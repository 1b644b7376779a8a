//! Finds the names that look most like a wrong one.
//!
//! Names are compared by the pairs of neighbouring letters that they share. Unlike an edit distance,
//! that takes one pass over each name, and forgives a missing prefix and words in another order.

/// The `count` of `names` that are most like `wanted`, the best first. Of equals, the earlier wins.
pub(super) fn nearest<'a>(
    wanted: &str,
    names: impl Iterator<Item = &'a str>,
    count: usize,
) -> Vec<&'a str> {
    let wanted = Pairs::of(wanted);
    let mut best: Vec<(u32, &str)> = Vec::with_capacity(count + 1);
    for name in names {
        let likeness = wanted.likeness(&Pairs::of(name));
        let place = best.partition_point(|&(other, _)| other >= likeness);
        if place < count {
            best.insert(place, (likeness, name));
            best.truncate(count);
        }
    }
    best.into_iter().map(|(_, name)| name).collect()
}

/// The digits, the letters in either case, and one symbol for all else and for the ends of a name.
const SYMBOLS: usize = 37;
const BREAK: u8 = 36;

/// For each symbol, a bit for each symbol that follows it somewhere in a name.
struct Pairs([u64; SYMBOLS]);

impl Pairs {
    fn of(name: &str) -> Self {
        let mut followers = [0; SYMBOLS];
        let mut previous = BREAK;
        for &byte in name.as_bytes() {
            let symbol = match byte {
                b'0'..=b'9' => byte - b'0',
                b'a'..=b'z' => byte - b'a' + 10,
                b'A'..=b'Z' => byte - b'A' + 10,
                _ => BREAK,
            };
            followers[usize::from(previous)] |= 1 << symbol;
            previous = symbol;
        }
        followers[usize::from(previous)] |= 1 << BREAK;
        Self(followers)
    }

    /// The thousandths of the pairs of either name that are in both.
    fn likeness(&self, other: &Self) -> u32 {
        let (mut in_both, mut in_either) = (0, 0);
        for (ours, theirs) in self.0.iter().zip(&other.0) {
            in_both += (ours & theirs).count_ones();
            in_either += (ours | theirs).count_ones();
        }
        1000 * in_both / in_either.max(1)
    }
}
