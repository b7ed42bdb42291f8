//! A serial port, with one message on each line.

use std::io::{ErrorKind, Read, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use crossbeam_channel::bounded;

use super::OUTGOING_QUEUE;
use super::endpoint::{Endpoint, POLL, Transport};
use super::lines::LineSplitter;
use crate::text::shown;

/// A driver takes more only when its 4 KiB are nearly sent, which needs 4 s at 9,600 baud.
const WRITE_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Serial {
    pub path: PathBuf,
    pub baud: u32,
}

impl Transport for Serial {
    fn name(&self) -> String {
        shown(&self.path)
    }

    fn serve(&self, endpoint: &Endpoint) -> Result<(), String> {
        let settings = serialport::new(self.path.to_string_lossy(), self.baud).timeout(POLL);
        let mut port = settings.open().map_err(explain)?;
        // A write can stall when the far end does not read, so it has a thread of its own. That ends with the outbox.
        let mut writer = port.try_clone().map_err(explain)?;
        writer.set_timeout(WRITE_TIMEOUT).map_err(explain)?;
        let (outbox, lines) = bounded::<String>(OUTGOING_QUEUE);
        let write_lines = move || {
            for line in &lines {
                if writer.write_all(line.as_bytes()).is_err() {
                    // What queued up meanwhile is late too.
                    lines.try_iter().for_each(drop);
                }
            }
        };
        std::thread::Builder::new()
            .name("serial out".into())
            .spawn(write_lines)
            .map_err(|e| e.to_string())?;
        endpoint.opened(Box::new(move |message| drop(outbox.try_send(message.to_json() + "\n"))));

        let (mut splitter, mut bytes) = (LineSplitter::default(), [0; 4096]);
        while !endpoint.is_closed() {
            match port.read(&mut bytes) {
                Ok(count @ 1..) => {
                    let arrived = Instant::now();
                    splitter.push(&bytes[..count], |line| {
                        endpoint.receive(arrived, line.and_then(|line| endpoint.read(line)))
                    });
                }
                Err(error) if matches!(error.kind(), ErrorKind::TimedOut | ErrorKind::Interrupted) => {}
                Err(error) if error.kind() != ErrorKind::BrokenPipe => return Err(error.to_string()),
                _ => return Err("the port was unplugged".into()),
            }
        }
        Ok(())
    }
}

fn explain(error: serialport::Error) -> String {
    let remedy = match error.kind() {
        serialport::ErrorKind::Io(ErrorKind::NotFound) => "; plug it in, or look in /dev/serial/by-id",
        serialport::ErrorKind::Io(ErrorKind::PermissionDenied) => "; add the user to the group dialout",
        serialport::ErrorKind::NoDevice => "; close any other program that has it open",
        _ => "",
    };
    format!("{error}{remedy}")
}
