//! A still room in a channel file, on a band so narrow that minutes of it run in a second.

use std::process::Command;

use serde_json::{Value, json};
use wptd::config::Config;
use wptd::study::run_rng;
use wptd::world::Room;

use crate::common::{Finished, Folder, finish, items, number, read_lines, wptd};

pub const RATE_HZ: f64 = 160e3;
pub const BLOCK_S: f64 = 0.1;

pub struct Lab {
    pub folder: Folder,
    pub config: Value,
}

/// A device whose battery stays at one level, so that `max-min` and `plan` have the same aim.
pub fn device(name: &str, distance_m: f64) -> Value {
    json!({ "name": name, "simulated": { "distance_m": distance_m, "load_w": 30e-6, "charge": 0.3 } })
}

pub fn generated_room(antennas: usize) -> Value {
    json!({
        "air": { "feedback": "meters", "subchannels": 16, "spacing_hz": 8e3 },
        "radio": { "sample_rate_hz": RATE_HZ, "antennas": antennas },
        "power": { "sharing": "time", "burst_db": 6, "headroom_db": 0.5 },
        "policy": { "name": "max-min", "harvester": "p2110b" },
        "http": null,
        "devices": [device("a", 3.0), device("b", 4.0), device("c", 5.0)],
        "simulation": {
            "harvester": "p2110b",
            "meters": { "chain_span_db": 0 },
            "channel": { "model": "multipath", "delay_spread_s": 20e-9, "rician_k": 1, "coherence_s": 1e9 }
        }
    })
}

impl Lab {
    pub fn of(config: Value) -> Lab {
        let lab = Lab { folder: Folder::new(), config };
        lab.save();
        lab
    }

    /// One draw of a room, as a file, so that every command meets the same channel. On so narrow a band the node
    /// probes only the two outer subchannels, so the room has just two, which fade independently.
    pub fn new(antennas: usize) -> Lab {
        let mut lab = Lab::of(generated_room(antennas));
        lab.config["air"]["subchannels"] = json!(2);
        lab.config["simulation"]["channel"] = json!({ "model": "independent" });
        let config = Config::from_json(lab.config.clone(), &[""; 0]).unwrap();
        let room = Room::new(&config, &mut run_rng(1, 0)).unwrap();
        let responses = (0..config.devices.len()).map(|device| room.response(device)).collect();
        let file = wptd::channel_file::to_npz(&[responses], 915e6, config.air.spacing_hz, 1.0).unwrap();
        let path = lab.folder.write("room.npz", file);
        lab.config["simulation"]["channel"] = json!({ "model": "file", "file": path });
        lab.save();
        lab
    }

    pub fn save(&self) {
        self.folder.write("config.json", self.config.to_string());
    }

    /// `arguments` are split at spaces. Files lie in the lab's folder.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = wptd(&Vec::from_iter(arguments.split_whitespace()));
        command.current_dir(self.folder.path(""));
        command
    }

    pub fn wptd(&self, arguments: &str) -> Finished {
        finish(&mut self.command(arguments))
    }

    /// An unpaced run, whose records go to `run.jsonl`.
    pub fn run(&self, blocks: usize, flags: &str) -> Finished {
        self.wptd(&format!(
            "run --config config.json --unpaced --blocks {blocks} --jsonl run.jsonl --quiet {flags}"
        ))
    }

    pub fn records(&self) -> Vec<Value> {
        read_lines(&self.folder.path("run.jsonl"))
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.folder.read(name)).unwrap()
    }

    /// The JSON answer of `plan` or `simulate`.
    pub fn answer(&self, command: &str) -> Value {
        serde_json::from_str(&self.wptd(&format!("{command} --config config.json --json")).expect(0).stdout)
            .unwrap()
    }

    /// Asserts that a replay of `log` writes the bytes of `run.jsonl`, without what only the simulator knows.
    #[track_caller]
    pub fn assert_replays(&self, log: &str) {
        let replayed = self.wptd(&format!("replay {log} --jsonl -")).expect(0).stdout;
        let live = self.text("run.jsonl");
        assert_eq!(replayed.lines().count(), live.lines().count());
        for (replayed, live) in replayed.lines().zip(live.lines()) {
            let decided = live
                .split_once(r#","simulated":["#)
                .map(|(head, rest)| format!("{head}{}", rest.split_once(']').unwrap().1));
            assert_eq!(replayed, decided.as_deref().unwrap_or(live));
        }
    }
}

/// Each simulated device's mean DC power.
pub fn harvests_w(records: &[Value]) -> Vec<f64> {
    let mean = |device: usize| {
        let energy_j: f64 =
            records.iter().map(|record| number(&record["simulated"][device]["harvested_j"])).sum();
        energy_j / (records.len() as f64 * BLOCK_S)
    };
    (0..items(&records[0]["simulated"]).len()).map(mean).collect()
}

/// Each device's `harvest_w` in an answer of `plan` or `simulate`.
pub fn stated_w(answer: &Value) -> Vec<f64> {
    items(&answer["devices"]).iter().map(|device| number(&device["harvest_w"])).collect()
}

pub fn least(values: Vec<f64>) -> f64 {
    values.into_iter().fold(f64::MAX, f64::min)
}
