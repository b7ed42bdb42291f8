//! Touchstone files of S-parameters, versions 1.1 to 2.1.

use std::path::Path;

use wptd_control::Complex64;

use super::text::{Numbers, from_decibels, hertz_in};
use super::{ChannelFile, Labels, MAX_GAINS, flaw, invalid};
use crate::error::Result;
use crate::text::excerpt;

const MAX_PORTS: usize = 1000;
/// A frequency and four noise parameters.
const NOISE_NUMBERS: usize = 5;

/// Whether the name or the first line says that this is a Touchstone file.
pub(super) fn is_touchstone(name: &Path, text: &str) -> bool {
    let is_opening = |line: &str| {
        let is_options = |words: &str| !words.is_empty() && OptionLine::parse(words).is_ok();
        line.to_lowercase().starts_with("[version]") || line.strip_prefix('#').is_some_and(is_options)
    };
    ports_in_name(name).is_some()
        || name.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("ts"))
        || lines(text).next().is_some_and(|(_, line)| is_opening(line))
}

pub(super) fn parse(name: &Path, text: &str) -> Result<ChannelFile> {
    let mut parser = Parser { ports: ports_in_name(name), ..Parser::default() };
    for (number, line) in lines(text) {
        parser.line(line).map_err(|error| error.at(format_args!("line {number}")))?;
    }
    parser.finish()
}

/// The N of `.sNp`. Files of other parameters are named after those.
fn ports_in_name(name: &Path) -> Option<usize> {
    let extension = name.extension()?.to_str()?.to_lowercase();
    extension.strip_prefix(['s', 'y', 'z', 'g', 'h'])?.strip_suffix('p')?.parse().ok()
}

/// Every line that has more than a comment, with its number.
fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let lines = text.lines().map(|line| line.split('!').next().unwrap_or_default().trim());
    (1..).zip(lines).filter(|(_, line)| !line.is_empty())
}

/// The option line.
#[derive(Clone, Copy, PartialEq)]
struct OptionLine {
    unit_hz: f64,
    form: Form,
}

#[derive(Clone, Copy, PartialEq)]
enum Form {
    RealImaginary,
    MagnitudeAngle,
    DecibelAngle,
}

impl OptionLine {
    fn parse(words: &str) -> Result<OptionLine> {
        let mut options = OptionLine { unit_hz: 1e9, form: Form::MagnitudeAngle };
        let mut is_resistance = false;
        for written in words.split_whitespace() {
            match written.to_lowercase().as_str() {
                "ri" => options.form = Form::RealImaginary,
                "ma" => options.form = Form::MagnitudeAngle,
                "db" => options.form = Form::DecibelAngle,
                "s" => {}
                "r" => is_resistance = true,
                "y" | "z" | "g" | "h" => {
                    return Err(invalid(format!(
                        "these are {written}-parameters; save them as S-parameters"
                    )));
                }
                // S-parameters relate power waves, so no gain depends on the reference resistances.
                word if is_resistance
                    && word.starts_with(|c: char| c.is_ascii_digit() || "+(".contains(c)) => {}
                word => {
                    options.unit_hz = hertz_in(word).ok_or_else(|| {
                        let word = excerpt(written);
                        invalid(format!("\"{word}\" is no option; write the line as in \"# MHz S RI R 50\""))
                    })?;
                }
            }
        }
        Ok(options)
    }

    fn gain(self, first: f64, second: f64) -> Complex64 {
        match self.form {
            Form::RealImaginary => Complex64::new(first, second),
            Form::MagnitudeAngle => Complex64::from_polar(first, second.to_radians()),
            Form::DecibelAngle => from_decibels(first, second.to_radians()),
        }
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Section {
    #[default]
    Header,
    Information,
    Network,
    Noise,
    End,
}

/// Which entries of the matrix are written, row by row.
#[derive(Clone, Copy, Default, PartialEq)]
enum Matrix {
    #[default]
    Full,
    Lower,
    Upper,
}

#[derive(Default)]
struct Parser {
    is_version_2: bool,
    section: Section,
    options: Option<OptionLine>,
    ports: Option<usize>,
    matrix: Matrix,
    /// Whether a two-port file has S12 before S21, as larger ones do. Version 1 has S21 first.
    has_two_port_rows: bool,
    /// Whether `[Reference]` was the last keyword. Its values may run on over several lines.
    is_in_reference: bool,
    stated_frequencies: Option<usize>,
    numbers: Numbers,
    /// The numbers so far of a frequency whose lines have not all been read.
    record: Vec<f64>,
    frequencies_hz: Vec<f64>,
    /// By frequency, and then as written.
    entries: Vec<Complex64>,
    has_noise: bool,
    repeats: usize,
}

impl Parser {
    fn line(&mut self, line: &str) -> Result<()> {
        let keyword = line.strip_prefix('[').and_then(|rest| rest.split_once(']'));
        let keyword = keyword.map(|(name, value)| (name.trim().to_lowercase(), value.trim().to_lowercase()));
        match (self.section, keyword, line.strip_prefix('#')) {
            (Section::End, ..) => {
                return Err(invalid("the file goes on after [End]; keep one network in a file"));
            }
            (Section::Information, Some((name, _)), _) if name == "end information" => {
                self.section = Section::Header
            }
            (Section::Information, ..) => {}
            (_, Some((name, value)), _) => self.keyword(&name, &value)?,
            (_, None, Some(words)) => {
                let options = OptionLine::parse(words)?;
                if *self.options.get_or_insert(options) != options {
                    return Err(invalid("this option line contradicts the first; keep the right one"));
                }
            }
            (Section::Header, ..) if self.is_in_reference => {}
            _ => self.data(line)?,
        }
        Ok(())
    }

    fn keyword(&mut self, name: &str, value: &str) -> Result<()> {
        let wrong = |wanted: &str| invalid(format!("[{name}] is \"{}\"; write {wanted}", excerpt(value)));
        let count = || value.parse::<usize>().map_err(|_| wrong("a whole number"));
        self.is_in_reference = name == "reference";
        match (name, value) {
            ("noise data", _) => self.section = Section::Noise,
            ("end", _) => self.section = Section::End,
            _ if self.section != Section::Header => {
                return Err(invalid(format!(
                    "[{}] stands among the data; move it above them",
                    excerpt(name)
                )));
            }
            ("version", _) if value.starts_with(['1', '2']) => self.is_version_2 = value.starts_with('2'),
            ("version", _) => return Err(wrong("2.0 or 2.1")),
            ("number of ports", _) => self.ports = Some(count()?),
            ("number of frequencies", _) => self.stated_frequencies = Some(count()?),
            ("two-port data order", "12_21" | "21_12") => self.has_two_port_rows = value == "12_21",
            ("two-port data order", _) => return Err(wrong("12_21 or 21_12")),
            ("matrix format", "full") => self.matrix = Matrix::Full,
            ("matrix format", "lower") => self.matrix = Matrix::Lower,
            ("matrix format", "upper") => self.matrix = Matrix::Upper,
            ("matrix format", _) => return Err(wrong("Full, Lower or Upper")),
            ("reference" | "number of noise frequencies", _) => {}
            ("begin information", _) => self.section = Section::Information,
            ("network data", _) => self.section = Section::Network,
            _ => {
                let remedy = "save a full matrix of single-ended S-parameters";
                return Err(invalid(format!("wptd does not read files with [{}]; {remedy}", excerpt(name))));
            }
        }
        Ok(())
    }

    fn ports(&self) -> Result<usize> {
        match self.ports {
            Some(ports @ 2..=MAX_PORTS) => Ok(ports),
            Some(ports) => Err(invalid(format!(
                "the number of ports is {ports}; a channel takes 2 to {MAX_PORTS}, for its antennas and its devices"
            ))),
            None => {
                Err(invalid("nothing states the number of ports; name the file after it, as in room.s2p"))
            }
        }
    }

    fn entries_per_frequency(&self, ports: usize) -> usize {
        if self.matrix == Matrix::Full { ports * ports } else { ports * (ports + 1) / 2 }
    }

    fn data(&mut self, line: &str) -> Result<()> {
        let Some(options) = self.options else {
            let remedy = "put one such as \"# MHz S RI R 50\" first, and ! before a comment";
            return Err(invalid(format!("\"{}\" comes before any option line; {remedy}", excerpt(line))));
        };
        let (ports, before) = (self.ports()?, self.record.len());
        let length = 1 + 2 * self.entries_per_frequency(ports);
        for word in line.split_whitespace().take(length + 1) {
            let is_frequency = self.record.is_empty();
            self.record.push(if is_frequency {
                self.numbers.parse_finite(word)?
            } else {
                self.numbers.parse(word)?
            });
        }
        let (hz, count) = (self.record[0] * options.unit_hz, self.record.len());
        // In version 1, only a frequency that does not rise marks the start of the noise data.
        let starts_noise = ports == 2 && self.frequencies_hz.last().is_some_and(|&last_hz| hz <= last_hz);
        if before == 0 && count == NOISE_NUMBERS && (starts_noise || self.section == Section::Noise) {
            (self.section, self.has_noise) = (Section::Noise, true);
            self.record.clear();
            return Ok(());
        }
        if self.section == Section::Noise {
            return Err(invalid("this follows the noise data, but is none; keep one network in a file"));
        }
        self.section = Section::Network;
        // Each frequency starts a line, and version 1 breaks lines only between pairs.
        if count > length || (!self.is_version_2 && count.is_multiple_of(2)) {
            return Err(invalid(format!(
                "the numbers do not fit {ports} ports, which take a frequency and {} pairs; \
                 correct the number of ports in the file's name or header, or look for a missing number",
                length / 2
            )));
        }
        if count == length { self.end_record(options, hz, ports) } else { Ok(()) }
    }

    fn end_record(&mut self, options: OptionLine, hz: f64, ports: usize) -> Result<()> {
        let record = std::mem::take(&mut self.record);
        match self.frequencies_hz.last() {
            // Two segments of a sweep share the frequency at which they meet.
            Some(&last_hz) if hz == last_hz => {
                self.repeats += 1;
                return Ok(());
            }
            Some(&last_hz) if hz < last_hz => {
                return Err(invalid(format!(
                    "the frequency falls from {last_hz} Hz to {hz} Hz; sort the sweep"
                )));
            }
            _ if (self.frequencies_hz.len() + 1) * ports * ports > MAX_GAINS => {
                return Err(invalid(format!(
                    "the file is over the limit of {MAX_GAINS} gains; keep fewer frequencies"
                )));
            }
            _ => self.frequencies_hz.push(hz),
        }
        for (pair, (row, column)) in record[1..].chunks_exact(2).zip(self.places(ports)) {
            let gain = options.gain(pair[0], pair[1]);
            if let Some(problem) = flaw(gain) {
                return Err(invalid(format!("S({},{}) at {hz} Hz {problem}", row + 1, column + 1)));
            }
            self.entries.push(gain);
        }
        Ok(())
    }

    /// The row and the column of each entry of one frequency, as they are written.
    fn places(&self, ports: usize) -> impl Iterator<Item = (usize, usize)> + use<> {
        let (matrix, by_columns) = (self.matrix, ports == 2 && !self.has_two_port_rows);
        let places = (0..ports).flat_map(move |row| {
            let columns = match matrix {
                Matrix::Full => 0..ports,
                Matrix::Lower => 0..row + 1,
                Matrix::Upper => row..ports,
            };
            columns.map(move |column| (row, column))
        });
        places.map(move |(row, column)| if by_columns { (column, row) } else { (row, column) })
    }

    fn finish(self) -> Result<ChannelFile> {
        let count = self.frequencies_hz.len();
        if !self.record.is_empty() {
            return Err(invalid(
                "the file ends in the middle of a frequency's numbers; copy or save it again",
            ));
        }
        if self.section == Section::Information {
            return Err(invalid("[Begin Information] never ends; put [End Information] before the data"));
        }
        if count == 0 {
            return Err(invalid("the file holds no network data; save the sweep again"));
        }
        if let Some(stated) = self.stated_frequencies.filter(|&stated| stated != count + self.repeats) {
            let held = count + self.repeats;
            let problem = format!("[Number of Frequencies] is {stated}, but the file holds {held}");
            return Err(invalid(format!("{problem}; copy or save it again")));
        }
        let ports = self.ports()?;
        let mut gains = vec![Complex64::ZERO; ports * ports * count];
        for (index, entries) in self.entries.chunks(self.entries_per_frequency(ports)).enumerate() {
            for (&gain, (row, column)) in entries.iter().zip(self.places(ports)) {
                gains[(row * ports + column) * count + index] = gain;
                if self.matrix != Matrix::Full {
                    gains[(column * ports + row) * count + index] = gain;
                }
            }
        }
        let noise = self.has_noise.then(|| "the noise data".into());
        let repeats = (self.repeats > 0).then(|| format!("the repeats of a frequency ({})", self.repeats));
        Ok(ChannelFile {
            snapshots: 1,
            devices: ports,
            antennas: ports,
            labels: Labels::Ports,
            band_hz: [self.frequencies_hz[0], self.frequencies_hz[count - 1]],
            frequencies_hz: self.frequencies_hz,
            centred: false,
            interval_s: 0.0,
            absolute: true,
            gains,
            unused: noise.into_iter().chain(repeats).collect(),
        })
    }
}
