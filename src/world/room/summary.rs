//! Tells the user what a config's channel files hold, what is left unused, and what looks like a mistake.

use super::files::{KEY, played};
use super::playback::Playback;
use super::resample::span;
use crate::channel_file::{ChannelFile, Labels, listed};
use crate::config::{ChannelFiles, ChannelModel, Config};
use crate::error::Result;
use crate::text::shown;
use crate::units::ratio_to_db;

/// A room with 50 ns of delay spread changes over about this much.
const COARSE_STEP_HZ: f64 = 5e6;
/// Gains that multiply the path loss are suspect if even the best device's mean is this far from 0 dB.
const SUSPECT_LEVEL_DB: f64 = 20.0;

/// Printable sentences, without full stops.
#[derive(Debug, Default)]
pub struct FileSummary {
    pub contents: Vec<String>,
    pub warnings: Vec<String>,
}

impl FileSummary {
    /// Reads the files, and refuses those that do not fit `config`.
    pub fn of(config: &Config) -> Result<FileSummary> {
        let (channel, mut summary) = (&config.simulation.channel, FileSummary::default());
        if channel.model != ChannelModel::File {
            return Ok(summary);
        }
        let (devices, names) = (Playback::of_every_device(config)?, config.device_names());
        let per_file = if matches!(channel.file, Some(ChannelFiles::Shared(_))) { devices.len() } else { 1 };
        for (devices, names) in devices.chunks(per_file).zip(names.chunks(per_file)) {
            let path = shown(&devices[0].loaded.path);
            let of_file = |sentence: String| format!("{path}: {sentence}");
            summary.contents.push(of_file(contents(config, devices, names)));
            summary.warnings.extend(devices[0].loaded.namesake.iter().map(|other| {
                of_file(format!(
                    "this file is used, and not the other one beside the config, {}",
                    shown(other)
                ))
            }));
            summary.warnings.extend(doubts(devices, names).into_iter().map(of_file));
        }
        if channel.files().len() > devices.len() {
            let (files, used) = (channel.files().len(), devices.len());
            summary
                .warnings
                .push(format!("{KEY} lists {files} files, and only the first {used} have a device"));
        }
        Ok(summary)
    }

    /// Adds the sentences of `other` that are new.
    pub fn merge(&mut self, other: FileSummary) {
        for (own, mut others) in [(&mut self.contents, other.contents), (&mut self.warnings, other.warnings)]
        {
            others.retain(|sentence| !own.contains(sentence));
            own.append(&mut others);
        }
    }

    pub fn log(&self) {
        self.contents.iter().for_each(|sentence| tracing::info!("{sentence}"));
        self.warnings.iter().for_each(|sentence| tracing::warn!("{sentence}"));
    }
}

fn counted(count: usize, one: &str, several: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { several })
}

/// `devices`, with their `names`, are those that play one file.
fn contents(config: &Config, devices: &[Playback], names: &[String]) -> String {
    let (first, file) = (&devices[0], devices[0].file());
    let (antennas, rows) = (config.radio.antennas, file.devices);
    let mut unused = Vec::new();
    let layout = if file.labels == Labels::Ports {
        let ports = |from: usize, to: usize| match to - from {
            1 => format!("port {to}"),
            _ => format!("ports {} to {to}", from + 1),
        };
        let end = first.row + devices.len();
        let idle = [(antennas, first.row), (end, rows)].into_iter().filter(|(from, to)| from < to);
        unused.extend(idle.map(|(from, to)| ports(from, to)));
        format!(
            "{rows} ports, with the node on {} and the devices on {}",
            ports(0, antennas),
            ports(first.row, end)
        )
    } else {
        for (held, used, what) in [(rows, devices.len(), "devices"), (file.antennas, antennas, "antennas")] {
            unused.extend((held > used).then(|| format!("{} of the {what}", held - used)));
        }
        let order = match &file.labels {
            Labels::Names(held) if names.contains(&held[first.row]) => " (matched by name)".into(),
            Labels::Names(held) => format!(" (taken in the order {})", listed(held)),
            _ => String::new(),
        };
        format!(
            "{}{order}, {}",
            counted(rows, "device", "devices"),
            counted(file.antennas, "antenna", "antennas")
        )
    };
    unused.extend(file.unused.iter().cloned());
    let time = match file.snapshots {
        1 => "1 snapshot".into(),
        count => format!("{count} snapshots {} s apart", file.interval_s as f32),
    };
    format!(
        "{time}, {layout}, {} over {}{}; {}{}",
        counted(file.frequencies_hz.len(), "frequency", "frequencies"),
        span(file, file.band_hz),
        if first.resampler.step_hz > 0.0 { ", interpolated" } else { "" },
        if file.absolute {
            "the gains are absolute, so distances are not used"
        } else {
            "the gains multiply the path loss"
        },
        if unused.is_empty() { String::new() } else { format!("; not used: {}", unused.join(", ")) }
    )
}

fn doubts(devices: &[Playback], names: &[String]) -> Vec<String> {
    let (file, mut doubts) = (devices[0].file(), Vec::new());
    let powers: Vec<f64> = devices.iter().map(|device| mean_power(file, device.row)).collect();
    let dark: Vec<&String> =
        names.iter().zip(&powers).filter(|(_, power)| **power == 0.0).map(|(name, _)| name).collect();
    if !dark.is_empty() {
        let hint = if file.labels == Labels::Ports {
            "; the gain is read from the first ports to the later ones, as in S21"
        } else {
            ""
        };
        doubts.push(format!("every gain from the first antenna to {} is zero{hint}", listed(&dark)));
    }
    let best_db = ratio_to_db(powers.iter().copied().fold(0.0, f64::max));
    if file.absolute && best_db > 0.0 {
        doubts.push(format!(
            "a device's mean gain is {best_db:.1} dB, so it would receive more power than is sent"
        ));
    } else if !file.absolute && best_db.is_finite() && best_db.abs() > SUSPECT_LEVEL_DB {
        let remedy = if best_db < 0.0 {
            "if they include it, set `absolute` in the file"
        } else {
            "scale them to about 1"
        };
        doubts.push(format!(
            "the best device's gains average {best_db:.1} dB, and multiply the path loss; {remedy}"
        ));
    }
    let step_hz = devices[0].resampler.step_hz;
    if step_hz > COARSE_STEP_HZ {
        let step_mhz = (step_hz / 1e6) as f32;
        doubts.push(format!(
            "the frequencies are {step_mhz} MHz apart, so fades between them are missed; sweep more finely"
        ));
    }
    doubts
}

/// From the first antenna, over every snapshot and frequency.
fn mean_power(file: &ChannelFile, row: usize) -> f64 {
    let gains = (0..file.snapshots).flat_map(|snapshot| file.trace(snapshot, row, 0));
    gains.map(|gain| gain.norm_sqr()).sum::<f64>() / (file.snapshots * file.frequencies_hz.len()) as f64
}

/// What holds for all of a config's channel files, as far as it leaves keys without effect.
pub struct FileTraits {
    pub are_absolute: bool,
    /// Whether any is a Touchstone file.
    pub have_ports: bool,
}

impl FileTraits {
    /// `None` for a generated channel, and if a file cannot be read.
    pub fn of(config: &Config) -> Option<FileTraits> {
        let files = played(config).ok().filter(|files| !files.is_empty())?;
        Some(FileTraits {
            are_absolute: files.iter().all(|loaded| loaded.file.absolute),
            have_ports: files.iter().any(|loaded| loaded.file.labels == Labels::Ports),
        })
    }
}
