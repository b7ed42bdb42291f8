//! From a file to a room: devices, ports, path loss, time and frequencies.

use std::f64::consts::{PI, TAU};
use std::fmt::Write;

use wptd::study::run_rng;
use wptd::world::Room;
use wptd::world::room::FileSummary;
use wptd_control::Complex64;

use crate::common::Folder;
use crate::support::{assert_close, assert_refused, file_config, npz, pattern, room};

/// A Touchstone file whose entry (row, column) is `gain(row, column, hz)`.
fn sweep(ports: usize, frequencies_hz: &[f64], gain: impl Fn(usize, usize, f64) -> Complex64) -> String {
    let mut text =
        format!("[Version] 2.0\n# Hz RI\n[Number of Ports] {ports}\n[Two-Port Data Order] 12_21\n");
    for &hz in frequencies_hz {
        write!(text, "\n{hz}").unwrap();
        for gain in (0..ports * ports).map(|entry| gain(entry / ports, entry % ports, hz)) {
            write!(text, " {} {}", gain.re, gain.im).unwrap();
        }
    }
    text
}

fn even(first_hz: f64, step_hz: f64, count: usize) -> Vec<f64> {
    (0..count).map(|index| first_hz + index as f64 * step_hz).collect()
}

fn subchannel_hz(index: usize) -> f64 {
    915e6 + (index as f64 - 24.5) * 400e3
}

/// A direct path and two echoes, behind a cable.
fn echoes(hz: f64, cable_s: f64) -> Complex64 {
    let path =
        |(amplitude, delay_s): (f64, f64)| Complex64::from_polar(amplitude, -TAU * hz * (cable_s + delay_s));
    [(0.01, 10e-9), (0.005, 35e-9), (0.002, 90e-9)].map(path).iter().sum()
}

#[test]
fn gains_on_the_grid_are_kept_exactly_and_time_loops() {
    let folder = Folder::new();
    let path = folder.write("a.npz", npz([3, 4, 3, 54], pattern));
    let mut room = room(&file_config(path, 2, &["radio.antennas=2"])).unwrap();
    let assert_at = |room: &Room, time: usize| {
        for (device, index) in [(0, 0), (1, 17), (1, 49)] {
            let expected = [0, 1].map(|antenna| pattern(time, device, antenna, index + 2));
            assert_eq!(room.response(device).at(index), expected);
        }
    };
    assert_eq!((room.snapshots(), room.interval_s()), (Some(3), Some(0.3)));
    for block in 1..10_000 {
        assert_eq!(room.advance(0.1, &mut run_rng(0, 0)), block % 3 == 0, "{block}");
        assert_at(&room, block / 3 % 3);
    }
    room.seek(5);
    assert_at(&room, 2);
}

#[test]
fn relative_gains_multiply_the_path_loss_and_absolute_ones_replace_it() {
    let folder = Folder::new();
    let friis = (5.0f64).sqrt() * 299_792_458.0 / 915e6 / (4.0 * PI * 3.0);
    for (absolute, amplitude) in [(0, friis), (1, 1.0)] {
        let table = format!("offset_mhz,re,im,absolute\n-10,0,0.5,{absolute}\n10,0,0.5,{absolute}\n");
        let device = r#"devices.0.simulated={"distance_m": 3, "loss_db": 20}"#;
        let room = room(&file_config(folder.write(&format!("{absolute}.csv"), table), 1, &[device])).unwrap();
        assert_close(room.response(0).at(7)[0], Complex64::new(0.0, 0.05 * amplitude), 1e-12);
    }
}

#[test]
fn interpolation_survives_a_cable_delay() {
    let (folder, mut files) = (Folder::new(), 0);
    let logarithmic: Vec<f64> = (0..201).map(|index| 800e6 * 1.0011f64.powi(index)).collect();
    let segmented = [even(900e6, 1e6, 15), even(914.5e6, 0.1e6, 20), even(917e6, 1e6, 12)].concat();
    for frequencies_hz in [even(900e6, 1e6, 31), even(905.2e6, 0.7e6, 29), logarithmic, segmented] {
        // Up to 0.7 cycles from one sample to the next, and either side of half a cycle for the two antennas.
        for cable_s in [0.0, 100e-9, 470e-9, 650e-9] {
            let gain = |antenna: usize, hz| echoes(hz, cable_s + 30e-9 * antenna as f64);
            files += 1;
            let path = folder
                .write(&format!("{files}.ts"), sweep(3, &frequencies_hz, |_, column, hz| gain(column, hz)));
            let response = room(&file_config(path, 1, &["radio.antennas=2"])).unwrap().response(0);
            for (index, antenna) in (0..100).map(|n| (n / 2, n % 2)) {
                assert_close(response.at(index)[antenna], gain(antenna, subchannel_hz(index)), 0.003);
            }
        }
    }
}

#[test]
fn an_aliased_delay_spoils_neither_magnitudes_nor_beams() {
    let folder = Folder::new();
    for cable_ns in [720, 1490, 3000] {
        let gain = |antenna: usize, hz| echoes(hz, 1e-9 * f64::from(cable_ns) + 30e-9 * antenna as f64);
        let text = sweep(3, &even(900e6, 1e6, 31), |_, column, hz| gain(column, hz));
        let config = file_config(folder.write(&format!("{cable_ns}.ts"), text), 1, &["radio.antennas=2"]);
        let response = room(&config).unwrap().response(0);
        for (gains, hz) in (0..50).map(|index| (response.at(index), subchannel_hz(index))) {
            assert_close(gains[0].norm().into(), gain(0, hz).norm().into(), 0.003);
            assert_close(gains[1] / gains[0], gain(1, hz) / gain(0, hz), 0.003);
        }
    }
}

#[test]
fn finer_subchannels_fill_the_band_of_a_file_and_no_more() {
    let folder = Folder::new();
    let path = folder.write("a.npz", npz([1, 1, 1, 50], |_, _, _, index| echoes(subchannel_hz(index), 0.0)));
    let finer = |count: usize| {
        room(&file_config(&path, 1, &["air.spacing_hz=40e3", &format!("air.subchannels={count}")]))
    };
    let response = finer(500).unwrap().response(0);
    for index in 0..500 {
        assert_close(response.at(index)[0], echoes(915e6 + (index as f64 - 249.5) * 40e3, 0.0), 0.001);
    }
    assert_refused(
        finer(502),
        &["a.npz: the band is not covered", "-10.02 to 10.02 MHz", "only -10 to 10 MHz"],
    );
}

#[test]
fn close_samples_do_not_amplify_noise() {
    let folder = Folder::new();
    let frequencies_hz: Vec<f64> =
        (0..60).map(|n| 900e6 + f64::from(n / 2 + n / 3) * 0.7e6 + f64::from(n)).collect();
    let noisy = |_, _, hz: f64| Complex64::from(0.01 + 1e-5 * (hz % 2.0));
    let response = room(&file_config(folder.write("a.ts", sweep(2, &frequencies_hz, noisy)), 1, &[]))
        .unwrap()
        .response(0);
    (0..50).for_each(|index| assert_close(response.at(index)[0], 0.01.into(), 0.01));
}

#[test]
fn a_band_beside_a_sweep_or_in_its_gap_is_not_covered() {
    let folder = Folder::new();
    for (name, frequencies_hz, cause) in [
        ("beside.ts", even(906e6, 10e6, 5), "the file only 906 to 946 MHz"),
        (
            "gap.ts",
            [even(860e6, 1e6, 11), even(2400e6, 1e6, 11)].concat(),
            "no samples within 870 to 2400 MHz",
        ),
    ] {
        let path = folder.write(name, sweep(2, &frequencies_hz, |_, _, _| 0.01.into()));
        assert_refused(room(&file_config(path, 1, &[])), &["not covered", "905.2 to 924.8 MHz", cause]);
    }
}

#[test]
fn the_first_ports_are_antennas_and_the_rest_devices() {
    let folder = Folder::new();
    let entry = |row: usize, column: usize| Complex64::from((10 * row + column + 11) as f64 / 1e3);
    let write = |name: &str, ports| {
        folder.write(name, sweep(ports, &[905.2e6, 924.8e6], |row, column, _| entry(row, column)))
    };
    let (five, three, two) = (write("five.ts", 5), write("three.ts", 3), write("two.ts", 2));
    let gains = |config, device| room(&config).unwrap().response(device).at(0).to_vec();

    assert_eq!(gains(file_config(&five, 3, &["radio.antennas=2"]), 1), [entry(3, 0), entry(3, 1)]);
    assert_eq!(gains(file_config(&five, 2, &["simulation.channel.antenna_ports=2"]), 0), [entry(2, 0)]);
    assert_eq!(gains(file_config([&two, &three], 2, &[]), 1), [entry(2, 0)]);
    assert_refused(room(&file_config(&five, 3, &[])), &["has 5 ports", "simulation.channel.antenna_ports"]);
    assert_refused(room(&file_config(&five, 5, &[])), &["too few devices: the file has 4"]);
    assert_refused(room(&file_config([&two], 2, &[])), &["too few devices: the list has files for 1"]);
    assert_refused(
        room(&file_config([&three, &two], 2, &["radio.antennas=2"])),
        &["two.ts: too few antennas"],
    );
}

#[test]
fn a_file_must_have_the_devices_antennas_and_times_of_the_config() {
    let folder = Folder::new();
    let (small, long) = (
        folder.write("a.npz", npz([1, 2, 2, 50], pattern)),
        folder.write("b.npz", npz([2, 1, 1, 50], pattern)),
    );
    assert_refused(
        room(&file_config(&small, 3, &[])),
        &["too few devices: the file has 2, and the config needs 3"],
    );
    assert_refused(
        room(&file_config(&small, 2, &["radio.antennas=4"])),
        &["too few antennas: the file has 2"],
    );
    assert_refused(room(&file_config([&small, &long], 2, &[])), &["the snapshots differ", "b.npz has 2"]);
    assert_refused(
        room(&file_config(folder.path("none.npz"), 1, &[])),
        &["simulation.channel.file: there is no file"],
    );
    assert_refused(room(&file_config(folder.path(""), 1, &[])), &["cannot read"]);
}

#[test]
fn named_devices_are_matched_by_name() {
    let folder = Folder::new();
    let path = folder.write("a.csv", "device,offset_hz,h,absolute\ndoor,0,0.1,1\nwindow,0,0.2,1\n");
    let first_gain = |names: [&str; 2]| {
        let names = [0, 1].map(|index| format!("devices.{index}.name={}", names[index]));
        room(&file_config(&path, 2, &["air.subchannels=1", &names[0], &names[1]]))
            .map(|room| room.response(0).at(0)[0].re)
    };
    assert_eq!(first_gain(["window", "door"]), Ok(0.2));
    assert_eq!(first_gain(["a", "b"]), Ok(0.1));
    assert_refused(first_gain(["window", "dor"]), &[r#"no device "dor", only "door", "window""#]);
}

#[test]
fn likely_mistakes_are_warned_of() {
    let folder = Folder::new();
    let table = |gain_db: i32, absolute: u8| {
        let rows = [-10, -5, 0, 5, 10].map(|mhz| format!("{mhz},{gain_db},{absolute}\n")).concat();
        folder.write(&format!("{gain_db}-{absolute}.csv"), format!("offset_mhz,gain_db,absolute\n{rows}"))
    };
    let backwards = sweep(2, &even(905.2e6, 400e3, 50), |row, _, _| if row == 0 { 0.01 } else { 0.0 }.into());
    let coarse = sweep(2, &even(900e6, 10e6, 4), |_, _, _| 0.01.into());
    for (path, settings, warning) in [
        (table(0, 0), &[][..], None),
        (table(-40, 1), &[], None),
        (table(-40, 0), &[], Some("average -40.0 dB, and multiply the path loss")),
        (table(40, 1), &[], Some("more power than is sent")),
        (folder.write("backwards.ts", backwards), &[], Some("to \"device-0\" is zero")),
        (folder.write("coarse.ts", coarse), &[], Some("10 MHz apart")),
        (table(0, 0), &["simulation.channel.rician_k=1"], Some("rician_k is not used")),
        (table(0, 0), &["simulation.channel.antenna_ports=1"], Some("only Touchstone files")),
        (table(0, 0), &["simulation.device_antenna_gain=4"], None),
        (table(-40, 1), &["simulation.device_antenna_gain=4"], Some("gains are absolute")),
        (table(0, 0), &["simulation.channel.model=multipath"], Some("simulation.channel.file is not used")),
    ] {
        let config = file_config(path, 1, settings);
        let mut warnings = FileSummary::of(&config).unwrap().warnings;
        warnings.extend(wptd::unused::warnings(&config, wptd::unused::Purpose::Check));
        assert_eq!(warnings.len(), usize::from(warning.is_some()), "{warnings:?}");
        assert!(warning.is_none_or(|warning| warnings[0].contains(warning)), "{warnings:?}");
    }
}
