//! Warnings of settings that have no effect, or that contradict each other.

mod rules;

use crate::config::{Config, Origin, is_within};
use crate::units::ratio_to_db;
use rules::{Rule, rules};

const MOST_NAMED_KEYS: usize = 8;
/// The defaults, 4 dBi and a gain of 2.5, lie 0.02 dB apart.
const SAME_GAIN_DB: f64 = 0.1;

/// What a config is used for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// Any command: only what none of them reads is without effect.
    Check,
    Run,
    /// The analysis of an IQ capture.
    Replay,
    /// The block-level model of `simulate` and `study`.
    Simulate,
    Plan,
    Allocate,
}

/// Why `key` changes nothing under `config`, if that is so, as words that follow "as". `key` is spelled as for `--set`.
pub fn why_ignored(config: &Config, purpose: Purpose, key: &str) -> Option<&'static str> {
    let key = config.general_key(key)?;
    rules(config, purpose).iter().find(|rule| rule.covers(&key)).map(|rule| rule.reason)
}

/// Sentences on the keys that the user set in vain, one for each reason.
pub fn warnings(config: &Config, purpose: Purpose) -> Vec<String> {
    let rules = rules(config, purpose);
    let mut groups: Vec<Vec<&str>> = vec![Vec::new(); rules.len()];
    for (path, origin) in config.stated.keys() {
        let key = with_indices(path, "");
        let applies = |rule: &Rule| (origin == Origin::Flag || rule.warns_of_files) && rule.covers(&key);
        if let Some(group) = rules.iter().position(applies).map(|index| &mut groups[index])
            && !group.last().is_some_and(|outer| is_within(path, outer))
        {
            group.push(path);
        }
    }
    let sentences = rules.iter().zip(groups).filter(|(_, paths)| !paths.is_empty());
    let sentences =
        sentences.map(|(rule, paths)| format!("{} not used, as {}", subject(&paths), rule.reason));
    config
        .stated
        .doubts()
        .iter()
        .cloned()
        .chain(sentences)
        .chain(two_antenna_gains(config, purpose))
        .collect()
}

pub fn log(config: &Config, purpose: Purpose) {
    warnings(config, purpose).iter().for_each(|warning| tracing::warn!("{warning}"));
}

/// `path` with `index` in the place of each `[2]`.
fn with_indices(path: &str, index: &str) -> String {
    path.split(['[', ']']).step_by(2).collect::<Vec<_>>().join(index)
}

/// The paths and their verb. A key of several items of a list is named once.
fn subject(paths: &[&str]) -> String {
    let mut keys: Vec<(String, &str)> = Vec::new();
    for path in paths {
        let starred = with_indices(path, "[*]");
        match keys.iter_mut().find(|(key, _)| *key == starred) {
            Some((_, only)) => *only = "",
            None => keys.push((starred, path)),
        }
    }
    let mut names: Vec<String> =
        keys.into_iter().map(|(starred, only)| if only.is_empty() { starred } else { only.into() }).collect();
    if names.len() > MOST_NAMED_KEYS {
        let more = names.split_off(MOST_NAMED_KEYS - 1).len();
        names.push(format!("{more} more"));
    }
    match names.split_last() {
        Some((last, others)) if !others.is_empty() => format!("{} and {last} are", others.join(", ")),
        _ => format!("{} is", names.concat()),
    }
}

/// One key gives the gain for what is radiated, and another for the simulated channel.
fn two_antenna_gains(config: &Config, purpose: Purpose) -> Option<String> {
    let (safety_dbi, linear) = (config.safety.antenna_gain_dbi, config.simulation.node_antenna_gain);
    let stated =
        ["safety.antenna_gain_dbi", "simulation.node_antenna_gain"].map(|key| config.stated.has(key));
    // A default is worth a word only where it is used in the place of the stated gain.
    let matters = match purpose {
        Purpose::Replay | Purpose::Allocate => false,
        Purpose::Check => stated[1],
        Purpose::Run if config.radio.kind == crate::config::RadioKind::Soapy => stated == [true; 2],
        Purpose::Run | Purpose::Simulate | Purpose::Plan => stated[0],
    };
    (matters && (ratio_to_db(linear) - safety_dbi).abs() > SAME_GAIN_DB).then(|| {
        format!(
            "the node's antenna has two gains: safety.antenna_gain_dbi, for what is radiated, is {safety_dbi} dBi, and \
             simulation.node_antenna_gain, for the simulated channel, is {linear:.3} or {:.1} dBi; give both the same \
             value, such as \"{safety_dbi} dBi\"",
            ratio_to_db(linear)
        )
    })
}
