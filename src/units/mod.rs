//! Conversions between decibels and linear power, and quantities as text.

mod number;
mod quantity;

pub use quantity::{Unit, is_unit, parse};

pub const SPEED_OF_LIGHT_M_PER_S: f64 = 299_792_458.0;

pub fn db_to_ratio(db: f64) -> f64 {
    10f64.powf(db / 10.0)
}

pub fn ratio_to_db(ratio: f64) -> f64 {
    10.0 * ratio.log10()
}

pub fn dbm_to_w(dbm: f64) -> f64 {
    db_to_ratio(dbm - 30.0)
}

pub fn w_to_dbm(power_w: f64) -> f64 {
    ratio_to_db(power_w) + 30.0
}

/// A power for people to read: three significant digits, with an SI prefix.
pub fn watts(power_w: f64) -> String {
    // From 999.5 up, a figure rounds into the next prefix.
    let prefixes = [(1.0, ""), (1e-3, "m"), (1e-6, "µ"), (1e-9, "n"), (1e-12, "p")];
    let Some((unit, prefix)) = prefixes.into_iter().find(|(unit, _)| power_w >= 0.9995 * unit) else {
        return "0 W".into();
    };
    let value = power_w / unit;
    let decimals = usize::from(value < 99.95) + usize::from(value < 9.995);
    format!("{value:.decimals$} {prefix}W")
}

/// A product such as 3 x 0.1 s, without the rounding error that would show in its digits.
pub fn whole_nanoseconds(time_s: f64) -> f64 {
    (time_s * 1e9).round() / 1e9
}

/// A time for people to read: four significant digits.
pub fn hours(value_h: f64) -> String {
    let decimals = (3.0 - value_h.log10().floor()).clamp(0.0, 7.0) as usize;
    format!("{value_h:.decimals$} h")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn watts_keep_three_digits_across_a_prefix() {
        let shown = [0.0, 9.996e-6, 4.25e-5, 9.996e-4, 0.5, 1234.0].map(watts);
        assert_eq!(shown, ["0 W", "10.0 µW", "42.5 µW", "1.00 mW", "500 mW", "1234 W"]);
    }
}
