//! Conversions between decibels and linear power.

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
