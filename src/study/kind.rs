//! The kinds of study, with their labels and defaults.

use crate::config::{ChannelModel, Config};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Kind {
    /// Lifetime against the spread of distances, over random placements
    Spread,
    /// Lifetime against the pilot count, at the config's pilot power and at twice that
    Pilots,
    /// The least power for perpetual operation, against the spread of distances
    Perpetual,
    /// Lifetime against the subchannel spacing, under multipath or on a channel file
    Spacing,
    /// The worst device's DC power against the number of antennas, beside a fixed tone and the paper's loop
    Antennas,
    /// Lifetime against any one or two config keys, each given with --key and --values
    Sweep,
}

/// The horizontal axis of a study.
pub(super) struct Variable<'a> {
    pub column: &'a str,
    pub label: &'a str,
    /// The config key whose unit the values have.
    pub key: &'a str,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Kind::Spread => "spread",
            Kind::Pilots => "pilots",
            Kind::Perpetual => "perpetual",
            Kind::Spacing => "spacing",
            Kind::Antennas => "antennas",
            Kind::Sweep => "sweep",
        }
    }

    /// `keys` are those of a sweep.
    pub(super) fn title(self, keys: &[String], config: &Config) -> String {
        let channel = &config.simulation.channel;
        match self {
            Kind::Spread => "Lifetime against distance spread, random placements".into(),
            Kind::Pilots => "Lifetime against pilot count".into(),
            Kind::Perpetual => "Least power for perpetual operation (extrapolated)".into(),
            Kind::Spacing if channel.model == ChannelModel::File => {
                "Lifetime against subchannel spacing, channel from a file".into()
            }
            Kind::Spacing => {
                let spread_ns = (channel.delay_spread_s * 1e10).round() / 10.0;
                format!("Lifetime against subchannel spacing, {spread_ns} ns delay spread")
            }
            Kind::Antennas => "The worst device's DC power against antennas".into(),
            Kind::Sweep => format!("Lifetime against {}", keys.join(" and ")),
        }
    }

    pub(super) fn variable(self, swept_key: &str) -> Variable<'_> {
        let (column, label, key) = match self {
            Kind::Spread | Kind::Perpetual => {
                ("spread_m", "Distance spread (m)", "devices.*.simulated.distance_m")
            }
            Kind::Pilots => (
                "pilots",
                "Pilots when low (half when moderate, a quarter when high)",
                "air.pilot_counts.low",
            ),
            Kind::Spacing => ("spacing_hz", "Subchannel spacing (Hz)", "air.spacing_hz"),
            Kind::Antennas => ("antennas", "Antennas", "radio.antennas"),
            Kind::Sweep => (swept_key, swept_key, swept_key),
        };
        Variable { column, label, key }
    }

    pub(super) fn y_column(self) -> &'static str {
        match self {
            Kind::Perpetual => "least_power_w",
            Kind::Antennas => "worst_dc_uw",
            _ => "lifetime_h",
        }
    }

    pub(super) fn y_label(self) -> &'static str {
        match self {
            Kind::Perpetual => "Transmit power (W)",
            Kind::Antennas => "DC power (µW)",
            _ => "Lifetime (h)",
        }
    }

    pub(super) fn has_log_x(self) -> bool {
        matches!(self, Kind::Spacing | Kind::Antennas)
    }

    /// Whether the study tunes a setting, so that it has a best value.
    pub(super) fn has_best_point(self) -> bool {
        matches!(self, Kind::Pilots | Kind::Sweep)
    }

    pub(super) fn usual_values(self, quick: bool) -> &'static str {
        match (self, quick) {
            (Kind::Pilots, _) => "4,8,12,16,20,24,28",
            (Kind::Antennas, _) => "1,2,4,8",
            (Kind::Spacing, false) => "10000,25000,50000,100000,200000,400000",
            (Kind::Spacing, true) => "10000,100000,400000",
            (_, false) => "0,0.1,0.2,0.3,0.4,0.6,0.8,1",
            (_, true) => "0,0.3,0.6,1",
        }
    }

    pub(super) fn usual_runs(self, quick: bool, config: &Config) -> u32 {
        let (usual, few) = match self {
            Kind::Spread => (40, 4),
            Kind::Pilots | Kind::Sweep => (10, 3),
            Kind::Spacing => (4, 2),
            Kind::Perpetual => (2, 1),
            Kind::Antennas if config.simulation.channel.model == ChannelModel::File => (1, 1),
            Kind::Antennas => (60, 6),
        };
        if quick { few } else { usual }
    }
}
