//! Tells a file's kind from its first bytes.
//!
//! Raw samples may start with any bytes. So a signature is taken at its full length, with the fields after it
//! that have few valid values.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signature {
    Npy,
    Pickle,
    Hdf5,
    /// Up to version 7.
    Matlab,
    /// Version 7.3, which is HDF5 inside.
    MatlabHdf5,
    Octave,
    Zip,
    Tar,
    /// An archive of the named kind.
    Archive(&'static str),
    /// One file, compressed by the named program.
    Compressed(&'static str),
    GitLfs,
    GitAnnex,
    WebPage,
    Excel,
    Parquet,
    /// Sound of the named kind, other than WAV.
    Audio(&'static str),
    /// What the named instrument or program stores samples in.
    Recording(&'static str),
    /// A file that holds no measurement.
    Other(&'static str),
}

use Signature::*;

const PREFIXES: &[(&[u8], Signature)] = &[
    (b"\x93NUMPY", Npy),
    (b"cnumpy.", Pickle),
    (b"\x89HDF\r\n", Hdf5),
    (b"MATLAB 5.0", Matlab),
    (b"MATLAB 7.3", MatlabHdf5),
    (b"Octave-1-", Octave),
    (b"# Created by Octave", Octave),
    (b"PK\x03\x04", Zip),
    (b"PK\x05\x06", Zip),
    (b"7z\xbc\xaf\x27\x1c", Archive("7-Zip")),
    (b"Rar!\x1a\x07", Archive("RAR")),
    (b"\xfd7zXZ\0", Compressed("xz")),
    (b"\x28\xb5\x2f\xfd", Compressed("zstd")),
    (b"\x04\x22\x4d\x18", Compressed("lz4")),
    (b"version https://git-lfs", GitLfs),
    (b"/annex/objects/", GitAnnex),
    (b"\xd0\xcf\x11\xe0", Excel),
    (b"PAR1", Parquet),
    (b"fLaC", Audio("FLAC")),
    (b"OggS\0", Audio("Ogg")),
    (b"ID3\x03\0", Audio("MP3")),
    (b"ID3\x04\0", Audio("MP3")),
    (b"caff\0\x01", Audio("CAF")),
    (b".snd\0\0", Audio("Sun AU")),
    (b"riff\x2e\x91\xcf\x11", Audio("Wave64")),
    (b"ZIQ_", Recording("SatDump ZIQ")),
    (b"ZIQ2", Recording("SatDump ZIQ")),
    (b"BLUEIEEE", Recording("Midas BLUE")),
    (b"BLUEEEEI", Recording("Midas BLUE")),
    (b"{TYPE:", Recording("Rohde & Schwarz waveform")),
    (b"RSASIQHT", Recording("Tektronix SIQ")),
    (b"TDSm", Recording("LabVIEW TDMS")),
    (b"CDF\x01\0", Recording("NetCDF")),
    (b"CDF\x02\0", Recording("NetCDF")),
    (b"ARROW1", Recording("Arrow")),
    (b"\xd4\xc3\xb2\xa1", Other("a packet capture (pcap)")),
    (b"\x4d\x3c\xb2\xa1", Other("a packet capture (pcap)")),
    (b"\x89PNG\r\n", Other("a PNG picture")),
    (b"GIF89a", Other("a GIF picture")),
    (b"%PDF-", Other("a PDF document")),
    (b"\x7fELF\x02\x01", Other("a program")),
    (b"SQLite format 3", Other("an SQLite database")),
    (b"\0\x05\x16\x07\0\x02", Other("the attributes that macOS keeps beside the real file")),
];

impl Signature {
    /// `head` is a file's first 512 bytes or more.
    pub fn of(head: &[u8]) -> Option<Signature> {
        let has = |offset: usize, mark: &[u8]| head.get(offset..).is_some_and(|rest| rest.starts_with(mark));
        let starts_page = |tag: &[u8]| {
            head.trim_ascii_start().get(..tag.len()).is_some_and(|start| start.eq_ignore_ascii_case(tag))
        };
        Some(match head {
            // A tar file starts with a name, which may be anything.
            _ if has(257, b"ustar") => Tar,
            [0x1f, 0x8b, 8] | [0x1f, 0x8b, 8, 0..0x20, ..] => Compressed("gzip"),
            [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', b'Y', ..] => Compressed("bzip2"),
            [0x80, 4 | 5, 0x95, _, _, _, _, 0, 0, 0, 0, ..] | [0x80, 2 | 3, b'}' | b']', b'q', 0, ..] => {
                Pickle
            }
            [0x80, 2 | 3, ..] if has(2, b"cnumpy") || has(2, b"cpandas") => Pickle,
            [0xff, 0xd8, 0xff, ..] if has(6, b"JFIF") || has(6, b"Exif") => Other("a JPEG picture"),
            [b'\n', b'\r', b'\r', b'\n', ..] if has(8, b"\x4d\x3c\x2b\x1a") => {
                Other("a packet capture (pcapng)")
            }
            [b'F', b'O', b'R', b'M', ..] if has(8, b"AIF") => Audio("AIFF"),
            [0, 0, 0, _, b'f', b't', b'y', b'p', ..] => Audio("MP4"),
            _ if starts_page(b"<!doctype html") || starts_page(b"<html") => WebPage,
            _ if is_matlab_4(head) => Matlab,
            _ => PREFIXES.iter().find(|(prefix, _)| head.starts_with(prefix))?.1,
        })
    }

    /// What the file is, to follow "this is".
    pub fn name(self) -> String {
        match self {
            Npy => "a bare .npy array".into(),
            Pickle => "a Python pickle, which wptd never loads".into(),
            Hdf5 => "an HDF5 file".into(),
            Matlab => "a MATLAB file (MAT)".into(),
            MatlabHdf5 => "a MATLAB file (MAT 7.3, which is HDF5)".into(),
            Octave => "an Octave data file".into(),
            Zip => "a zip archive".into(),
            Tar => "a tar archive".into(),
            Archive(kind) => format!("a {kind} archive"),
            Compressed(program) => format!("a file compressed with {program}"),
            GitLfs => "a Git LFS pointer, not the data".into(),
            GitAnnex => "a git-annex pointer, not the data".into(),
            WebPage => "a web page (HTML), not the data".into(),
            Excel => "an Excel workbook".into(),
            Parquet => "a Parquet table".into(),
            Audio(kind) => format!("a sound file ({kind})"),
            Recording(kind) => format!("a {kind} file"),
            Other(name) => name.into(),
        }
    }

    /// How to get at the data, if the file only wraps it or stands in for it.
    pub fn unwrapping(self) -> Option<&'static str> {
        match self {
            Zip | Tar | Archive(_) | Compressed(_) => Some("unpack it first"),
            GitLfs => Some("run `git lfs pull`"),
            GitAnnex => Some("run `git annex get`"),
            WebPage => Some("download the raw file, not the page that shows it"),
            _ => None,
        }
    }
}

/// Version 4 has no mark. It starts with a matrix's type, rows, columns, complex flag and name.
fn is_matlab_4(head: &[u8]) -> bool {
    let Some((fields, rest)) = head.split_first_chunk::<20>() else { return false };
    let field = |index: usize| u32::from_le_bytes(fields.as_chunks().0[index]) as usize;
    matches!((field(0), field(1), field(2), field(3)), (0 | 10 | 20 | 30 | 40 | 50, 1.., 1.., 0 | 1))
        && matches!(rest.get(..field(4)), Some([first, others @ .., 0])
            if first.is_ascii_alphabetic() && others.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_'))
}
