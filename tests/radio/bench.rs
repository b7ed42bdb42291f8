//! Runs `wptd` with one stand-in radio in its reach, and no other SoapySDR module.

use std::ffi::OsStr;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tempfile::TempDir;

pub struct Bench {
    folder: TempDir,
    preset: PathBuf,
    settings: Vec<String>,
    environment: Vec<(&'static str, PathBuf)>,
}

pub fn preset(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("config").join(name)
}

/// Cargo puts it beside the test's executable.
fn standins() -> PathBuf {
    std::env::current_exe().unwrap().with_file_name("libwptd_standins.so")
}

fn hackrf_module() -> PathBuf {
    let asked = Command::new("pkg-config").args(["--variable=libdir", "SoapySDR"]).output().unwrap();
    let libraries = PathBuf::from(String::from_utf8(asked.stdout).unwrap().trim());
    let module = libraries.join("SoapySDR/modules0.8/libHackRFSupport.so");
    assert!(module.exists(), "run: apt install --no-install-recommends soapysdr0.8-module-hackrf");
    module
}

impl Bench {
    /// `settings` go on top of the preset, for both `wptd` and the stand-in.
    pub fn usrp(scenario: Value, settings: &[&str]) -> Bench {
        let settings = [&["radio.args=driver=wptd_standin"], settings].concat();
        Bench::new("usrp.json", &standins(), scenario, &settings)
    }

    pub fn hackrf(scenario: Value, settings: &[&str]) -> Bench {
        // Eight bits need the replies nearer to full scale.
        let settings = [&["radio.rx_full_scale_dbm=-24"], settings].concat();
        let mut bench = Bench::new("hackrf.json", &hackrf_module(), scenario, &settings);
        let library = bench.path("libhackrf.so.0");
        symlink(standins(), &library).unwrap();
        bench.environment.extend([("LD_LIBRARY_PATH", bench.path("")), ("LD_PRELOAD", library)]);
        bench
    }

    fn new(preset_name: &str, module: &Path, mut scenario: Value, settings: &[&str]) -> Bench {
        let folder = TempDir::new().unwrap();
        let path = |name: &str| folder.path().join(name);
        let settings = [&["radio.transmit=true", "http=null"], settings].concat();
        for name in ["modules", "empty"] {
            std::fs::create_dir(path(name)).unwrap();
        }
        symlink(module, path("modules/module.so")).unwrap();
        scenario["config"] = json!(preset(preset_name));
        scenario["set"] = json!(settings);
        scenario["log"] = json!(path("air.jsonl"));
        std::fs::write(path("scenario.json"), scenario.to_string()).unwrap();
        Bench {
            environment: vec![
                ("SOAPY_SDR_ROOT", path("empty")),
                ("SOAPY_SDR_PLUGIN_PATH", path("modules")),
                ("WPTD_STANDIN", path("scenario.json")),
            ],
            preset: preset(preset_name),
            settings: settings.into_iter().map(String::from).collect(),
            folder,
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Any program, in the bench's folder and with its radio.
    pub fn program(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.envs(self.environment.clone()).env_remove("RUST_LOG").current_dir(self.path(""));
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// `arguments` are a subcommand and its flags, split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = self.program(env!("CARGO_BIN_EXE_wptd"));
        let mut words = arguments.split(' ');
        command.args(words.next()).arg("--config").arg(&self.preset);
        command.args(self.settings.iter().flat_map(|setting| ["--set", setting])).args(words);
        command
    }

    pub fn wptd(&self, arguments: &str) -> Ended {
        self.command(arguments).output().unwrap().into()
    }

    /// A whole run that must succeed. Its records are in [`Bench::records`].
    pub fn run(&self, blocks: usize) -> Ended {
        self.wptd(&format!("run --quiet --jsonl records.jsonl --blocks {blocks}")).expect(0)
    }

    /// The whole lines of a JSON-lines file, which may still be growing.
    pub fn lines(&self, name: &str) -> Vec<Value> {
        let text = std::fs::read_to_string(self.path(name)).unwrap_or_default();
        let whole = text.split_inclusive('\n').filter(|line| line.ends_with('\n'));
        whole.map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    pub fn records(&self) -> Vec<Value> {
        self.lines("records.jsonl")
    }

    /// Holds a replay of the run's recording to the run's records.
    pub fn assert_replays(&self, recording: &str) {
        let mut replay = self.program(env!("CARGO_BIN_EXE_wptd"));
        Ended::from(replay.args(["replay", recording, "--jsonl", "replayed.jsonl"]).output().unwrap())
            .expect(0);
        let reports =
            |records: Vec<Value>| records.iter().map(|record| record["reports"].clone()).collect::<Vec<_>>();
        let live = reports(self.records());
        assert!(live.iter().all(|reports| reports[0].is_object()));
        assert_eq!(reports(self.lines("replayed.jsonl")), live);
    }

    /// What the stand-in logged under any of `names`.
    pub fn events(&self, names: &[&str]) -> Vec<Value> {
        let mut events = self.lines("air.jsonl");
        events.retain(|event| names.iter().any(|name| event["event"] == *name));
        events
    }
}

pub struct Ended {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Ended {
    fn from(output: Output) -> Ended {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Ended { status: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }
}

impl Ended {
    #[track_caller]
    pub fn expect(self, status: i32) -> Ended {
        assert_eq!(self.status, Some(status), "{}{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Ended {
        assert!(
            self.stdout.contains(text) || self.stderr.contains(text),
            "no {text:?} in {}{}",
            self.stdout,
            self.stderr
        );
        self
    }
}

/// A process that is killed if its test fails first.
pub struct Running(Option<Child>);

impl Running {
    pub fn start(mut command: Command) -> Running {
        Running(Some(command.spawn().unwrap()))
    }

    pub fn signal(&self, name: &str) {
        let script = format!("kill -{name} {}", self.0.as_ref().unwrap().id());
        assert!(Command::new("sh").args(["-c", &script]).status().unwrap().success());
    }

    pub fn wait(mut self) -> Ended {
        self.0.take().unwrap().wait_with_output().unwrap().into()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Some(child) = &mut self.0 {
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}

#[track_caller]
pub fn wait_until(condition: impl Fn() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !condition() {
        assert!(Instant::now() < deadline, "waited two minutes");
        std::thread::sleep(Duration::from_millis(10));
    }
}
