//! Every way out ends the transmission.

use std::time::Duration;

use serde_json::{Value, json};
use wptd::config::Config;
use wptd::error::Result;
use wptd::pipeline::{self, BackpressureSender, Live, PipelineHandle, Supervisor};
use wptd::radio::{Connection, Faults, Lost, Radio, RxStream, TxStream};
use wptd_dsp::Sample;

use crate::bench::{INNER, RadioBench};
use crate::common::{Running, number, wait_until};
use crate::hackrf::{SLOW, TWO_RADIOS};

fn benches() -> [RadioBench; 2] {
    [RadioBench::usrp(json!({}), &[]), RadioBench::hackrf(json!({}), &SLOW)]
}

fn last_word(bench: &RadioBench) -> Value {
    bench.events(&["tx_opened", "tx_closed", "tx_on", "tx_off"]).pop().unwrap()
}

#[track_caller]
fn assert_silent(bench: &RadioBench) {
    let last = last_word(bench);
    assert!(last["event"] == "tx_off" || last["ended_burst"] == true, "{last}");
}

fn start_endless_run(bench: &RadioBench) -> Running {
    let running = Running::start(bench.command("run --quiet"));
    wait_until(|| bench.events(&["truth"]).len() >= 2);
    running
}

#[test]
fn signals_end_the_transmission() {
    for signal in ["INT", "TERM", "TSTP"] {
        for bench in benches() {
            let running = start_endless_run(&bench);
            running.signal(signal);
            running.wait().expect(0).says("summary");
            assert_silent(&bench);
        }
    }
}

/// hackrf#180: a killed host leaves the radio transmitting.
#[test]
fn probe_silences_a_hackrf_that_a_killed_run_left_on() {
    let bench = RadioBench::hackrf(json!({ "second_hackrf_ppm": 0 }), &TWO_RADIOS);
    let running = start_endless_run(&bench);
    running.signal("KILL");
    running.wait();
    let transmitter = || {
        let mut modes = bench.events(&["tx_on", "tx_off", "idle"]).into_iter();
        modes.rfind(|mode| mode["unit"] == 0).unwrap()["event"].clone()
    };
    assert_eq!(transmitter(), "tx_on");
    bench.wptd("probe --set safety.band_hz=[914.5e6,915.5e6]").expect(0);
    assert_eq!(transmitter(), "idle");
}

/// A radio, or one of its halves, that goes wrong once power has been on the air for a while.
struct Failing<T> {
    inner: T,
    case: String,
    after: u64,
}

impl<T> Failing<T> {
    fn strike(&self, half: &str, time: u64) {
        match self.case.strip_prefix(half).filter(|_| time > self.after) {
            Some(" panics") => panic!("{}", self.case),
            Some(" stalls") => std::thread::sleep(Duration::MAX),
            _ => {}
        }
    }
}

impl Radio for Failing<Box<dyn Radio>> {
    fn open(&mut self, faults: &Faults) -> Result<Connection> {
        let Connection { transmitter, receiver, timing } = self.inner.open(faults)?;
        let (case, after) = (self.case.clone(), self.after);
        Ok(Connection {
            transmitter: Box::new(Failing { inner: transmitter, case: case.clone(), after }),
            receiver: Box::new(Failing { inner: receiver, case, after }),
            timing,
        })
    }
}

impl TxStream for Failing<Box<dyn TxStream>> {
    fn write(&mut self, start: u64, samples: &[Sample], ends_burst: bool) -> std::result::Result<(), Lost> {
        self.strike("transmit", start);
        self.inner.write(start, samples, ends_burst)
    }
}

impl RxStream for Failing<Box<dyn RxStream>> {
    fn read(
        &mut self,
        wanted: u64,
        samples: &mut [Sample],
    ) -> std::result::Result<Option<(u64, usize)>, Lost> {
        self.strike("receive", wanted);
        self.inner.read(wanted, samples)
    }
}

fn run_until_it_fails(config: Config, case: &str) {
    let after = config.frame().unwrap().schedule().block() as u64 * 5 / 2;
    let radio = Box::new(Failing { inner: wptd::radio::real(&config).unwrap(), case: case.into(), after });
    let mut supervisor = Supervisor::new(PipelineHandle::new(config));
    // With no room for a third block, the synthesizer stalls, and so does all before it.
    let (blocks, never_read) = crossbeam_channel::bounded(if case == "synthesize stalls" { 2 } else { 1000 });
    // Closing it would wake the stages, and they would call the driver while the process's exit destroys that.
    std::mem::forget(never_read);
    let live = Live { radio, blocks: None, receive_tap: None, transmit_tap: None };
    pipeline::start_live(&mut supervisor, live, BackpressureSender::waiting(blocks)).unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let stalls = case.ends_with("stalls");
    let error = runtime
        .block_on(supervisor.supervise(Some(Duration::from_secs(if stalls { 3 } else { 60 }))))
        .unwrap_err();
    assert!(error.to_string().contains(if stalls { "stalled" } else { case }), "{error}");
}

fn assert_ends_transmission(cases: [&str; 2]) {
    let name = std::thread::current().name().unwrap().to_owned();
    std::thread::scope(|scope| {
        for (case, bench) in cases.into_iter().flat_map(|case| benches().map(|bench| (case, bench))) {
            let attempt = move || {
                bench.within(case, run_until_it_fails);
                assert!(!bench.events(&["truth"]).is_empty(), "{case}: it never transmitted");
                assert_silent(&bench);
            };
            let thread = std::thread::Builder::new().name(name.clone()).spawn_scoped(scope, attempt).unwrap();
            if std::env::var_os(INNER).is_some() {
                thread.join().unwrap();
            }
        }
    });
}

#[test]
fn a_panic_ends_the_transmission() {
    assert_ends_transmission(["transmit panics", "receive panics"]);
}

#[test]
fn a_stalled_stage_ends_the_transmission() {
    assert_ends_transmission(["receive stalls", "synthesize stalls"]);
}

/// Nothing can close a stream whose thread is stuck, so the radio runs dry, and the daemon must end.
#[test]
fn a_stalled_transmit_stage_is_noticed_although_the_receiver_runs_on() {
    let bench = RadioBench::usrp(json!({}), &[]);
    bench.within("transmit stalls", run_until_it_fails);
    assert_eq!(bench.events(&["underflow"]).len(), 1);
    assert!(bench.events(&["carrier_drop"]).iter().all(|event| number(&event["time_s"]) < 0.4));
}

#[test]
fn a_hackrf_is_never_given_a_sample_that_would_wrap() {
    let bench = RadioBench::hackrf(json!({}), &[&SLOW[..], &["radio.lo_offset_hz=0"]].concat());
    bench.within("", |config, _| {
        let mut connection = wptd::radio::real(&config).unwrap().open(&Faults::default()).unwrap();
        connection.transmitter.write(0, &[Sample::new(1.5, 0.0); 1000], true).unwrap();
    });
    assert!(!bench.events(&["carrier_drop"]).is_empty(), "it never transmitted");
    assert_eq!(last_word(&bench)["lowest"], 0);
}
