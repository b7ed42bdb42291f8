//! Cuts a stream of bytes into lines, in bounded memory.

use wptd_meter::{MAX_MESSAGE_BYTES, Refusal};

#[derive(Default)]
pub struct LineSplitter {
    line: Vec<u8>,
    /// Whether the rest of an overlong line is being skipped.
    is_skipping: bool,
}

impl LineSplitter {
    /// Calls `take` with each line that `bytes` ends, without its LF or CR LF. Blank lines are left out, and an
    /// overlong one is refused once, as soon as it passes the limit.
    pub fn push(&mut self, bytes: &[u8], mut take: impl FnMut(Result<&[u8], Refusal>)) {
        for piece in bytes.split_inclusive(|&byte| matches!(byte, b'\n' | b'\r')) {
            if !self.is_skipping {
                self.line.extend_from_slice(piece);
            }
            let line = self.line.strip_suffix(b"\n").unwrap_or(&self.line);
            let line = line.strip_suffix(b"\r").unwrap_or(line);
            // Some firmware ends a message with CR alone.
            let is_ended = piece.ends_with(b"\n") || self.line.ends_with(b"}\r");
            let is_too_long = line.len() > MAX_MESSAGE_BYTES;
            if is_too_long {
                take(Err(Refusal::TooLong));
            } else if is_ended && !line.trim_ascii().is_empty() {
                take(Ok(line));
            }
            self.is_skipping = !is_ended && (self.is_skipping || is_too_long);
            if is_ended || is_too_long {
                self.line.clear();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn a_message_may_end_with_any_line_end() {
        let mut lines = Vec::new();
        LineSplitter::default().push(b"{1}\r{2}\r\n{\r3}\n{4}\r", |line| lines.push(line.unwrap().to_vec()));
        assert_eq!(lines, [&b"{1}"[..], b"{2}", b"{\r3}", b"{4}"]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn the_lines_do_not_depend_on_how_the_bytes_arrive(
            lines in prop::collection::vec(
                (prop::sample::select(vec![0, 1, 90, MAX_MESSAGE_BYTES, MAX_MESSAGE_BYTES + 1, 200_000]), any::<bool>()),
                0..6,
            ),
            chunk in prop::sample::select(vec![1, 7, 4096]),
        ) {
            let text = |&(length, has_cr): &(usize, bool)| "x".repeat(length) + if has_cr { "\r\n" } else { "\n" };
            let (mut splitter, mut taken) = (LineSplitter::default(), Vec::new());
            for bytes in lines.iter().map(text).collect::<String>().as_bytes().chunks(chunk) {
                splitter.push(bytes, |line| taken.push(line.ok().map(<[u8]>::len)));
                prop_assert!(splitter.line.len() <= MAX_MESSAGE_BYTES + 1);
            }
            let lengths = lines.iter().map(|line| line.0).filter(|&length| length > 0);
            let expected: Vec<_> = lengths.map(|length| (length <= MAX_MESSAGE_BYTES).then_some(length)).collect();
            prop_assert_eq!(taken, expected);
        }
    }
}
