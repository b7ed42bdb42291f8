//! `wptd check`

use super::{ConfigArgs, print};
use crate::channel_file::listed;
use crate::config::{Config, RadioKind};
use crate::error::Result;
use crate::links::Links;
use crate::radio::VirtualTransmitter;
use crate::safety::{self, DENSITY_LIMIT_DBM, Emission};
use crate::text::printable;
use crate::units::{ratio_to_db, w_to_dbm};
use crate::unused::{self, Purpose};
use crate::world::room::FileSummary;

/// Validate the config and print what it would radiate, without opening a radio
#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    config: ConfigArgs,
}

pub(super) fn run(args: Args) -> Result<()> {
    let config = args.config.load()?;
    safety::refuse_unfit(&config)?;
    let channel = channel(&config)?;
    let links = Links::check(&config)?.iter().map(|name| format!("link      {name}")).collect();
    if config.simulates_meters() {
        VirtualTransmitter::with_devices(&config, 0, false)?;
    } else if config.radio.kind == RadioKind::Virtual && !config.has_meters() {
        crate::world::World::new(&config, 0)?;
    }
    let unused =
        unused::warnings(&config, Purpose::Check).iter().map(|text| format!("warning: {text}")).collect();
    let lines = [setup(&config)?, links, channel, emission(&config), unused].concat();
    print(&format!("the config is valid\n{}\n", lines.join("\n")))
}

fn setup(config: &Config) -> Result<Vec<String>> {
    let (air, radio) = (&config.air, &config.radio);
    let [from_hz, to_hz] = air.edges_hz();
    let kind = match (radio.kind, radio.transmit) {
        (RadioKind::Virtual, _) => "virtual, so nothing is radiated".into(),
        (RadioKind::Soapy, true) => format!("{}, allowed to transmit", printable(&radio.args)),
        (RadioKind::Soapy, false) => format!("{}; `run` needs \"transmit\": true", printable(&radio.args)),
    };
    let receiver = radio
        .rx_args
        .as_ref()
        .filter(|_| !config.has_meters())
        .map_or(String::new(), |args| format!("; receiving on {}", printable(args)));
    Ok(vec![
        format!("radio     {kind}{receiver}; {} MS/s", radio.sample_rate_hz / 1e6),
        format!(
            "band      {} to {} MHz: {} subchannels, {} kHz apart",
            from_hz / 1e6,
            to_hz / 1e6,
            air.subchannels,
            air.spacing_hz / 1e3
        ),
        if config.has_meters() { meter_blocks(config) } else { pilot_blocks(config)? },
        format!("policy    {}", config.policy.name.name()),
    ])
}

fn pilot_blocks(config: &Config) -> Result<String> {
    let frame = config.frame()?;
    let ms = |samples: usize| (frame.seconds(samples) * 1e6).round() / 1e3;
    Ok(format!(
        "block     {} ms: pilot {} ms, uplink {} ms for {} devices, power {:.1} % of the time",
        ms(frame.schedule().block()),
        ms(frame.schedule().pilot().len()),
        ms(frame.schedule().uplink().len()),
        frame.devices(),
        100.0 * crate::radio::power_share(config, &frame)
    ))
}

fn meter_blocks(config: &Config) -> String {
    let (meters, devices) = (&config.air.meters, config.meter_settings(0.0).devices);
    let mut text = format!(
        "block     {} ms, with no pilot and no receiver; the mean power holds over any 60 s\n\
         meters    each device reports at most every {} s; sweeps take at most {:.0} % of any minute",
        (config.air.block_s * 1e6).round() / 1e3,
        meters.period_s,
        100.0 * meters.sweep_share
    );
    let unscaled: Vec<_> =
        devices.iter().filter(|device| device.scale.is_none()).map(|device| &device.name).collect();
    if !unscaled.is_empty() {
        text += &format!(
            "\n          figures are relative for {}, unless each names its meter",
            listed(&unscaled)
        );
    }
    text
}

fn channel(config: &Config) -> Result<Vec<String>> {
    let FileSummary { contents, warnings } = match FileSummary::of(config) {
        // A real radio runs without the file.
        Err(error) if config.radio.kind == RadioKind::Soapy => return Ok(vec![format!("warning: {error}")]),
        summary => summary?,
    };
    let contents = contents.iter().map(|sentence| format!("channel   {sentence}"));
    Ok(contents.chain(warnings.iter().map(|sentence| format!("warning: {sentence}"))).collect())
}

fn emission(config: &Config) -> Vec<String> {
    let (emission, radio) = (Emission::of(config), &config.radio);
    let is_real = radio.kind == RadioKind::Soapy;
    let relative = if is_real && radio.tx_full_scale_dbm.is_none() { " (relative)" } else { "" };
    let density_dbm = w_to_dbm(emission.density_w);
    let level = |power_w: f64| {
        format!("{:.1} dBm, {} W", w_to_dbm(power_w), format!("{power_w:.2e}").parse().unwrap_or(power_w))
    };
    let has_bursts = config.power.burst_db > 0.0;
    let of_bursts =
        |peak_w| if has_bursts { format!(" mean; {} peak", level(peak_w)) } else { String::new() };
    let in_a_burst = if has_bursts { ", at the peak" } else { "" };
    let beam = match radio.antennas {
        1 => String::new(),
        count => format!(" and {:.1} dB of beam gain from {count} antennas", ratio_to_db(emission.beam_gain)),
    };
    let in_the_beam = if radio.antennas > 1 { ", with the beam gain" } else { "" };
    let total_w = config.power.total_w;
    let mut lines = vec![
        format!(
            "power     {total_w} W, {:.1} dBm{}{relative}",
            w_to_dbm(total_w),
            of_bursts(config.power.peak_w())
        ),
        format!(
            "EIRP      {}{}, with {} dBi{beam}{relative}",
            level(emission.mean_eirp_w),
            of_bursts(emission.peak_eirp_w),
            config.safety.antenna_gain_dbi
        ),
        format!("density   {density_dbm:.1} dBm in 3 kHz at worst{in_a_burst}{in_the_beam}{relative}"),
        format!(
            "exposure  keep people {:.1} cm away, for the public limit of {:.2} mW/cm2{in_a_burst}{in_the_beam}{relative}",
            100.0 * emission.exposure_distance_m,
            emission.exposure_limit_w_per_m2 / 10.0
        ),
    ];
    if !relative.is_empty() {
        lines.push(
            "note: watts are relative, not what is radiated, until radio.tx_full_scale_dbm is stated".into(),
        );
    }
    if is_real && radio.rx_full_scale_dbm.is_none() && !config.has_meters() {
        lines.push("note: gains are relative until radio.rx_full_scale_dbm is stated".into());
    }
    if let Err(refusal) = config.refuse_meters_without_links() {
        lines.push(format!("warning: `run` will refuse this config. {refusal}"));
    }
    if let Err(refusal) = config.refuse_antennas_with_pilots() {
        lines.push(format!("warning: `run` and `simulate` will refuse this config. {refusal}"));
    }
    lines.extend(crate::radio::notes(config).iter().map(|note| format!("note: {note}")));
    lines.extend(safety::warnings(config).map(|warning| format!("warning: {warning}")));
    let excess_db = density_dbm - DENSITY_LIMIT_DBM;
    let reason = if excess_db > 0.0 {
        format!(
            "the density is {excess_db:.1} dB over its {DENSITY_LIMIT_DBM} dBm in 3 kHz, and steady tones"
        )
    } else {
        "the density is within its limit, but steady tones".into()
    };
    lines.push(format!(
        "warning: over the air this is outside FCC 15.247, as is the paper's 1 W in a few tones: {reason} are neither \
         hopping nor digital modulation. Use cables, a shielded room or a licence (docs/hardware.md)."
    ));
    lines
}
