//! NumPy's `.npz`: a zip archive with the arrays `h`, `spacing_hz`, `interval_s` and `absolute`.

use std::io::{Cursor, Write};
use std::ops::RangeInclusive;

use wptd_control::{Complex64, Response};
use zip::result::{ZipError, ZipResult};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::{ChannelFile, Labels, MAX_GAINS, flaw, invalid, listed};
use crate::error::{Error, Result};
use crate::formats::npy::{self, NpyHeader};
use crate::text::printable;

const KEYS: [&str; 4] = ["h", "spacing_hz", "interval_s", "absolute"];
const INTERVALS_S: RangeInclusive<f64> = 1e-9..=1e12;

type Archive<'a> = ZipArchive<Cursor<&'a [u8]>>;

pub(super) fn parse(bytes: &[u8]) -> Result<ChannelFile> {
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(unreadable)?;
    let names = archive.file_names().collect::<ZipResult<Vec<_>>>().map_err(unreadable)?;
    let keys: Vec<String> = names.iter().map(|name| name.trim_end_matches(".npy").to_owned()).collect();
    let missing = |key: &str| {
        if keys.iter().any(|key| key == "[Content_Types].xml" || key == "mimetype") {
            return invalid("this is a spreadsheet's own format; save the sheet as CSV");
        }
        let held = if keys.is_empty() { "nothing".into() } else { listed(&keys) };
        invalid(format!(
            "the array {key} is missing, and the archive holds {held}; \
             write numpy.savez(file, h=h, spacing_hz=..., interval_s=...)"
        ))
    };
    // As in NumPy, the last of two arrays with one name counts.
    let place = |key: &str| keys.iter().rposition(|held| held == key);
    let h = place("h").ok_or_else(|| missing("h"))?;
    let mut scalar = |key: &str| {
        place(key).map(|index| read_scalar(&mut archive, index).map_err(|error| error.at(key))).transpose()
    };
    let (spacing_hz, interval_s, absolute) =
        (scalar("spacing_hz")?, scalar("interval_s")?, scalar("absolute")?);
    let (shape, gains) = read_gains(&mut archive, h).map_err(|error| error.at("h"))?;
    let [snapshots, devices, antennas, subchannels] = shape;

    let spacing_hz = spacing_hz.ok_or_else(|| missing("spacing_hz"))?;
    if !(1e-3..=1e12).contains(&spacing_hz) {
        return Err(invalid(format!("spacing_hz is {spacing_hz:?}; give the subchannels' spacing in hertz")));
    }
    let interval_s = interval_s.or((snapshots == 1).then_some(0.0)).ok_or_else(|| missing("interval_s"))?;
    if snapshots > 1 && !INTERVALS_S.contains(&interval_s) {
        let remedy = "give the seconds from one snapshot to the next";
        return Err(invalid(format!(
            "interval_s is {interval_s:?}, and h has {snapshots} snapshots; {remedy}"
        )));
    }
    if let Some(value) = absolute.filter(|&value| value != 0.0 && value != 1.0) {
        return Err(invalid(format!("absolute is {value:?}; write True or False")));
    }
    let others: Vec<&String> = keys.iter().filter(|key| !KEYS.contains(&key.as_str())).collect();
    let half_band_hz = subchannels as f64 * spacing_hz / 2.0;
    Ok(ChannelFile {
        snapshots,
        devices,
        antennas,
        labels: Labels::Order,
        frequencies_hz: (0..subchannels)
            .map(|index| (index as f64 + 0.5) * spacing_hz - half_band_hz)
            .collect(),
        band_hz: [-half_band_hz, half_band_hz],
        centred: true,
        interval_s: if snapshots > 1 { interval_s } else { 0.0 },
        absolute: absolute == Some(1.0),
        gains,
        unused: if others.is_empty() { Vec::new() } else { vec![format!("the arrays {}", listed(&others))] },
    })
}

fn read_scalar(archive: &mut Archive, index: usize) -> Result<f64> {
    let mut entry = archive.by_index(index).map_err(unreadable)?;
    let header = NpyHeader::read(&mut entry)?;
    if header.count() != 1 {
        return Err(invalid(format!("its shape is {}; give one number", header.shown_shape())));
    }
    match header.read_items(entry)?[0] {
        Complex64 { re, im: 0.0 } => Ok(re),
        _ => Err(invalid("it is complex; give a real number")),
    }
}

fn read_gains(archive: &mut Archive, index: usize) -> Result<([usize; 4], Vec<Complex64>)> {
    let mut entry = archive.by_index(index).map_err(unreadable)?;
    let header = NpyHeader::read(&mut entry)?;
    let wrong_shape = |problem: &str| invalid(format!("its shape is {}, {problem}", header.shown_shape()));
    let Ok(shape) = <[usize; 4]>::try_from(header.shape.as_slice()) else {
        return Err(wrong_shape(
            "but it needs the four axes [time, device, antenna, subchannel]; give an absent axis the length 1",
        ));
    };
    if shape.contains(&0) {
        return Err(wrong_shape("so it is empty; give each axis at least the length 1"));
    }
    if header.count() > MAX_GAINS {
        return Err(wrong_shape(&format!(
            "which is over the limit of {MAX_GAINS} gains; keep fewer snapshots"
        )));
    }
    let gains = header.read_items(entry)?;
    if let Some((at, problem)) = gains.iter().enumerate().find_map(|(at, &gain)| Some((at, flaw(gain)?))) {
        let place: [usize; 4] =
            std::array::from_fn(|axis| at / shape[axis + 1..].iter().product::<usize>() % shape[axis]);
        return Err(invalid(format!("the gain at {place:?} {problem}")));
    }
    Ok((shape, gains))
}

fn unreadable(error: ZipError) -> Error {
    let cause = printable(&error.to_string());
    invalid(format!(
        "the archive is damaged, cut short or not NumPy's ({cause}); copy or save the file again"
    ))
}

/// An `.npz` file of absolute gains, from every device's response in each snapshot.
pub fn to_npz(
    snapshots: &[Vec<Response>],
    center_hz: f64,
    spacing_hz: f64,
    interval_s: f64,
) -> Result<Vec<u8>> {
    let unfit = |problem: &str| Error::Runtime(format!("cannot make a channel file: {problem}"));
    let responses = || snapshots.iter().flatten();
    let size = |response: &Response| (response.antennas(), response.subchannels());
    let (antennas, subchannels) = responses().next().map(size).unwrap_or_default();
    let devices = snapshots.first().map_or(0, Vec::len);
    if snapshots.iter().any(|snapshot| snapshot.len() != devices)
        || responses().any(|response| size(response) != (antennas, subchannels))
    {
        return Err(unfit("the snapshots differ in their devices, antennas or subchannels"));
    }
    let shape = [snapshots.len(), devices, antennas, subchannels];
    if !(1..=MAX_GAINS).contains(&shape.iter().product()) {
        return Err(unfit(&format!("one holds 1 to {MAX_GAINS} gains, and these have the shape {shape:?}")));
    }
    if snapshots.len() > 1 && !INTERVALS_S.contains(&interval_s) {
        return Err(unfit(&format!("snapshots cannot be {interval_s} s apart")));
    }
    let gains = responses().flat_map(|response| {
        (0..antennas * subchannels).map(move |index| response.at(index % subchannels)[index / subchannels])
    });
    let scalar = |value: f64| npy::encode("<f8", &[], value.to_le_bytes());
    let arrays = [
        (
            "h",
            npy::encode("<c16", &shape, gains.flat_map(|gain| [gain.re, gain.im]).flat_map(f64::to_le_bytes)),
        ),
        ("spacing_hz", scalar(spacing_hz)),
        ("center_hz", scalar(center_hz)),
        ("interval_s", scalar(interval_s)),
        ("absolute", npy::encode("|b1", &[], [1])),
    ];
    zip_up(&arrays).map_err(|error| unfit(&error.to_string()))
}

fn zip_up(arrays: &[(&str, Vec<u8>)]) -> ZipResult<Vec<u8>> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
    for (key, bytes) in arrays {
        archive.start_file(format!("{key}.npy"), options)?;
        archive.write_all(bytes)?;
    }
    Ok(archive.finish()?.into_inner())
}
