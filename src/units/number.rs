//! The figure at the start of a quantity.

use std::fmt;

const NO_NUMBER: &str = "is not a number";
/// What may stand between groups of three digits: `_`, apostrophes and spaces.
const GROUP_MARKS: [char; 7] = ['_', '\'', '\u{2019}', ' ', '\u{a0}', '\u{2009}', '\u{202f}'];

/// A decimal figure. It stays text until its prefix is known, so that scaling does not round.
pub(super) struct Number {
    /// With its sign and its decimal point.
    digits: String,
    exponent: i32,
}

impl Number {
    /// The figure that `text` starts with, and the unit after it.
    pub fn split(text: &str) -> Result<(Number, &str), String> {
        let text = text.trim();
        // Word processors and papers write a minus sign or a dash.
        let negative = text.strip_prefix(['-', '\u{2212}', '\u{2013}']);
        let text = negative.or_else(|| text.strip_prefix('+')).unwrap_or(text);
        let is_of_figure = |c: char| c.is_ascii_digit() || c == '.' || c == ',' || GROUP_MARKS.contains(&c);
        let figure = text[..text.find(|c| !is_of_figure(c)).unwrap_or(text.len())].trim_end();
        let (exponent, rest) = exponent(&text[figure.len()..]);
        let mut symbol = rest.trim_start();
        let mut digits = plain_digits(figure, !symbol.is_empty())?;
        // A prefix may stand for the decimal point, as in 2M4.
        if let Some(decimals) = rest.strip_prefix(['k', 'K', 'M', 'G'])
            && is_digits(decimals)
            && is_digits(figure)
        {
            digits = format!("{digits}.{decimals}");
            symbol = &rest[..1];
        }
        if negative.is_some() {
            digits.insert(0, '-');
        }
        Ok((Number { digits, exponent }, symbol))
    }

    /// The figure times ten to this power.
    pub fn scaled(&self, power: i32) -> f64 {
        format!("{}e{}", self.digits, self.exponent.saturating_add(power)).parse().unwrap_or(f64::NAN)
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let value = self.scaled(0);
        if self.exponent == 0 && self.digits.len() < 20 { value.fmt(f) } else { write!(f, "{value:e}") }
    }
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The `e-3` at the start of `text`, or 0, and the rest.
fn exponent(text: &str) -> (i32, &str) {
    let Some(signed) = text.strip_prefix(['e', 'E']) else { return (0, text) };
    let negative = signed.strip_prefix(['-', '\u{2212}']);
    let unsigned = negative.or_else(|| signed.strip_prefix('+')).unwrap_or(signed);
    let (digits, rest) = unsigned.split_at(unsigned.bytes().take_while(u8::is_ascii_digit).count());
    if digits.is_empty() {
        return (0, text);
    }
    let size = digits.parse().unwrap_or(i32::MAX);
    (if negative.is_some() { -size } else { size }, rest)
}

/// `figure` without grouping, and with a point for a decimal comma. Without a unit, `1,5` may be a list.
fn plain_digits(figure: &str, has_unit: bool) -> Result<String, String> {
    if let Some((whole, decimals)) = figure.split_once(',').filter(|(a, b)| is_digits(a) && is_digits(b)) {
        return match decimals.len() {
            _ if figure.len() > 30 => Err(NO_NUMBER.into()),
            3 if whole.len() <= 3 && !whole.starts_with('0') => Err(format!(
                "is ambiguous, as a comma may part thousands or decimals; write {whole}{decimals} or {whole}.{decimals}"
            )),
            _ if has_unit => Ok(format!("{whole}.{decimals}")),
            _ => Err(format!("has a comma; write {whole}.{decimals} if that is one number")),
        };
    }
    let (whole, decimals) = figure.split_once('.').unwrap_or((figure, ""));
    let groups: Vec<&str> = whole.split(|c| c == ',' || GROUP_MARKS.contains(&c)).collect();
    let is_whole = match groups[..] {
        [""] => !decimals.is_empty(),
        [only] => is_digits(only),
        [first, ref later @ ..] => {
            first.len() <= 3
                && groups.iter().all(|group| is_digits(group))
                && later.iter().all(|g| g.len() == 3)
        }
        [] => false,
    };
    match decimals {
        "" if is_whole => Ok(groups.concat()),
        _ if is_whole && is_digits(decimals) => Ok(format!("{}.{decimals}", groups.concat())),
        _ => Err(NO_NUMBER.into()),
    }
}
