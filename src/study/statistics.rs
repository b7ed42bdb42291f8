//! A mean with its confidence interval.

use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Mean {
    /// `None` of no values.
    pub mean: Option<f64>,
    /// Half the width of the 95 % interval. `None` of fewer than two values.
    pub ci95: Option<f64>,
}

impl Mean {
    pub fn of(values: &[f64]) -> Mean {
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count;
        let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
        Mean {
            mean: (!values.is_empty()).then_some(mean),
            ci95: (values.len() > 1).then(|| student_t(values.len() - 1) * (variance / count).sqrt()),
        }
    }

    /// The same for values with a long tail, where Student's interval misses the mean too often. It is widened on
    /// both sides by the Cornish-Fisher term for skewness, as in Johnson's modified t.
    pub fn of_skewed(values: &[f64]) -> Mean {
        let plain = Mean::of(values);
        let (Some(mean), Some(ci95 @ f64::MIN_POSITIVE..)) = (plain.mean, plain.ci95) else { return plain };
        let count = values.len() as f64;
        let moment =
            |power| values.iter().map(|value| ((value - mean) / ci95).powi(power)).sum::<f64>() / count;
        let (skewness, t) = (moment(3) / moment(2).powf(1.5), student_t(values.len() - 1));
        let shift = skewness.abs() * (2.0 * t * t + 1.0) / (6.0 * count.sqrt());
        Mean { ci95: Some(ci95 * (1.0 + shift / t)), ..plain }
    }
}

/// The 97.5 % quantile, to 0.1 %: a table, then Fisher's expansion about the normal one.
fn student_t(degrees: usize) -> f64 {
    let x = 1.0 / degrees as f64;
    let expansion = 1.959_964 + x * (2.372_27 + x * (2.822_5 + x * (2.555_8 + x * 1.589_5)));
    [12.706, 4.303, 3.182].get(degrees - 1).copied().unwrap_or(expansion)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intervals_match_the_printed_tables() {
        for (degrees, quantile) in [(1, 12.706), (4, 2.776), (9, 2.262), (19, 2.093), (120, 1.980)] {
            assert!((student_t(degrees) / quantile - 1.0).abs() < 1e-3, "{degrees}");
        }
        let Mean { mean, ci95 } = Mean::of(&[1.0, 2.0, 3.0]);
        assert_eq!(mean, Some(2.0));
        assert!((ci95.unwrap() - 4.303 / 3f64.sqrt()).abs() < 1e-9);
        assert_eq!(Mean::of(&[5.0]), Mean { mean: Some(5.0), ci95: None });
        assert_eq!(Mean::of(&[]), Mean { mean: None, ci95: None });
        for even in [&[1.0, 2.0, 3.0][..], &[5.0, 5.0], &[5.0], &[]] {
            assert_eq!(Mean::of_skewed(even), Mean::of(even));
        }
    }
}
