//! The time of a capture's samples, across changes of its rate.

#[derive(Default)]
pub(super) struct Clock {
    /// The rate in force.
    rate_hz: Option<f64>,
    /// The stream index and the time from which it has been.
    since: (u64, f64),
}

impl Clock {
    /// The time at which `rate_hz` came into force, and the samples from then to `stream_index`.
    /// It must be told of every chunk, in order.
    pub fn place(&mut self, stream_index: u64, rate_hz: f64) -> (f64, u64) {
        if let Some(old_hz) = self.rate_hz.replace(rate_hz).filter(|&old_hz| old_hz != rate_hz) {
            self.since = (stream_index, self.since.1 + (stream_index - self.since.0) as f64 / old_hz);
        }
        (self.since.1, stream_index - self.since.0)
    }
}
