//! Raw samples, and what their files' names say.

use std::path::Path;

use wptd::capture::SampleFormat;
use wptd::capture::read::{Capture, Stated, names};
use wptd_dsp::Sample;

use crate::common::{Folder, shared};
use crate::support::{assert_refused, cf32, cs16, ramp, read, read_piped, try_read};

#[test]
fn names_give_what_their_tools_put_there() {
    for (name, format, rate_hz, center_hz) in [
        ("g001_915M_1000k.cu8", "cu8", 1e6, 915e6),
        ("g002_433.92M_250k.CS16", "cs16", 250e3, 433.92e6),
        ("g003_27.12M_250k.cs8", "cs8", 250e3, 27.12e6),
        ("868.3M/1024k/g004.cf32", "cf32", 1_024e3, 868.3e6),
        ("868M_250k/g005_915M_2048k.cu8", "cu8", 2_048e3, 915e6),
        ("100k/notes.bin", "", 0.0, 0.0),
        ("gqrx_20240131_120000_915000000_2400000_fc.raw", "cf32", 2.4e6, 915e6),
        ("old-gqrx_20240131_120000_7100000_96000_fc.sigmf-data", "cf32", 96e3, 7.1e6),
        ("HackRF-20240131_120000-433_92MHz-2_048MSps-2MHz.complex16s", "cs8", 2.048e6, 433.92e6),
        ("USRP-20240131_120000-2_45GHz-500KSps.complex32s", "cs16", 500e3, 2.45e9),
        ("take_1_915MHz.complex16u", "cu8", 0.0, 915e6),
        ("signal.complex", "cf32", 0.0, 0.0),
        ("baseband_915000000Hz_12-30-00_31-01-2024.wav", "", 0.0, 915e6),
        ("HackRF_20240131_120000Z_915000kHz_IQ.wav", "", 0.0, 915e6),
        ("SDRuno_20240131_120000Z_7100kHz.wav", "", 0.0, 7.1e6),
        ("usrp_samples.dat", "cs16", 0.0, 0.0),
        ("lab_ci16_be_2.4Msps.bin", "ci16_be", 2.4e6, 0.0),
        // 4 MHz is this file's rate, and 100 m a distance.
        ("GPS_L1_recording_10ms_4MHz_cf32.iq", "cf32", 0.0, 0.0),
        ("field_100m_2.4M_915M.raw", "", 0.0, 915e6),
        ("hackrf.raw", "", 0.0, 0.0),
        ("name-f9.148000e+08-s2.000000e+06-t20240131120000.cfile", "cf32", 2e6, 914.8e6),
        ("sigdigger_20240131_120000Z_2400000_915000000_float32_iq.raw", "cf32", 2.4e6, 915e6),
        ("sigdigger_2400000_915000000_float32_iq.raw", "cf32", 2.4e6, 915e6),
        ("2024-01-31_12-00-00_2400000SPS_915000000Hz.s16", "cs16", 2.4e6, 915e6),
        ("g001_915M_250k.am.s16", "", 250e3, 915e6),
        ("20240131T120000Z_7100000_station_iq.wav", "", 0.0, 7.1e6),
        ("914.800_2024-01-31_12-00-00.wav", "", 0.0, 914.8e6),
        ("31-Jan-2024 120000,798 914,800MHz.wav", "", 0.0, 914.8e6),
        ("HDSDR_20240131_120000Z_915000kHz_RF.wav", "", 0.0, 915e6),
        ("HackRF-20240131_120000-433_92MHz-1_5MSps-2MHz.cs8", "cs8", 1.5e6, 433.92e6),
        ("BBD_0001.C16", "cs16", 0.0, 0.0),
        ("BBD_0001.C8", "cs8", 0.0, 0.0),
        ("20250101-120000_lab_HACKRF_914800kHz_2MSps.iq", "cs8", 2e6, 914.8e6),
        ("20250101-120000_lab_AIRSPY_915MHz_2500kSps.iq", "cs16", 2.5e6, 915e6),
        ("2015-01-01-12-00-00_rtlsdr_915000000Hz_2400000Sps.iq", "cu8", 2.4e6, 915e6),
        ("cf32_hackrf_915MHz_2MSps.iq", "cf32", 2e6, 915e6),
        ("rx.c32", "cs32", 0.0, 0.0),
        ("lab 914,8\u{a0}MHz 2,4\u{202f}MSps.bin", "", 2.4e6, 914.8e6),
        ("rx.sc16q11", "cs16", 0.0, 0.0),
        ("USRP_SAMPLES.01.DAT", "cs16", 0.0, 0.0),
        // Letter case, and ways to write a figure.
        ("g001_315m_250K.CU8", "cu8", 250e3, 315e6),
        ("LAB_915MHZ_2MSPS.CF32", "cf32", 2e6, 915e6),
        ("lab_915m_2msps.bin", "", 2e6, 915e6),
        ("lab_914,8MHz_2,048Msps.bin", "", 2.048e6, 914.8e6),
        ("lab_914,800kHz_2,400,000sps.bin", "", 2.4e6, 914.8e6),
        ("lab_914M8_2M4.bin", "", 2.4e6, 914.8e6),
        ("lab_2G45Hz_2m4sps.bin", "", 2.4e6, 2.45e9),
        ("lab_914_8MHz_2_4Msps.bin", "", 2.4e6, 914.8e6),
        ("lab 914.8 MHz 2.4 MSps.bin", "", 2.4e6, 914.8e6),
        ("lab_914800k_2MS.bin", "", 2e6, 914.8e6),
        ("lab_915M_2M.cs16", "cs16", 2e6, 915e6),
        ("fc915e6_bw_200k_fs2MHz.bin", "", 2e6, 915e6),
        ("freq=915000000,samp_rate=2000000.bin", "", 2e6, 915e6),
        // Counts, dates, distances and words that only look like a part of a figure.
        ("take1,915MHz,2Msps.bin", "", 2e6, 915e6),
        ("2024-01-31,915MHz.bin", "", 0.0, 915e6),
        ("2024-01-31_915MHz_2MSps.bin", "", 2e6, 915e6),
        ("915MHz_cf32_2Msps.bin", "cf32", 2e6, 915e6),
        ("915MHz_1_2Msps.bin", "", 2e6, 915e6),
        ("room_100m_1m5_5G_s20240131_2Msps.bin", "", 2e6, 0.0),
        ("high_rate_915MHz_low_freq_2Msps.bin", "", 2e6, 915e6),
    ] {
        let known = |hz: f64| (hz > 0.0).then_some(hz);
        let expected =
            Stated { format: format.parse().ok(), rate_hz: known(rate_hz), center_hz: known(center_hz) };
        assert_eq!(names::parse(Path::new(name)), expected, "{name}");
    }
}

#[test]
fn bytes_are_scaled_to_full_scale_one() {
    let folder = Folder::new();
    let samples = |name| read(folder.write(name, [0x00, 0x80, 0xff, 0x7f])).samples;
    assert_eq!(samples("x.cs8"), [Sample::new(0.0, -1.0), Sample::new(-1.0, 127.0) / 128.0]);
    assert_eq!(samples("x.cu8"), [Sample::new(-127.5, 0.5) / 128.0, Sample::new(127.5, -0.5) / 128.0]);
    assert_eq!(samples("x.cs16"), [Sample::new(-1.0, 32_767.0 / 32_768.0)]);
}

#[test]
fn flags_beat_the_name_and_each_value_says_where_it_is_from() {
    let folder = Folder::new();
    let path = folder.write("g001_915M_1000k.cu8", cs16(&ramp(0, 100)));
    let stated = Stated { format: Some(SampleFormat::CS16), rate_hz: Some(2.4e6), center_hz: None };
    let contents = try_read(&path, &stated, 7).unwrap();
    assert_eq!(contents.samples, ramp(0, 100));
    assert_eq!(contents.runs, [(0, 100, Some(915e6))]);
    let expected = [
        "the sample format is ci16_le, from --format",
        "the sample rate is 2.4 MS/s, from --rate",
        "the centre frequency is 915 MHz, assumed from the file's name; --center overrides it",
    ];
    assert_eq!(contents.info.assumptions, expected);
}

#[test]
fn a_pipe_reads_like_a_file() {
    let samples = ramp(0, 40_000);
    for (format, bytes) in [(SampleFormat::CF32, cf32(&samples)), (SampleFormat::CS16, cs16(&samples))] {
        let stated = Stated { format: Some(format), ..Stated::default() };
        let piped = read_piped(&bytes[..bytes.len() - 1], &stated).unwrap();
        assert!(piped.warns(&["last sample is cut"]).samples == samples[..39_999]);
        assert_eq!(piped.info.total_samples, None);
        assert!(try_read(&Folder::new().write("x", &bytes), &stated, 50_000).unwrap().samples == samples);
        assert_refused(read_piped(&[], &stated), "empty");
        assert_refused(read_piped(&bytes, &Stated::default()), "--format");
    }
}

#[test]
fn faults_in_the_values_are_named() {
    let folder = Folder::new();
    let mut samples = ramp(0, 5000);
    (samples[0].re, samples[4000].im) = (f32::NAN, f32::NEG_INFINITY);
    let contents = read(folder.write("x.cf32", cf32(&samples)));
    (samples[0], samples[4000]) = (Sample::ZERO, Sample::ZERO);
    assert!(contents.warns(&["NaN or infinite values in 2 of 5000"]).samples == samples);

    let changed = |change: fn(f32) -> Sample| {
        read(
            folder.write("x.cf32", cf32(&samples.iter().map(|sample| change(sample.re)).collect::<Vec<_>>())),
        )
    };
    changed(|value| Sample::new(value, 0.0)).warns(&["real-valued"]);
    changed(|value| Sample::new(value, value)).warns(&["real-valued"]);
    changed(|_| Sample::ZERO).warns(&["no signal"]);
}

#[test]
fn what_cannot_be_read_is_refused_with_a_remedy() {
    let folder = Folder::new();
    let open = |path: &Path| Capture::open(path, &Stated::default());
    assert_refused(open(&folder.write("x.raw", [1; 64])), "give --format");
    assert_refused(open(&folder.write("x.cf32", [1; 7])), "not one whole cf32_le sample");
    for name in ["e.cf32", "e.raw", "e.wav", "e.sigmf", "e.sigmf-data"] {
        assert_refused(open(&folder.write(name, [])), "empty");
    }
    for name in ["x.sigmf.xz", "x.sigmf.zip", "x.cu8.gz"] {
        assert_refused(open(&folder.write(name, [1; 64])), "unpack it first");
    }
    assert_refused(open(&folder.write("x.sigmf", [1; 2000])), "no SigMF archive");
    assert_refused(open(&folder.path("")), "folder");
    assert_refused(open(&folder.path("missing\n.cu8")), "missing\\n.cu8: cannot read");
    assert_refused("rf32_le".parse::<SampleFormat>(), "use cf32, cs16, cs8, cu8");
    let stated = Stated { rate_hz: Some(0.0), ..Stated::default() };
    assert_refused(Capture::open(folder.write("x.cu8", [1; 64]), &stated), "--rate");
}

#[test]
fn public_recordings_read_as_their_sources_describe_them() {
    for (name, format, samples) in [
        ("urh-enocean.complex", SampleFormat::CF32, 49_100),
        ("urh-homematic.complex32s", SampleFormat::CS16, 117_396),
        ("urh-steckdose_anlernen.complex", SampleFormat::CF32, 63_181),
        ("urh-ook_overshoot.complex16s", SampleFormat::CS8, 311_736),
        ("urh-two_participants-cut.complex16s", SampleFormat::CS8, 450_000),
        ("GPS_L1_recording_10ms_4MHz_cf32.iq", SampleFormat::CF32, 40_000),
        ("g092_868M_2048k_STEREO.wav", SampleFormat::CF32, 65_536),
    ] {
        let Some(contents) = shared(name).map(read) else { continue };
        assert_eq!((contents.warns(&[]).info.format, contents.samples.len()), (format, samples), "{name}");
        let tuning = if name.ends_with("wav") { (Some(2.048e6), Some(868e6)) } else { (None, None) };
        assert_eq!((contents.info.rate_hz, contents.info.center_hz), tuning, "{name}");
    }
    if let Some(logo) = shared("sigmf_logo.sigmf-meta") {
        assert_refused(Capture::open(&logo, &Stated::default()), "real-valued");
        let stated = Stated { format: Some(SampleFormat::CS16), ..Stated::default() };
        assert_eq!(try_read(&logo, &stated, 4096).unwrap().warns(&[]).samples.len(), 288_000);
    }
}
