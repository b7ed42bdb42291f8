//! One simulated device in its place: its channel, its crystal and its receiver.

use rand::RngExt;
use wptd_control::{Harvester, Response};
use wptd_dsp::{Content, Frame, Sample, mean_power, rotate};

use super::SeededRng;
use super::device_model::DeviceModel;
use super::fading_channel::{Convolver, FadingChannel};
use super::front_end::{FrontEnd, PhaseNoise, gaussian, thermal_noise_w};
use super::reception::received_power;
use super::truth::DeviceTruth;
use super::tx_history::TxEnergy;
use crate::config::Config;
use crate::error::Result;
use wptd_control::Report;

/// The power to which a device's automatic gain control (AGC) brings the pilot: 14 dB under full scale.
const AGC_TARGET_POWER: f64 = 0.04;

/// The FFT of a stretch of the node's transmission that holds its last pilot. Amplitudes are root watts.
pub(super) struct Downlink<'a> {
    pub spectrum: &'a [Sample],
    /// The part of the stretch that is free of the circular convolution's wrap-around.
    pub valid: std::ops::Range<usize>,
    /// The stretch's first sample.
    pub start: i64,
}

/// A reply as it reaches the node's antenna. Amplitudes are root watts.
pub(super) struct UplinkBurst {
    /// The first sample of each round's copy.
    pub starts: Vec<i64>,
    pub samples: Vec<Sample>,
}

pub(super) struct SimulatedDevice {
    index: usize,
    pub model: DeviceModel,
    pub channel: FadingChannel,
    /// The crystal's error against the node's, as a ratio.
    crystal_error: f64,
    /// The carrier frequency offset (CFO) that results, in cycles per sample.
    cfo: f64,
    front_end: FrontEnd,
    phase_noise: PhaseNoise,
    noise_w: f64,
    pilot_amplitude: f32,
    harvester: Harvester,
    /// The channel's magnitudes, once a time slot has needed them. With one antenna, its phases do not matter.
    response: Option<Response>,
    /// Harvested, and not yet in the battery.
    harvested_j: f64,
    away: bool,
    /// Separate streams, so that a seed gives the same channels and loads under every policy.
    fading_rng: SeededRng,
    load_rng: SeededRng,
    noise_rng: SeededRng,
}

impl SimulatedDevice {
    pub fn new(
        config: &Config,
        frame: &Frame,
        index: usize,
        seeds: &mut SeededRng,
    ) -> Result<SimulatedDevice> {
        let (settings, impairments) = (&config.devices[index].simulated, &config.simulation.impairments);
        let drawn_ppm = impairments.crystal_ppm * seeds.random_range(-1.0..=1.0);
        let crystal_error = 1e-6 * settings.crystal_ppm.unwrap_or(drawn_ppm);
        let [mut fading_rng, load_rng, noise_rng] = std::array::from_fn(|_| super::child_rng(seeds));
        Ok(SimulatedDevice {
            index,
            model: DeviceModel::new(config, frame, index),
            channel: FadingChannel::new(config, frame, index, &mut fading_rng)?,
            crystal_error,
            cfo: crystal_error * config.air.center_hz / frame.sample_rate_hz(),
            front_end: FrontEnd::new(impairments, seeds),
            phase_noise: PhaseNoise::new(impairments, frame),
            noise_w: thermal_noise_w(frame, impairments.device_noise_figure_db),
            pilot_amplitude: config.air.pilot_w.sqrt() as f32,
            harvester: config.simulated_harvester(index),
            response: None,
            harvested_j: 0.0,
            away: false,
            fading_rng,
            load_rng,
            noise_rng,
        })
    }

    /// Harvests a multitone at its mean power over `carrier_s`. `sample_j` is the energy of one full-scale sample.
    pub fn harvest_multitone(&mut self, energy: &TxEnergy, sample_j: f64, carrier_s: f64) {
        let received: f64 =
            energy.by_subchannel.iter().zip(self.channel.gains()).map(|(sent, gain)| sent * gain).sum();
        if carrier_s > 0.0 {
            self.harvest(received * sample_j / carrier_s, carrier_s);
        }
    }

    /// Harvests one time slot, or part of one.
    pub fn harvest_slot(&mut self, content: &Content, full_scale_w: f64, duration_s: f64) {
        let gains = self.channel.gains();
        let magnitudes =
            || Response::from_fn(1, gains.len(), |_, subchannel| gains[subchannel].sqrt().into());
        let received = received_power(content, self.response.get_or_insert_with(magnitudes));
        self.harvest(received * full_scale_w, duration_s);
    }

    fn harvest(&mut self, received_w: f64, duration_s: f64) {
        if !self.away {
            self.harvested_j += self.harvester.output_w(received_w) * duration_s;
        }
    }

    /// Brings the battery up to date after `elapsed_s`, and returns the energy harvested in that time.
    pub fn settle(&mut self, elapsed_s: f64) -> f64 {
        self.model.settle(self.harvested_j, elapsed_s, &mut self.load_rng);
        std::mem::take(&mut self.harvested_j)
    }

    /// Moves on to the channel of the block that starts at `time_s`.
    pub fn fade(&mut self, time_s: f64, elapsed_s: f64, convolver: &mut Convolver) {
        self.away = self.model.is_away(time_s);
        self.response = None;
        self.channel.fade(elapsed_s, convolver, &mut self.fading_rng);
    }

    pub fn truth(&self, harvested_j: f64, report: Option<Report>) -> DeviceTruth {
        let gains = self.channel.gains().to_vec();
        DeviceTruth { gains, report, ..DeviceTruth::new(self.model.battery(), harvested_j) }
    }

    /// Lets the device listen to `downlink`, and carries its answer back.
    pub fn exchange(
        &mut self,
        downlink: &Downlink,
        frame: &Frame,
        convolver: &mut Convolver,
    ) -> Option<(Report, UplinkBurst)> {
        if self.away || !self.model.has_report() {
            return None;
        }
        let mut samples = downlink.spectrum.to_vec();
        self.channel.filter(&mut samples, convolver);
        let received = &mut samples[downlink.valid.clone()];
        self.receive(received);
        let pilot_start =
            downlink.start + downlink.valid.start as i64 + self.model.acquire(received)?.start as i64;

        let reply = self.model.reply(self.pilot_amplitude);
        let report = Report {
            device: self.index,
            level: reply.message.level(),
            subchannels: reply.subchannels.to_vec(),
            gains: reply.subchannels.iter().map(|&subchannel| self.channel.gains()[subchannel]).collect(),
            reading: reply.message.reading(),
        };
        let delays = self.channel.delays();
        let lead_in = delays.start.unsigned_abs();
        samples.fill(Sample::ZERO);
        let sent = &mut samples[lead_in..lead_in + reply.samples.len()];
        sent.copy_from_slice(reply.samples);
        let length = sent.len() + delays.len();
        rotate(sent, self.noise_rng.random(), self.cfo);
        self.phase_noise.apply(sent, &mut self.noise_rng);
        convolver.transform(&mut samples);
        self.channel.filter(&mut samples, convolver);
        samples.truncate(length);

        // The device times its slot with its own crystal.
        let wait =
            |round| (frame.slot_start(round, self.index) as f64 / (1.0 + self.crystal_error)).round() as i64;
        let starts = (0..frame.rounds()).map(|round| pilot_start + wait(round) - lead_in as i64).collect();
        Some((report, UplinkBurst { starts, samples }))
    }

    /// The device's receiver: CFO, phase noise, AGC, thermal noise and the ADC.
    fn receive(&mut self, samples: &mut [Sample]) {
        rotate(samples, self.noise_rng.random(), -self.cfo);
        self.phase_noise.apply(samples, &mut self.noise_rng);
        let gain = AGC_TARGET_POWER / (mean_power(samples) + self.noise_w);
        let (amplitude, noise_rms) = (gain.sqrt() as f32, self.front_end.noise_rms(gain * self.noise_w));
        for sample in samples.iter_mut() {
            *sample = *sample * amplitude + gaussian(&mut self.noise_rng) * noise_rms;
        }
        self.front_end.convert(samples);
    }
}
