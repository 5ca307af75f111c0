//! Finds the number in an amount, such as `$5`, `45%`, `(7)` or `1 234 kr`.

/// The signs around an amount that are no part of its value. The quotes and `=` are how
/// spreadsheets keep a number as text.
const SIGNS: &str = "$€£¥₹¢₩₽₺₪₫₱฿₴₦%'\"=";
/// Currencies that are written in letters. One that starts another comes after it.
const CURRENCIES: [&str; 36] = [
    "USD", "EUR", "GBP", "JPY", "CNY", "RMB", "INR", "CHF", "CAD", "AUD", "NZD", "SEK", "NOK",
    "DKK", "PLN", "CZK", "HUF", "RUB", "BRL", "MXN", "ZAR", "KRW", "HKD", "SGD", "US$", "R$", "A$",
    "C$", "kr.", "kr", "zł", "Kč", "Fr.", "Rs.", "Rs", "円",
];

/// Rewrites `text` without currency and percent signs, an accountant's minus (`(5)`, `5-`),
/// full-width digits, and the digit groups of `1 234` and `1,23,456`. Returns `None` if it has none
/// of them.
pub(crate) fn strip_symbols(text: &str) -> Option<String> {
    const FULL_WIDTH_OFFSET: u32 = 0xfee0;
    const LONGEST: usize = 400;
    let narrow = |character| match character {
        '！'..='～' => char::from((u32::from(character) - FULL_WIDTH_OFFSET) as u8),
        '\u{2013}' | '\u{2212}' => '-',
        other => other,
    };
    let narrowed: String =
        Some(text).filter(|_| text.len() <= LONGEST)?.chars().map(narrow).collect();
    let amount = trim(&narrowed);
    let bracketed = amount.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    let bare = match bracketed.or(amount.strip_prefix('-')).or(amount.strip_suffix('-')) {
        Some(magnitude) => format!("-{}", ungroup(trim(magnitude))),
        None => ungroup(amount),
    };
    (bare != text).then_some(bare)
}

fn trim(text: &str) -> &str {
    let without = |name: &&str| text.trim().strip_prefix(*name).or(text.trim().strip_suffix(*name));
    let rest = CURRENCIES.iter().find_map(without).unwrap_or(text);
    rest.trim_matches(|character: char| character.is_whitespace() || SIGNS.contains(character))
}

/// Joins digits that are in threes between spaces, or in twos and a last three between commas.
fn ungroup(text: &str) -> String {
    let is_grouped = |mark: char, size: usize| {
        let whole = text.split('.').next().unwrap_or(text);
        let sizes: Vec<_> = whole.split(mark).map(str::len).collect();
        let [1..=3, middle @ .., 3] = &sizes[..] else { return false };
        (size == 3 || !middle.is_empty()) && middle.iter().all(|&found| found == size)
    };
    let mark = [(' ', 3), (',', 2)].into_iter().find(|&(mark, size)| is_grouped(mark, size));
    mark.map_or_else(|| text.to_owned(), |(mark, _)| text.replace(mark, ""))
}
