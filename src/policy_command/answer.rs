//! The program's answer as a plan. A wrong shape is refused; too much power is left for the limits to cut.

use serde_json::{Map, Value};
use wptd_control::{Complex64, Limits, Plan, Sharing, Slot, Tone};

use crate::text::{self, excerpt};

/// One for each subchannel of the widest band.
const MAX_SLOTS: usize = 4096;
/// A solver's answer may pass a limit by this share of the power without a warning.
const TOLERANCE: f64 = 1e-5;
const SHAPE: &str = r#"answer with {"power_w": [...]} or {"slots": [...]} on one line"#;

pub(super) struct Answer {
    pub plan: Plan,
    /// The first key that means nothing here.
    pub unknown_key: Option<String>,
    /// What the limits will cut, if that is more than rounding.
    pub excess: Option<String>,
}

impl Answer {
    /// The error says what is wrong with `line`.
    pub fn parse(line: &[u8], limits: &Limits) -> Result<Answer, String> {
        let json = parse_json(line)?;
        let object = json.as_object().ok_or_else(|| format!("its answer is {}; {SHAPE}", found(&json)))?;
        let given = |key| object.get(key).filter(|value| !value.is_null());
        let plan = match (given("power_w"), given("slots")) {
            (Some(power_w), None) => multitone(power_w, limits)?,
            (None, Some(slots)) => time_slots(slots, limits)?,
            (Some(_), Some(_)) => return Err("its answer has both power_w and slots; give one".into()),
            (None, None) => return Err(format!("its answer is {}; {SHAPE}", found(&json))),
        };
        let slots = json["slots"].as_array().into_iter().flatten().filter_map(Value::as_object);
        let unknown_key = unknown_key(object, &["power_w", "slots"]).or_else(|| {
            slots.filter_map(|slot| unknown_key(slot, &["share", "subchannel", "weights"])).next()
        });
        Ok(Answer { excess: excess(&plan, limits), plan, unknown_key })
    }
}

fn parse_json(line: &[u8]) -> Result<Value, String> {
    // The strict parser is the faster one, and the other names the cause.
    serde_json::from_slice(line).or_else(|_| {
        let line = String::from_utf8_lossy(line);
        let line = line.trim_start_matches('\u{feff}').trim();
        match text::parse_json_line(line) {
            Ok(Some(json)) => Ok(json),
            Err(error) if line.starts_with(r#"{""#) => Err(format!("its answer, {error}")),
            _ => Err(format!(
                "it printed `{}`; {SHAPE}, and print anything else to standard error",
                excerpt(line)
            )),
        }
    })
}

fn found(value: &Value) -> String {
    excerpt(&value.to_string())
}

fn unknown_key(object: &Map<String, Value>, known: &[&str]) -> Option<String> {
    object.keys().find(|key| !known.contains(&key.as_str())).map(|key| excerpt(key))
}

fn list<'a>(value: &'a Value, key: &str) -> Result<&'a [Value], String> {
    value.as_array().map(Vec::as_slice).ok_or_else(|| format!("{key} is {}; give a list", found(value)))
}

fn multitone(power_w: &Value, limits: &Limits) -> Result<Plan, String> {
    let (power_w, subchannels) = (list(power_w, "power_w")?, limits.subchannels);
    let tone = |(subchannel, value): (usize, &Value)| match value.as_f64() {
        Some(power_w) => Ok(Tone { subchannel, power_w }),
        None => Err(format!("power_w[{subchannel}] is {}; give a number of watts", found(value))),
    };
    let tones = power_w.iter().enumerate().map(tone).collect::<Result<Vec<_>, _>>()?;
    if power_w.len() != subchannels {
        let count = power_w.len();
        return Err(format!(
            "power_w lists {count} values; give one for each of the {subchannels} subchannels"
        ));
    }
    Ok(Plan::multitone(tones))
}

fn time_slots(slots: &Value, limits: &Limits) -> Result<Plan, String> {
    if limits.sharing != Sharing::Time {
        return Err(r#"an answer with slots needs power.sharing "time"; set that, or give power_w"#.into());
    }
    let slots = list(slots, "slots")?;
    if slots.len() > MAX_SLOTS {
        return Err(format!("slots lists {} slots; give up to {MAX_SLOTS}", slots.len()));
    }
    let parse = |(index, slot)| time_slot(slot, limits).map_err(|problem| format!("slots[{index}]{problem}"));
    Ok(Plan { slots: slots.iter().enumerate().map(parse).collect::<Result<_, _>>()? })
}

fn time_slot(slot: &Value, limits: &Limits) -> Result<Slot, String> {
    if !slot.is_object() {
        return Err(format!(" is {}; give an object with share, subchannel and weights", found(slot)));
    }
    let wrong = |key: &str, wanted: String| match slot.get(key) {
        Some(value) => format!(".{key} is {}; give {wanted}", found(value)),
        None => format!(" has no {key}; give {wanted}"),
    };
    let share = slot["share"].as_f64().ok_or_else(|| wrong("share", "a share of the time, 0 to 1".into()))?;
    // Some languages write every number with a decimal point.
    let in_band = |index: &f64| index.fract() == 0.0 && (0.0..limits.subchannels as f64).contains(index);
    let subchannel = slot["subchannel"].as_f64().filter(in_band);
    let subchannel = subchannel
        .ok_or_else(|| wrong("subchannel", format!("a whole number from 0 to {}", limits.subchannels - 1)))?;
    let weights = slot["weights"].as_array().filter(|weights| weights.len() == limits.antennas);
    let weights: Option<Vec<Complex64>> = weights.and_then(|weights| weights.iter().map(complex).collect());
    let beam = weights.ok_or_else(|| {
        wrong(
            "weights",
            format!("a list with one [re, im] for each antenna, and there are {}", limits.antennas),
        )
    })?;
    // The limits scale the beam to unit length.
    let power_w = beam.iter().map(Complex64::norm_sqr).sum();
    Ok(Slot { share, tones: vec![Tone { subchannel: subchannel as usize, power_w }], beam })
}

fn complex(pair: &Value) -> Option<Complex64> {
    let [re, im] = pair.as_array()?.as_slice() else { return None };
    Some(Complex64::new(re.as_f64()?, im.as_f64()?))
}

fn excess(plan: &Plan, limits: &Limits) -> Option<String> {
    let shares = || plan.slots.iter().map(|slot| slot.share);
    if let Some(share) = shares().find(|&share| share < -TOLERANCE) {
        return Some(format!("a slot's share is {share:?}, which counts as none"));
    }
    let time: f64 = shares().sum();
    if time > 1.0 + TOLERANCE {
        return Some(format!(
            "its shares sum to {time:?}, and are scaled down to 1; give shares of the time, not percent"
        ));
    }
    let rounding_w = TOLERANCE * limits.total_w;
    let mut means_w =
        plan.slots.iter().flat_map(|slot| slot.tones.iter().map(|tone| slot.share * tone.power_w));
    if let Some(negative_w) = means_w.find(|&mean_w| mean_w < -rounding_w) {
        return Some(format!("it asked for {negative_w} W, which counts as none; give watts, not dBm"));
    }
    let mut allowed = plan.clone();
    limits.enforce(&mut allowed);
    let (asked_w, allowed_w) = (plan.mean_w(), allowed.mean_w());
    (asked_w > allowed_w + rounding_w).then(|| {
        let [asked, allowed] = [asked_w, allowed_w].map(crate::units::watts);
        format!("it asked for a mean of {asked}, which the limits cut to {allowed}")
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    fn time_sharing() -> Limits {
        let mut limits = Limits::new(3, 1.0);
        (limits.sharing, limits.antennas, limits.peak_w) = (Sharing::Time, 2, 4.0);
        limits
    }

    fn parse(line: &str) -> Result<Answer, String> {
        Answer::parse(line.as_bytes(), &time_sharing())
    }

    #[test]
    fn weights_are_in_root_watts() {
        let line = r#"{"slots": [{"share": 0.25, "subchannel": 2.0, "weights": [[1.2, 0], [0, -1.6]]}]}"#;
        let Answer { mut plan, unknown_key: None, excess: None } = parse(line).unwrap() else { panic!() };
        time_sharing().enforce(&mut plan);
        assert!((plan.power_w(3)[2] - 1.0).abs() < 1e-12);
        assert!((plan.slots[0].beam[1] - Complex64::new(0.0, -0.8)).norm() < 1e-12);
    }

    #[test]
    fn a_mark_and_a_carriage_return_change_nothing() {
        assert_eq!(parse("\u{feff}{\"power_w\": [0, 1, 0]}\r\n").unwrap().plan.power_w(3), [0.0, 1.0, 0.0]);
    }

    #[test]
    fn what_is_cut_or_ignored_is_named() {
        let excess = |line| parse(line).unwrap().excess;
        assert!(excess(r#"{"power_w": [100, 0, 0]}"#).unwrap().contains("100"));
        assert!(excess(r#"{"power_w": [-30, 0, 0]}"#).unwrap().contains("not dBm"));
        let slot = |share| {
            format!(r#"{{"slots": [{{"share": {share}, "subchannel": 0, "weights": [[0.1, 0], [0, 0]]}}]}}"#)
        };
        assert!(parse(&slot(50)).unwrap().excess.unwrap().contains("shares sum to 50"));
        assert!(parse(&slot(-1)).unwrap().excess.unwrap().contains("share is -1"));
        assert_eq!(excess(r#"{"power_w": [-1e-12, 1.0000001, 0]}"#), None);
        let line = r#"{"slots": [{"share": 1, "subchannel": 0, "weights": [[1, 0], [0, 0]], "phase": 2}]}"#;
        assert_eq!(parse(line).unwrap().unknown_key.as_deref(), Some("phase"));
    }

    #[test]
    fn a_refusal_names_the_place_and_what_is_there() {
        for (line, phrase) in [
            ("loading \u{1b}[1m", "it printed `loading \\u{1b}[1m`"),
            ("{'power_w': [1, 0 0]}", "it printed `{'power_w'"),
            (r#"{"power_w": [NaN, 0, 0]}"#, "its answer, column 14: not valid JSON: found NaN"),
            ("[1, 0, 0]", "its answer is [1,0,0]"),
            (r#"{"power": [1, 0, 0]}"#, r#"its answer is {"power""#),
            (r#"{"power_w": [1, 0]}"#, "lists 2 values; give one for each of the 3"),
            (r#"{"power_w": [[1, 0, 0]]}"#, "power_w[0] is [1,0,0]"),
            (r#"{"power_w": [1, "0", 0]}"#, r#"power_w[1] is "0""#),
            (r#"{"power_w": [1, 0, 0], "slots": []}"#, "both"),
            (r#"{"slots": [3]}"#, "slots[0] is 3"),
            (r#"{"slots": [{"subchannel": 0}]}"#, "slots[0] has no share"),
            (
                r#"{"slots": [{"share": 1, "subchannel": 3}]}"#,
                "subchannel is 3; give a whole number from 0 to 2",
            ),
            (r#"{"slots": [{"share": 1, "subchannel": 0, "weights": [1, 0]}]}"#, "weights is [1,0]"),
        ] {
            let problem = parse(line).err().unwrap();
            assert!(problem.contains(phrase), "{line}: {problem}");
        }
        let problem = Answer::parse(br#"{"slots": []}"#, &Limits::new(3, 1.0)).err().unwrap();
        assert!(problem.contains("power.sharing"), "{problem}");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn no_answer_breaks_a_limit(
            numbers in prop::collection::vec(prop_oneof![-1.0..3.0, prop::num::f64::NORMAL, prop::num::f64::SUBNORMAL], 15),
            has_slots: bool,
        ) {
            let slot = |(index, n): (usize, &[f64])| json!({ "share": n[0], "subchannel": index, "weights": [n[1..3], n[3..5]] });
            let slots: Vec<_> = numbers.chunks(5).enumerate().map(slot).collect();
            let line = if has_slots { json!({ "slots": slots }) } else { json!({ "power_w": numbers[..3] }) };
            let mut plan = parse(&line.to_string()).unwrap().plan;
            time_sharing().enforce(&mut plan);
            let time: f64 = plan.slots.iter().map(|slot| slot.share).sum();
            prop_assert!(time <= 1.0 + 1e-9 && (0.0..=1.0 + 1e-9).contains(&plan.mean_w()));
            for slot in &plan.slots {
                prop_assert!(slot.power_w() <= 4.0 + 1e-9 && slot.beam.iter().all(|weight| weight.is_finite()));
            }
        }
    }
}
