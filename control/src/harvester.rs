//! A rectifier's curve, from RF power at the antenna to DC power: efficiency interpolated linearly in dBm.

use std::sync::Arc;

/// How a device turns RF power into DC power. The default is linear and loses nothing.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Harvester {
    table: Option<Arc<Table>>,
}

#[derive(Debug, PartialEq)]
struct Table {
    /// `[input_dbm, efficiency]`, with rising input.
    points: Vec<[f64; 2]>,
    /// The inputs of the first and of the last point.
    first_w: f64,
    last_w: f64,
}

impl Harvester {
    /// A harvester with the efficiencies of `points`, each `[input_dbm, efficiency]`. It gives nothing below the
    /// first point, and no more power above the last.
    ///
    /// Returns `None` unless there is a point, the inputs are finite and rise, and the efficiencies are from 0 to 1.
    ///
    /// ```
    /// let harvester = wptd_control::Harvester::from_table(&[[-10.0, 0.2], [10.0, 0.6]]).unwrap();
    /// assert_eq!(harvester.output_w(1e-5), 0.0);
    /// assert!((harvester.output_w(1e-3) - 0.4e-3).abs() < 1e-12);
    /// ```
    pub fn from_table(points: &[[f64; 2]]) -> Option<Harvester> {
        let is_sound = points.iter().all(|point| point[0].is_finite() && (0.0..=1.0).contains(&point[1]))
            && points.is_sorted_by(|a, b| a[0] < b[0]);
        let input_w = |point: &[f64; 2]| 10f64.powf((point[0] - 30.0) / 10.0);
        let (first_w, last_w) = (input_w(points.first()?), input_w(points.last()?));
        let table = Table { points: points.to_vec(), first_w, last_w };
        is_sound.then(|| Harvester { table: Some(Arc::new(table)) })
    }

    /// The DC power for a steady tone of `input_w`. It is never more than the input.
    #[inline]
    pub fn output_w(&self, input_w: f64) -> f64 {
        self.output_and_slope(input_w).0
    }

    /// Whether the output equals the input.
    pub fn is_linear(&self) -> bool {
        self.table.is_none()
    }

    /// The points of [`Harvester::from_table`]. A linear harvester has none.
    pub fn table(&self) -> Option<&[[f64; 2]]> {
        self.table.as_ref().map(|table| table.points.as_slice())
    }

    /// The highest efficiency at any input.
    pub fn peak_efficiency(&self) -> f64 {
        self.table.as_ref().map_or(1.0, |table| table.points.iter().map(|point| point[1]).fold(0.0, f64::max))
    }

    /// The input under which there is no output.
    pub fn threshold_w(&self) -> f64 {
        self.table.as_ref().map_or(0.0, |table| {
            let idle = table.points.iter().take_while(|point| point[1] == 0.0).count();
            table.first_w * 10f64.powf((table.points[idle.saturating_sub(1)][0] - table.points[0][0]) / 10.0)
        })
    }

    /// The output, and its derivative by the input.
    #[inline]
    pub(crate) fn output_and_slope(&self, input_w: f64) -> (f64, f64) {
        self.table.as_ref().map_or((input_w, 1.0), |table| table.interpolate(input_w))
    }
}

impl Table {
    fn interpolate(&self, input_w: f64) -> (f64, f64) {
        // Most inputs of a planner's search lie under the first point, and need no logarithm.
        if input_w < 0.999 * self.first_w {
            return (0.0, 0.0);
        }
        let input_dbm = 10.0 * input_w.log10() + 30.0;
        let above = self.points.partition_point(|point| point[0] <= input_dbm);
        let Some(&[from_dbm, from]) = self.points[..above].last() else { return (0.0, 0.0) };
        let Some(&[to_dbm, to]) = self.points.get(above) else {
            return (self.last_w.min(input_w) * from, 0.0);
        };
        let efficiency = from + (to - from) * (input_dbm - from_dbm) / (to_dbm - from_dbm);
        let db_per_neper = 10.0 / std::f64::consts::LN_10;
        (input_w * efficiency, efficiency + db_per_neper * (to - from) / (to_dbm - from_dbm))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn watts(dbm: f64) -> f64 {
        1e-3 * 10f64.powf(dbm / 10.0)
    }

    #[test]
    fn the_curve_has_a_floor_a_slope_and_a_ceiling() {
        let harvester = Harvester::from_table(&[[-10.0, 0.2], [0.0, 0.6], [10.0, 0.5]]).unwrap();
        assert_eq!(harvester.output_w(0.0), 0.0);
        for (input_dbm, efficiency) in [(-10.001, 0.0), (-5.0, 0.4), (1.0, 0.59), (20.0, 0.05)] {
            let input_w = watts(input_dbm);
            let (output_w, slope) = harvester.output_and_slope(input_w);
            assert!((output_w / input_w - efficiency).abs() < 1e-12, "{input_dbm} dBm");
            let difference = (harvester.output_w(input_w * (1.0 + 1e-7)) - output_w) / (1e-7 * input_w);
            assert!((slope - difference).abs() < 1e-6, "{input_dbm} dBm");
        }
        assert_eq!(Harvester::default().output_w(0.003), 0.003);
    }

    #[test]
    fn the_threshold_is_where_the_output_starts() {
        for table in [&[[-10.0, 0.2], [0.0, 0.5]][..], &[[-20.0, 0.0], [-10.0, 0.0], [0.0, 0.5]]] {
            assert!((Harvester::from_table(table).unwrap().threshold_w() / 1e-4 - 1.0).abs() < 1e-12);
        }
    }

    #[test]
    fn a_table_that_is_no_curve_is_refused() {
        for table in [&[][..], &[[0.0, 1.1]], &[[f64::NAN, 0.5]], &[[0.0, 0.5], [0.0, 0.6]]] {
            assert_eq!(Harvester::from_table(table), None);
        }
    }
}
