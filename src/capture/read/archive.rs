//! SigMF archives: a tar file, plain or gzipped, read in place.

use std::cell::{Cell, OnceCell};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use flate2::read::MultiGzDecoder;

use super::dataset::Dataset;
use super::sigmf::Metadata;
use super::source::{ByteSource, unreadable};
use super::{foreign, locate};
use crate::error::{Error, Result};
use crate::formats::listed;
use crate::text;

const MAX_MEMBERS: usize = 4096;
/// The tar library holds a member's long name and extended header in memory.
const MAX_HEADER_BYTES: u64 = 1 << 20;
const MAX_NAME_BYTES: usize = 4096;
/// All but the samples may unpack to this much, and to `MAX_EXPANSION` times its packed size on top.
/// Metadata packs some 30 to 1, and gzip at most 1,032 to 1.
const FREE_BYTES: u64 = 64 << 20;
const MAX_EXPANSION: u64 = 200;
/// How much is unpacked between two looks at that limit.
const SKIP_STEP_BYTES: u64 = 1 << 20;

struct TarMember {
    path: PathBuf,
    offset: u64,
    bytes: u64,
}

impl TarMember {
    fn is(&self, extension: &str) -> bool {
        self.path.extension().is_some_and(|own| own.eq_ignore_ascii_case(extension))
    }

    fn name(&self) -> String {
        self.path.to_string_lossy().into()
    }
}

#[derive(Default)]
struct Listing {
    members: Vec<TarMember>,
    /// The first recording's.
    metadata: Option<(PathBuf, Result<Metadata>)>,
}

pub(super) fn open(path: &Path) -> Result<Dataset> {
    let (mut listing, budget) = (Listing::default(), Budget::default());
    let outcome = listing.read(unpacked(path, budget.packed.clone())?, &budget);
    let limit = budget.passed.get();
    let damage = outcome.err().filter(|_| limit.is_none()).map(|error| text::excerpt(&error.to_string()));
    let data = listing.data().map(|member| member.offset);
    let Listing { members, metadata } = listing;
    let (meta, metadata) = metadata.unzip();
    let data = members.iter().find(|member| Some(member.offset) == data);
    if let Some(limit) = limit.filter(|_| data.is_none() || !budget.has_metadata.get()) {
        return Err(Error::Input(format!("the archive {limit}; unpack it, and give the recording")));
    }
    let inside = |error: Error| error.at(text::excerpt(&meta.clone().unwrap_or_default().to_string_lossy()));
    let metadata = metadata.transpose().map_err(inside)?;
    metadata.as_ref().map(Metadata::dataset_name).transpose().map_err(inside)?;
    let Some(data) = data else {
        let names: Vec<String> = members.iter().map(TarMember::name).collect();
        let error = Error::Input(match damage {
            Some(damage) => format!("this is no SigMF archive, or a damaged one ({damage}); copy it again"),
            None if names.is_empty() => "the archive is empty; copy it again".into(),
            None => format!(
                "the archive holds no SigMF samples, only {}; unpack it, and give the capture",
                listed(&names)
            ),
        });
        return Err(metadata.map_or(error.clone(), |metadata| metadata.with_faults(error)));
    };
    let mut source = unpacked(path, Arc::default())?;
    source.skip(data.offset).map_err(unreadable)?;
    source.limit(data.bytes);
    let cut = source.remaining() != Some(data.bytes);
    if source.is_file() && !metadata.as_ref().is_some_and(Metadata::skips_header) {
        let head = source.peek(foreign::HEAD_BYTES).map_err(unreadable)?;
        foreign::refuse(head).map_err(|error| error.at(text::excerpt(&data.name())))?;
    }
    let mut dataset = match metadata {
        Some(metadata) => metadata.describe(source),
        None => locate::without_metadata(source),
    };
    if let Some(damage) = damage.or(cut.then(|| "it is cut short".into())) {
        dataset.warnings.push(format!("the archive is damaged ({damage}); what comes before that is used"));
    }
    dataset
        .warnings
        .extend(limit.map(|limit| format!("the archive {limit}, so its later files are not looked at")));
    name_unused(&members, data, meta.as_deref(), &mut dataset);
    Ok(dataset)
}

fn name_unused(members: &[TarMember], data: &TarMember, meta: Option<&Path>, dataset: &mut Dataset) {
    let count = |extension| members.iter().filter(|member| member.is(extension)).count();
    let recordings = count("sigmf-meta").max(count("sigmf-data"));
    let unused = members.iter().filter(|member| member.offset != data.offset && Some(&*member.path) != meta);
    let unused = listed(&unused.map(TarMember::name).collect::<Vec<_>>());
    if recordings > 1 {
        let first = text::excerpt(&data.name());
        dataset.warnings.push(format!(
            "the archive holds {recordings} recordings and only {first} is read; unpack it for {unused}"
        ));
    } else if !unused.is_empty() {
        dataset.notes.push(format!("the archive's other files are not used: {unused}"));
    }
}

/// The tar file. `packed` counts the bytes that gzip has taken in.
fn unpacked(path: &Path, packed: Arc<AtomicU64>) -> Result<ByteSource> {
    if !path.is_file() {
        return Err(Error::Input("an archive must be an ordinary file, not a pipe".into()));
    }
    let mut source = ByteSource::open(path).map_err(unreadable)?;
    let gzipped = source.peek(2).map_err(unreadable)? == [0x1f, 0x8b];
    Ok(if gzipped { ByteSource::filter(MultiGzDecoder::new(Counted { source, packed })) } else { source })
}

struct Counted {
    source: ByteSource,
    packed: Arc<AtomicU64>,
}

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.source.read(buffer).inspect(|&count| _ = self.packed.fetch_add(count as u64, Relaxed))
    }
}

impl Listing {
    /// Lists the files, up to any damage or limit.
    fn read(&mut self, source: ByteSource, budget: &Budget) -> io::Result<()> {
        budget.header_bytes.set(MAX_HEADER_BYTES);
        let mut archive = tar::Archive::new(LimitedReader { source, budget });
        // Archives that were joined with `cat` have an end mark between them.
        archive.set_ignore_zeros(true);
        let mut has_samples = false;
        for (index, entry) in archive.entries_with_seek()?.enumerate() {
            let entry = entry?;
            budget.is_in_samples.set(false);
            let path = entry.path()?.into_owned();
            if index == MAX_MEMBERS {
                return Err(budget.pass(format!("is over the limit of {MAX_MEMBERS} files and folders")));
            }
            if path.as_os_str().len() > MAX_NAME_BYTES {
                return Err(budget.pass(format!("has a name over the limit of {MAX_NAME_BYTES} bytes")));
            }
            // macOS adds a "._" file of attributes beside each real one.
            let attributes = path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"._"));
            if entry.header().entry_type().is_file() && !attributes {
                let member = TarMember { path, offset: entry.raw_file_position(), bytes: entry.size() };
                if member.is("sigmf-meta") && self.metadata.is_none() {
                    budget.header_bytes.set(u64::MAX);
                    let metadata = Metadata::read(entry);
                    let is_refused = metadata.is_err();
                    budget.has_metadata.set(budget.passed.get().is_none());
                    self.metadata = Some((member.path.clone(), metadata));
                    if is_refused || !budget.has_metadata.get() {
                        break;
                    }
                }
                // Silence packs as tightly as anything, so the samples that will be read have no such limit.
                budget.is_in_samples.set(!has_samples && member.is("sigmf-data"));
                has_samples |= member.is("sigmf-data");
                self.members.push(member);
            }
            budget.header_bytes.set(MAX_HEADER_BYTES);
        }
        Ok(())
    }

    /// The member that holds the first recording's samples.
    fn data(&self) -> Option<&TarMember> {
        let mut datasets = self.members.iter().filter(|member| member.is("sigmf-data"));
        let Some((meta, metadata)) = &self.metadata else { return datasets.next() };
        let named = metadata.as_ref().ok()?.dataset_name().ok()?.map(|name| meta.with_file_name(name));
        let stem = meta.with_extension("");
        let named = self.members.iter().find(|member| Some(&member.path) == named.as_ref());
        named.or_else(|| datasets.find(|member| member.path.with_extension("") == stem))
    }
}

/// What listing an archive may still cost.
#[derive(Default)]
struct Budget {
    /// What may still be read before the next member.
    header_bytes: Cell<u64>,
    packed: Arc<AtomicU64>,
    /// The packed and the unpacked bytes of all but the samples.
    spent: Cell<(u64, u64)>,
    is_in_samples: Cell<bool>,
    /// Whether the metadata was read before any limit was passed.
    has_metadata: Cell<bool>,
    /// The limit that was passed, to follow "the archive".
    passed: OnceCell<String>,
}

impl Budget {
    fn pass(&self, limit: String) -> io::Error {
        self.passed.get_or_init(|| limit);
        io::Error::other("a limit is passed")
    }

    /// Accounts for bytes that have just been unpacked.
    fn spend(&self, bytes: u64) -> io::Result<()> {
        let (packed, unpacked) = self.spent.get();
        let (packed, unpacked) = (packed + self.packed.swap(0, Relaxed), unpacked + bytes);
        if self.is_in_samples.get() {
            return Ok(());
        }
        self.spent.set((packed, unpacked));
        if unpacked > FREE_BYTES + MAX_EXPANSION * packed {
            return Err(self.pass(format!("unpacks to over the limit of {MAX_EXPANSION} times its size")));
        }
        Ok(())
    }
}

/// A source that seeks forwards, and gives out no more bytes than its budget allows.
struct LimitedReader<'a> {
    source: ByteSource,
    budget: &'a Budget,
}

impl Read for LimitedReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        let Some(left) = self.budget.header_bytes.get().checked_sub(count as u64) else {
            return Err(self
                .budget
                .pass(format!("has a header over the limit of {} MiB", MAX_HEADER_BYTES >> 20)));
        };
        self.budget.header_bytes.set(left);
        if !self.source.is_file() {
            self.budget.spend(count as u64)?;
        }
        Ok(count)
    }
}

impl Seek for LimitedReader<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let SeekFrom::Current(ahead @ 0..) = to else { return Err(io::ErrorKind::Unsupported.into()) };
        let end = self.source.position().saturating_add(ahead as u64);
        if self.source.is_file() {
            self.source.skip(ahead as u64)?;
        }
        while !self.source.is_file() && self.source.position() < end {
            let from = self.source.position();
            self.source.skip((end - from).min(SKIP_STEP_BYTES))?;
            match self.source.position() - from {
                0 => break,
                bytes => self.budget.spend(bytes)?,
            }
        }
        Ok(self.source.position())
    }
}
