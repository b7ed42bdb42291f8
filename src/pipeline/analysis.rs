//! The detector and allocator stages, which a live run and a replay share.

use std::hint::black_box;
use std::sync::Arc;

use crossbeam_channel::{Receiver, bounded};
use wptd_dsp::{Detection, Detector, Frame, Slot, Verdict};

use super::cue::Cue;
use super::messages::OwnPilot;
use super::{Block, Controls, Crew, Duty, Hearing, Outlet, STAGE_QUEUE, Window, WindowSender, window};
use crate::config::Config;
use crate::control::{Controller, Heard, Report};
use crate::error::Result;
use crate::radio::{Fault, Faults, PilotLevel};

/// After this many blocks without its own pilot, a node stops expecting to hear it.
const PILOT_PATIENCE_BLOCKS: u32 = 50;

pub(super) fn start(crew: &mut Crew, frame: &Frame, blocks: Outlet<Block>) -> Result<WindowSender> {
    let controls = crew.controls().clone();
    let (sender, windows, recycler) = window::channel();
    let (heard, hearings) = bounded(STAGE_QUEUE);
    let mut listener = Listener::new(frame, &controls.config(), controls.faults().clone());
    let mut cue = Cue::new(frame.spec().block_s);
    crew.spawn("detect", Duty::Signal, move || {
        let mut last = Vec::new();
        while let Some(window) = cue.next(&windows, || listener.detector.rehearse(&last)) {
            let hearing = cue.perform(window.heard_at, || listener.hear(&window));
            if heard.send(hearing).is_err() {
                break;
            }
            let _ = recycler.try_send(std::mem::replace(&mut last, window.samples));
        }
        Ok(())
    })?;
    crew.spawn("allocate", Duty::Signal, move || allocate(&hearings, &blocks, &controls))?;
    Ok(sender)
}

fn allocate(hearings: &Receiver<Hearing>, blocks: &Outlet<Block>, controls: &Controls) -> Result<()> {
    let mut config = controls.config();
    let mut controller = Controller::new(&config);
    let mut pilot_level = PilotLevel::default();
    let (mut cue, mut last) = (Cue::new(config.air.block_s), Vec::new());
    while let Some(hearing) = cue.next(hearings, || _ = black_box(controller.clone().step(&last).cloned())) {
        let newest = controls.config();
        if !Arc::ptr_eq(&newest, &config) {
            config = newest;
            controller.retune(&config);
        }
        pilot_level.watch(&config, hearing.own_pilot.and_then(|pilot| pilot.power_w), controls.faults());
        let decision = cue.perform(hearing.heard_at, || controller.step(&hearing.heard).cloned())?;
        last.clone_from(&hearing.heard);
        if blocks
            .send(Block { hearing, decision, config: config.clone(), crest: None, sent_share: 1.0 })
            .is_err()
        {
            controls.meters().dropped_records.add(1);
        }
    }
    Ok(())
}

/// Turns the detector's findings into the controller's terms.
struct Listener {
    detector: Detector,
    devices: usize,
    subchannels: usize,
    full_scale_w: f64,
    /// For each subchannel, the gain of a pilot that arrives at full scale.
    full_scale_gains: Vec<f64>,
    /// Blocks for which a missing pilot still means that none was sent.
    expects_pilot: u32,
    faults: Faults,
}

impl Listener {
    fn new(frame: &Frame, config: &Config, faults: Faults) -> Listener {
        Listener {
            detector: Detector::new(frame),
            devices: frame.devices(),
            subchannels: frame.subchannels(),
            full_scale_w: config.rx_full_scale_w(),
            full_scale_gains: (0..frame.subchannels())
                .map(|index| config.rx_full_scale_w() / config.air.pilot_w / config.radio.ripple(index))
                .collect(),
            expects_pilot: 0,
            faults,
        }
    }

    fn hear(&mut self, window: &Window) -> Hearing {
        let origin = window.span.start;
        let mut hearing = Hearing {
            block: window.block,
            block_start: window.block_start,
            power_start: window.power_start,
            listened: window.span.clone(),
            heard_at: window.heard_at,
            heard: vec![Heard::Lost; self.devices],
            slot_starts: vec![origin; self.devices],
            own_pilot: None,
            spectrum_w: vec![0.0; self.subchannels],
            spurs_hz: Vec::new(),
        };
        if window.missing > 0 {
            return hearing;
        }
        let detection = self.detector.detect(&window.samples);
        if detection.clipped {
            self.faults.note(
                Fault::Saturated,
                "the uplink reached the receiver's full scale; lower radio.rx_gain_db",
            );
        }
        let pilot_missing = detection.lock.is_none() && self.expects_pilot > 0;
        self.expects_pilot =
            detection.lock.map_or(self.expects_pilot.saturating_sub(1), |_| PILOT_PATIENCE_BLOCKS);
        for (device, slot) in detection.slots.iter().enumerate() {
            hearing.slot_starts[device] += slot.start as i64;
            hearing.heard[device] = match slot.verdict {
                // Nobody answers a pilot that never left, and that says nothing about the devices.
                Verdict::Silence if pilot_missing => Heard::Lost,
                _ => interpret(device, slot, detection, &self.full_scale_gains),
            };
        }
        hearing.own_pilot = detection.lock.map(|lock| OwnPilot {
            start: origin + lock.start as i64,
            offset_hz: lock.offset_hz,
            power_w: detection.pilot_power.map(|power| power * self.full_scale_w),
        });
        for (power_w, &power) in hearing.spectrum_w.iter_mut().zip(&detection.spectrum) {
            *power_w = f64::from(power) * self.full_scale_w;
        }
        hearing.spurs_hz.extend(self.detector.spurs_hz());
        hearing
    }
}

fn interpret(device: usize, slot: &Slot, detection: &Detection, full_scale_gains: &[f64]) -> Heard {
    match slot.verdict {
        Verdict::Report { level, reading } => Heard::Report(Report {
            device,
            level,
            subchannels: slot.tones.iter().map(|tone| tone.subchannel).collect(),
            gains: slot
                .tones
                .iter()
                .map(|tone| f64::from(tone.power) * full_scale_gains[tone.subchannel])
                .collect(),
            reading,
        }),
        // Clipping adds tones that carry the device's own word.
        Verdict::Miscount { count } if !detection.clipped => Heard::Miscount { count },
        Verdict::Miscount { .. } | Verdict::Garbled => Heard::Garbled,
        Verdict::Silence => Heard::Silence,
        Verdict::Unheard => Heard::Lost,
    }
}
