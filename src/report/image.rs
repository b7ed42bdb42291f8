//! A picture over time, as text: a string for each column, and a character for each cell.

/// The 64 shades are the characters from `?` to `~`. `web/report/axes.js` reads them.
const DARKEST: u8 = b'?';
const STEPS: f64 = 63.0;

/// `shades` run from 0 to 1. They are rounded up, so that only 0 looks like nothing.
pub(super) fn column(shades: impl IntoIterator<Item = f64>) -> String {
    let character = |shade: f64| char::from(DARKEST + (STEPS * shade - 1e-6).ceil().clamp(0.0, STEPS) as u8);
    shades.into_iter().map(character).collect()
}
