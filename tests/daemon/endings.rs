//! How a run ends: without a record, at Ctrl-C, and with a standard output that is full or stalled.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use crate::common::{Finished, Running, WPTD, finish, parse_lines, project, skipped, wait_until};
use crate::support::Bench;

#[test]
fn a_run_that_succeeds_without_a_record_leaves_no_old_ones() {
    let bench = Bench::new();
    for (flags, left) in [(" --append", "old\n"), ("", "")] {
        bench.write("records", "old\n");
        bench.wptd(&format!("run --unpaced --blocks 0 --jsonl records{flags}"), &[]).expect(0);
        assert_eq!(bench.read("records"), left.as_bytes());
    }
}

#[test]
fn a_summary_that_cannot_be_written_is_a_failure() {
    let bench = Bench::new();
    for words in ["run --blocks 3 --quiet --record rx", "replay rx --quiet"] {
        let full = File::options().write(true).open("/dev/full").unwrap();
        finish(bench.command(words, &[]).stdout(full)).expect(1).says("error: cannot write standard output");
        let (_, abandoned) = std::io::pipe().unwrap();
        finish(bench.command("replay rx --quiet", &[]).stdout(abandoned)).expect(0);
    }
}

#[test]
fn ctrl_c_leaves_one_table_on_the_screen() {
    let mut python = Command::new("python3");
    python.arg(project("tests/daemon/interrupt.py")).args([WPTD, "run", "--set=http.listen=null"]);
    let Ok(output) = python.output() else { return skipped("Ctrl-C in a terminal, as python3 is missing") };
    let screen = Finished::from(output).expect(0).stdout;
    for once in ["on the virtual radio", "stopping", "policy mcc", "sim. charge", "summary:"] {
        assert_eq!(screen.matches(once).count(), 1, "{once} in\n{screen}");
    }
}

#[test]
fn ctrl_c_ends_a_replay_of_an_idle_pipe_with_its_summary() {
    let bench = Bench::new();
    bench.records("run --unpaced --blocks 3 --record rx", &[]);
    let mut command = bench.command("replay - --format cf32 --rate 1e6 --jsonl -", &[]);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut running = Running::start(command);
    let mut pipe = running.child().stdin.take().unwrap();
    pipe.write_all(&bench.read("rx.sigmf-data")).unwrap();
    let mut records = BufReader::new(running.child().stdout.take().unwrap()).lines();
    assert_eq!(records.by_ref().take(3).count(), 3);
    running.signal("INT");
    running.wait().expect(0).says("summary: 3 blocks").says("3 frames found");
    drop(pipe);
}

#[test]
fn ctrl_z_suspends_a_replay_whose_config_names_a_real_radio() {
    let bench = Bench::new();
    bench.records("run --unpaced --blocks 5 --record rx", &[]);
    let radio = ["radio.kind=soapy", "radio.args=driver=wptd_standin"];
    let mut command = bench.command("replay - --format cf32 --rate 1e6 --jsonl -", &radio);
    // A group of its own, as an orphaned one cannot be suspended.
    command.process_group(0).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut running = Running::start(command);
    running.child().stdin.as_mut().unwrap().write_all(&bench.read("rx.sigmf-data")).unwrap();
    running.child().stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    running.signal("TSTP");
    let stat = format!("/proc/{}/stat", running.child().id());
    wait_until(|| {
        assert_eq!(running.child().try_wait().unwrap(), None);
        std::fs::read_to_string(&stat).unwrap().contains(") T ")
    });
    running.signal("CONT");
    running.wait().expect(0).says("summary: 5 blocks");
}

#[test]
fn a_stop_finishes_the_recording_although_an_unpaced_run_waits_for_its_reader() {
    let bench = Bench::new();
    let words = "run --unpaced --jsonl - --record rx --record-windows --record-format cs16";
    let mut command = bench.command(words, &["air.block_s=0.02"]);
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut running = Running::start(command);
    // Once every queue is full, the recording stops growing.
    let (mut bytes, mut grown_at) = (0, Instant::now());
    wait_until(|| {
        let now = bench.path("rx.sigmf-data").metadata().map_or(0, |file| file.len());
        if now != bytes {
            bytes = now;
            grown_at = Instant::now();
        }
        bytes > 10 << 20 && grown_at.elapsed() > Duration::from_secs(1)
    });
    running.signal("TERM");
    wait_until(|| running.child().try_wait().unwrap().is_some());
    let run = running.wait();
    assert_eq!(run.status, Some(0), "{}", run.stderr);

    assert!(String::from_utf8(bench.read("rx.sigmf-meta")).unwrap().contains("core:sha512"));
    let replay = bench.wptd("replay rx --jsonl -", &[]);
    assert!(!replay.stderr.contains("WARN"), "{}", replay.stderr);
    let (blocks, written) = (replay.records().len(), parse_lines(&run.stdout).len());
    run.says(&format!("summary: {blocks} blocks"))
        .says(&format!("{} records were dropped", blocks - written));
}

#[test]
fn a_stopped_unpaced_run_waits_for_a_slow_reader_and_drops_nothing() {
    let bench = Bench::new();
    let mut command = bench.command("run --unpaced --jsonl -", &["air.block_s=0.02"]);
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut running = Running::start(command);
    let mut text = String::new();
    for (index, line) in BufReader::new(running.child().stdout.take().unwrap()).lines().enumerate() {
        text += &(line.unwrap() + "\n");
        if index == 60 {
            running.signal("TERM");
        }
        // Seven seconds after the stop, which is past the grace of a stage.
        std::thread::sleep(Duration::from_millis(if index < 200 { 50 } else { 0 }));
    }
    let records = parse_lines(&text);
    assert!(records.iter().enumerate().all(|(block, record)| record["block"] == block));
    running.wait().expect(0).says(&format!("summary: {} blocks", records.len()));
}

#[test]
fn a_second_ctrl_c_ends_the_wait_for_a_slow_reader() {
    let bench = Bench::new();
    let mut command = bench.command("run --unpaced --jsonl -", &["air.block_s=0.02"]);
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut running = Running::start(command);
    let mut written = 0;
    for line in BufReader::new(running.child().stdout.take().unwrap()).lines() {
        assert_eq!(parse_lines(&line.unwrap())[0]["block"], written);
        written += 1;
        if [60, 70].contains(&written) {
            running.signal("INT");
        }
        if running.child().try_wait().unwrap().is_none() {
            std::thread::sleep(Duration::from_millis(50));
        }
    }
    // After one signal alone, this reader would get every record, as in the test above.
    let run = running.wait().expect(0).says("a second signal").says("records were dropped");
    let blocks = run.stderr.split("summary: ").nth(1).unwrap().split(' ').next().unwrap();
    assert!(written < blocks.parse().unwrap(), "{written} of {blocks}");
}

#[test]
fn a_stopped_replay_says_how_much_it_read() {
    let bench = Bench::new();
    bench.records("run --unpaced --blocks 2 --record rx", &[]);
    // Two blocks, and then a hole in the file that reads as an hour of silence.
    let path = bench.write("long.cf32", bench.read("rx.sigmf-data"));
    File::options().write(true).open(path).unwrap().set_len(3600 * 8_000_000).unwrap();
    let mut command = bench.command("replay long.cf32 --rate 1M --jsonl -", &[]);
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut running = Running::start(command);
    let mut records = BufReader::new(running.child().stdout.take().unwrap()).lines();
    assert_eq!(records.by_ref().take(2).count(), 2);
    running.signal("INT");
    let replay = running.wait().expect(0).says("s read before the stop");
    let read_s: f64 =
        replay.stderr.split("capture: ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap();
    assert!((0.1..3000.0).contains(&read_s), "{read_s}");
}
