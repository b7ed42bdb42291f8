//! Gives a sink nothing but whole MTUs: a HackRF holds back a part of one, and sends it with the next burst.

use wptd_dsp::Sample;

use super::sink::Sink;
use super::streams::Streaming;

pub(super) struct Feeder {
    pub sink: Sink,
    pending: Vec<Sample>,
}

impl Feeder {
    pub fn new(sink: Sink) -> Feeder {
        Feeder { pending: Vec::with_capacity(sink.mtu), sink }
    }

    pub fn push(&mut self, mut samples: &[Sample]) -> Streaming<()> {
        while !samples.is_empty() {
            let (head, rest) = samples.split_at(samples.len().min(self.room()));
            self.pending.extend_from_slice(head);
            self.write_if_whole()?;
            samples = rest;
        }
        Ok(())
    }

    pub fn push_zeros(&mut self, mut count: usize) -> Streaming<()> {
        while count > 0 {
            let part = count.min(self.room());
            self.pending.resize(self.pending.len() + part, Sample::ZERO);
            self.write_if_whole()?;
            count -= part;
        }
        Ok(())
    }

    /// Sends what is pending, with at least `zeros` after it.
    pub fn flush(&mut self, zeros: usize) -> Streaming<()> {
        self.push_zeros((self.pending.len() + zeros).next_multiple_of(self.sink.mtu) - self.pending.len())
    }

    fn room(&self) -> usize {
        self.sink.mtu - self.pending.len()
    }

    fn write_if_whole(&mut self) -> Streaming<()> {
        if self.room() == 0 {
            self.sink.write(&self.pending, None, false)?;
            self.pending.clear();
        }
        Ok(())
    }
}
