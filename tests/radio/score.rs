//! Holds a run's records against what the devices really sent.

use serde_json::Value;

use crate::bench::Bench;

/// How many pilots may go without a record, as when the radio is reopened.
const LOOKAHEAD: usize = 12;

#[derive(Debug, Default)]
pub struct Score {
    pub sent: usize,
    pub right: usize,
    /// Reports with other subchannels than were sent, and those with another level.
    pub wrong_subchannels: usize,
    pub wrong_levels: usize,
    pub gain_error_db_rms: f64,
}

pub fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

fn same_device<'a>(report: &Value, truth: &'a Value) -> Option<&'a Value> {
    list(&truth["reports"]).iter().find(|sent| sent["device"] == report["device"])
}

fn is_right(report: &Value, truth: &Value) -> bool {
    same_device(report, truth)
        .is_some_and(|sent| sent["level"] == report["level"] && sent["subchannels"] == report["subchannels"])
}

/// The pilots that devices answered.
pub fn answered(bench: &Bench) -> Vec<Value> {
    let mut truths = bench.events(&["truth"]);
    truths.retain(|truth| !list(&truth["reports"]).is_empty());
    truths
}

/// Pairs each record with the truth of the same rank. The channel is drawn anew for each block,
/// so a stale report counts as wrong.
pub fn in_step(records: &[Value], truths: &[Value]) -> Score {
    assert_eq!(records.len(), truths.len(), "a record for every pilot");
    score(records.iter().zip(truths), truths)
}

/// Pairs each record with the next truth that it fits best, as faults leave pilots and records without a
/// partner. Also returns the times of the pilots all of whose replies were read exactly.
pub fn aligned(records: &[Value], truths: &[Value]) -> (Score, Vec<f64>) {
    let (mut pairs, mut exact_s, mut next) = (Vec::new(), Vec::new(), 0);
    for record in records.iter().filter(|record| !list(&record["reports"]).is_empty()) {
        let fit = |index: &usize| {
            let right = list(&record["reports"]).iter().filter(|report| is_right(report, &truths[*index]));
            right.map(|report| list(&report["subchannels"]).len()).sum::<usize>()
        };
        let candidates = next..truths.len().min(next + LOOKAHEAD);
        let index = candidates.rev().max_by_key(fit).expect("a pilot for every record with reports");
        let truth = &truths[index];
        let right = list(&record["reports"]).iter().filter(|report| is_right(report, truth)).count();
        if right == list(&truth["reports"]).len() {
            exact_s.push(number(&truth["time_s"]));
        }
        pairs.push((record, truth));
        next = index + 1;
    }
    (score(pairs.into_iter(), truths), exact_s)
}

fn score<'a>(pairs: impl Iterator<Item = (&'a Value, &'a Value)>, truths: &[Value]) -> Score {
    let sent = truths.iter().map(|truth| list(&truth["reports"]).len()).sum();
    let (mut score, mut errors_db) = (Score { sent, ..Score::default() }, Vec::new());
    for (record, truth) in pairs {
        for report in list(&record["reports"]) {
            match same_device(report, truth) {
                Some(sent) if is_right(report, truth) => {
                    score.right += 1;
                    let gains =
                        list(&report["gains"]).iter().zip(sent["gains"].as_array().into_iter().flatten());
                    errors_db
                        .extend(gains.map(|(heard, real)| 10.0 * (number(heard) / number(real)).log10()));
                }
                Some(sent) if sent["level"] == report["level"] => score.wrong_subchannels += 1,
                _ => score.wrong_levels += 1,
            }
        }
    }
    score.gain_error_db_rms =
        (errors_db.iter().map(|db| db * db).sum::<f64>() / errors_db.len() as f64).sqrt();
    score
}

/// The share of the air's time, from the first pilot to the last, for which the carrier was on besides pilots.
pub fn airtime(truths: &[Value]) -> f64 {
    const PILOT_S: f64 = 0.625e-3;
    let grown = |key: &str| number(&truths[truths.len() - 1][key]) - number(&truths[0][key]);
    (grown("loud_s") - (truths.len() - 1) as f64 * PILOT_S) / grown("time_s")
}
