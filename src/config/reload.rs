//! Which changes of config a running node can take.

use serde_json::Value;

use super::{Config, HIDDEN, RadioKind};
use crate::error::{Error, Result};
use crate::units::w_to_dbm;

const MOST_NAMED_KEYS: usize = 8;

impl Config {
    /// What a run that started with this config runs on once it has reloaded `new`.
    pub fn reloaded(&self, mut new: Config) -> Result<Config> {
        let mut fixed = self.changes(&new);
        fixed.retain(|change| !self.is_live(change));
        if !fixed.is_empty() {
            let mut keys: Vec<String> = fixed.iter().take(MOST_NAMED_KEYS).map(|c| c.key.clone()).collect();
            if fixed.len() > keys.len() {
                keys.push(format!("{} more", fixed.len() - keys.len()));
            }
            return Err(Error::Input(format!(
                "{}: this change needs a restart; a reload changes only {}",
                keys.join(", "),
                if self.has_meters() { "policy, power and devices" } else { "policy and power" }
            )));
        }
        if new.power.sharing != self.power.sharing {
            return Err(Error::Input("power.sharing: this change needs a restart".into()));
        }
        new.policy.command.clone_from(&self.policy.command);
        // An assumed full scale follows the power, but a real radio's stays where its gain has put it.
        if self.radio.kind == RadioKind::Soapy {
            new.radio.tx_full_scale_dbm.get_or_insert(w_to_dbm(self.tx_full_scale_w()));
        }
        Ok(new)
    }

    /// Whether `change` may come between two blocks. With pilots, the devices set the block's layout.
    pub fn is_live(&self, change: &Change) -> bool {
        match change.key.split(['.', '[']).next() {
            Some("policy" | "power") => true,
            Some("devices") => self.has_meters(),
            _ => false,
        }
    }

    /// Every key whose value in `new` is another.
    pub fn changes(&self, new: &Config) -> Vec<Change> {
        let mut changes = Vec::new();
        compare("", &self.to_json_with_secrets(), &new.to_json_with_secrets(), &mut changes);
        for change in changes.iter_mut().filter(|change| change.key.starts_with("links")) {
            change.value = HIDDEN.into();
        }
        changes
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Change {
    pub key: String,
    pub value: Value,
}

fn compare(path: &str, old: &Value, new: &Value, changes: &mut Vec<Change>) {
    match (old, new) {
        (Value::Object(old), Value::Object(new)) if old.keys().eq(new.keys()) => {
            for ((key, old), new) in old.iter().zip(new.values()) {
                compare(format!("{path}.{key}").trim_start_matches('.'), old, new, changes);
            }
        }
        (Value::Array(old), Value::Array(new)) if old.len() == new.len() => {
            for (index, (old, new)) in old.iter().zip(new).enumerate() {
                compare(&format!("{path}[{index}]"), old, new, changes);
            }
        }
        _ if old != new => changes.push(Change { key: path.into(), value: new.clone() }),
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::safety::refuse_unfit;

    fn reload(first: &Config, settings: &[&str]) -> Result<Config> {
        let config = first.reloaded(first.with(settings)?)?;
        refuse_unfit(&config).map(|()| config)
    }

    #[test]
    fn a_change_that_needs_a_restart_is_named() {
        let settings = ["policy.c1=1", "air.center_hz=916e6", "devices.2.name=x"];
        let error = reload(&Config::default(), &settings).unwrap_err().to_string();
        assert!(error.starts_with("air.center_hz, devices[2].name: this change needs a restart"), "{error}");
    }

    #[test]
    fn bursts_may_change_but_the_sharing_may_not() {
        let error = reload(&Config::default(), &["power.sharing=time"]).unwrap_err().to_string();
        assert!(error.starts_with("power.sharing: this change needs a restart"), "{error}");
        let first = Config::default().with(&["power.sharing=time"]).unwrap();
        assert_eq!(reload(&first, &["power.burst_db=10"]).unwrap().power.peak_w(), 10.0);
        let real = first.with(&["radio.kind=soapy", "radio.args=driver=none"]).unwrap();
        assert!(reload(&real, &["power.burst_db=3"]).unwrap_err().to_string().contains("would clip"));
        assert!(reload(&real, &["power.burst_db=3", "power.headroom_db=5"]).is_ok());
    }

    #[test]
    fn the_virtual_radio_can_be_turned_up() {
        assert_eq!(reload(&Config::default(), &["power.total_w=50"]).unwrap().power.total_w, 50.0);
    }

    #[test]
    fn a_real_radio_keeps_its_full_scale() {
        let first = Config::default().with(&["radio.kind=soapy", "radio.args=driver=none"]).unwrap();
        let amplitude = |config: &Config| config.drive().sqrt();
        let lowered = reload(&first, &["power.total_w=0.25"]).unwrap();
        assert!((amplitude(&lowered) / amplitude(&first) - 0.5).abs() < 1e-12);
        assert!(reload(&first, &[]).is_ok());
        let error = reload(&first, &["power.total_w=1.01"]).unwrap_err().to_string();
        assert!(error.contains("would clip"), "{error}");
    }
}
