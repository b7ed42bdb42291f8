//! The channel from every antenna to every device, block by block: generated, or played from a file.

mod fading;
mod files;
mod playback;
mod resample;
mod summary;

use wptd_control::Response;

use fading::Fading;
pub use files::digests;
pub(super) use playback::Playback;
pub use resample::BandResampler;
pub(super) use resample::phase_step;
pub use summary::{FileSummary, FileTraits};

use super::SeededRng;
use super::propagation::mean_gain;
use crate::config::{ChannelModel, Config};
use crate::error::Result;

/// The config's devices, antennas and subchannels, at one moment.
#[derive(Clone)]
pub struct Room {
    antennas: usize,
    subchannels: usize,
    mean_gains: Vec<f64>,
    source: RoomSource,
}

#[derive(Clone)]
enum RoomSource {
    Generated(Fading),
    /// One for each device. All have the same snapshots.
    File(Vec<Playback>),
}

impl Room {
    /// One draw of a generated channel, or the start of a file. The process reads each file only once.
    ///
    /// From the same `rng`, a room with more antennas has the same gains on the first ones.
    pub fn new(config: &Config, rng: &mut SeededRng) -> Result<Room> {
        Ok(Room {
            antennas: config.radio.antennas,
            subchannels: config.air.subchannels,
            mean_gains: (0..config.devices.len()).map(|device| mean_gain(config, device)).collect(),
            source: match config.simulation.channel.model {
                ChannelModel::File => RoomSource::File(Playback::of_every_device(config)?),
                ChannelModel::Independent | ChannelModel::Multipath => {
                    RoomSource::Generated(Fading::new(config, rng))
                }
            },
        })
    }

    /// This room with the devices of `config`. One that has a place in this room keeps its generated channel. A
    /// file is matched to the devices as at a start, and plays on.
    pub fn with_devices(
        &self,
        config: &Config,
        places: &[Option<usize>],
        rng: &mut SeededRng,
    ) -> Result<Room> {
        let mut room = Room::new(config, rng)?;
        match (&mut room.source, &self.source) {
            (RoomSource::Generated(new), RoomSource::Generated(old)) => new.keep_paths(old, places),
            (RoomSource::File(new), RoomSource::File(old)) => {
                new.iter_mut().for_each(|new| new.follow(&old[0]))
            }
            _ => {}
        }
        Ok(room)
    }

    /// Lets time pass: a generated channel fades, and a file plays on in a loop. Returns whether any gain changed.
    pub fn advance(&mut self, elapsed_s: f64, rng: &mut SeededRng) -> bool {
        match &mut self.source {
            RoomSource::Generated(fading) => fading.advance(elapsed_s, rng),
            RoomSource::File(devices) => {
                devices.iter_mut().fold(false, |changed, device| device.advance(elapsed_s) | changed)
            }
        }
    }

    /// The complex gains to one device, path loss included.
    pub fn response(&self, device: usize) -> Response {
        let amplitude = self.mean_gains[device].sqrt();
        let gains_of = |antenna| match &self.source {
            RoomSource::Generated(fading) => {
                fading.gains(device, antenna).map(|gain| gain * amplitude).collect()
            }
            RoomSource::File(devices) => devices[device].gains(antenna),
        };
        let gains: Vec<Vec<_>> = (0..self.antennas).map(gains_of).collect();
        Response::from_fn(self.antennas, self.subchannels, |antenna, subchannel| gains[antenna][subchannel])
    }

    /// Replaces `powers` by the power gains from the first antenna to one device, over its [`mean_gain`].
    pub fn relative_powers(&self, device: usize, powers: &mut Vec<f32>) {
        powers.clear();
        match &self.source {
            RoomSource::Generated(fading) => fading.add_powers(device, powers),
            RoomSource::File(devices) => {
                let relative = |power: f64| (power / self.mean_gains[device]).min(1e30) as f32;
                powers.extend(devices[device].gains(0).iter().map(|gain| relative(gain.norm_sqr())));
            }
        }
    }

    /// How many snapshots the file has. `None` for a generated channel.
    pub fn snapshots(&self) -> Option<usize> {
        self.playback().map(|playback| playback.file().snapshots)
    }

    /// For how long the file holds each snapshot. `None` for a generated channel.
    pub fn interval_s(&self) -> Option<f64> {
        self.playback().map(|playback| playback.file().interval_s)
    }

    /// Goes to the start of a file's snapshot, counted around the loop. A generated channel stays as it is.
    pub fn seek(&mut self, snapshot: usize) {
        if let RoomSource::File(devices) = &mut self.source {
            devices.iter_mut().for_each(|device| device.seek(snapshot));
        }
    }

    fn playback(&self) -> Option<&Playback> {
        if let RoomSource::File(devices) = &self.source { devices.first() } else { None }
    }
}
