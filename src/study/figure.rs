//! A study's results, its best points, and their CSV.

use super::job::Measure;
use super::plan::{LIMIT_SERIES, Point, StudyPlan};
use super::statistics::Mean;

pub struct Row<'a> {
    pub point: &'a Point,
    /// Of the runs that have a result.
    pub y: Mean,
    /// The runs that reached the horizon, or found no bound.
    pub unbounded: usize,
    /// The restricted mean: of all runs, with each unbounded one counted at its ceiling.
    pub at_least: Mean,
}

impl<'a> Row<'a> {
    pub fn new(point: &'a Point, results: &[Option<f64>]) -> Row<'a> {
        let values: Vec<f64> = results.iter().flatten().copied().collect();
        let ceiling = point.experiment.ceiling();
        let all: Option<Vec<f64>> = results.iter().map(|result| result.or(ceiling)).collect();
        let mean = if point.experiment.is_skewed() { Mean::of_skewed } else { Mean::of };
        let mut at_least = mean(&all.unwrap_or_default());
        if values.is_empty() {
            // A sum of equal numbers may round, and must not decide between two such points.
            at_least = Mean { mean: ceiling, ci95: None };
        }
        Row { point, y: mean(&values), unbounded: results.len() - values.len(), at_least }
    }

    /// The transmit power of this point, which in the search for the least power is its result.
    fn power_w(&self) -> Option<f64> {
        match self.point.experiment.measure {
            Measure::LeastPower { .. } | Measure::LeastPowerLimit { .. } => self.y.mean,
            _ => Some(self.point.experiment.config.power.total_w),
        }
    }
}

pub struct Figure<'a> {
    pub plan: &'a StudyPlan,
    /// One for each of the plan's points.
    pub rows: Vec<Row<'a>>,
}

/// The name of the CSV's last column, which holds [`StudyPlan::settings`].
pub(super) const SETTINGS_COLUMN: &str = "settings";

impl Figure<'_> {
    /// The points of a panel that can be chosen: all but the limit's.
    pub(super) fn choices(&self, panel_w: Option<f64>) -> impl Iterator<Item = &Row<'_>> {
        self.rows.iter().filter(move |row| row.point.panel_w == panel_w && row.point.policy != LIMIT_SERIES)
    }

    /// Whether no other point of its panel lives longer, in a study that looks for the best one.
    pub(super) fn is_best(&self, row: &Row) -> bool {
        self.plan.kind.has_best_point()
            && row.point.policy != LIMIT_SERIES
            && self.choices(row.point.panel_w).all(|other| other.at_least.mean <= row.at_least.mean)
    }

    /// Programs may count on the places of the first seven columns, so new ones go after them.
    pub fn csv(&self, with_settings: bool) -> String {
        let plan = self.plan;
        let number = |value: Option<f64>| value.map_or(String::new(), |value| (value as f32).to_string());
        let line = |cells: &[&str], second: Option<&str>, settings: &str| {
            let cells = cells.iter().copied().chain(second).chain(with_settings.then_some(settings));
            cells.map(cell).collect::<Vec<_>>().join(",") + "\n"
        };
        let header = [
            "power_w",
            "series",
            &plan.x_column,
            plan.kind.y_column(),
            "ci95",
            "runs",
            "runs_unbounded",
            "at_least",
            "at_least_ci95",
            "best",
            "policy",
        ];
        let mut csv = line(&header, plan.second_column.as_deref(), SETTINGS_COLUMN);
        for row in &self.rows {
            let Row { point, y, unbounded, at_least } = row;
            let cells: [&str; _] = [
                &number(row.power_w()),
                &point.series,
                &point.x,
                &number(y.mean),
                &number(y.ci95),
                &point.runs.to_string(),
                &unbounded.to_string(),
                &number(at_least.mean),
                &number(at_least.ci95),
                if self.is_best(row) { "1" } else { "0" },
                &point.policy,
            ];
            csv += &line(&cells, point.second.as_deref(), &plan.settings);
        }
        csv
    }
}

/// Text that stays text: quoted where needed, and never taken for a spreadsheet's formula.
fn cell(text: &str) -> String {
    let is_formula = text.starts_with(['=', '+', '-', '@', '\t', '\r']) && text.parse::<f64>().is_err();
    let text = if is_formula { format!("'{text}") } else { text.to_owned() };
    if text.contains([',', '"', '\n', '\r']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}
