//! Radio faults: each kind is counted, and named in the log the first time.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// A burst, or a block of the virtual radio, came after its time.
    Late,
    /// The transmitter ran out of samples in mid-burst.
    Underflow,
    /// Received samples were lost.
    Overflow,
    ShortRead,
    ShortWrite,
    Timeout,
    /// The driver reported a bad packet or a broken stream.
    StreamError,
    /// The radio took another setting than it was given.
    Coerced,
    /// The uplink reached the receiver's full scale.
    Saturated,
    /// The radio stopped working and had to be opened again.
    Disconnected,
    /// The node's own pilot became much weaker in its receiver.
    Faded,
}

impl Fault {
    pub const ALL: [Fault; 11] = [
        Fault::Late,
        Fault::Underflow,
        Fault::Overflow,
        Fault::ShortRead,
        Fault::ShortWrite,
        Fault::Timeout,
        Fault::StreamError,
        Fault::Coerced,
        Fault::Saturated,
        Fault::Disconnected,
        Fault::Faded,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Fault::Late => "late",
            Fault::Underflow => "underflow",
            Fault::Overflow => "overflow",
            Fault::ShortRead => "short_read",
            Fault::ShortWrite => "short_write",
            Fault::Timeout => "timeout",
            Fault::StreamError => "stream_error",
            Fault::Coerced => "coerced",
            Fault::Saturated => "saturated",
            Fault::Disconnected => "disconnected",
            Fault::Faded => "faded",
        }
    }
}

/// Counters that every clone shares.
#[derive(Clone, Debug, Default)]
pub struct Faults(Arc<[AtomicU64; Fault::ALL.len()]>);

impl Faults {
    /// Counts one `fault`. `detail` says what happened and what helps.
    pub fn note(&self, fault: Fault, detail: impl Display) {
        if self.0[fault as usize].fetch_add(1, Ordering::Relaxed) == 0 {
            tracing::warn!(fault = fault.name(), "{detail} (further ones are only counted)");
        }
    }

    /// The faults that are not yet in `counted`, by name. They are added to it.
    pub fn since(&self, counted: &mut [u64; Fault::ALL.len()]) -> BTreeMap<&'static str, u64> {
        let news = Fault::ALL.into_iter().zip(counted).map(|(fault, counted)| {
            let count = self.count(fault);
            (fault.name(), count - std::mem::replace(counted, count))
        });
        news.filter(|&(_, count)| count > 0).collect()
    }

    pub fn count(&self, fault: Fault) -> u64 {
        self.0[fault as usize].load(Ordering::Relaxed)
    }
}
