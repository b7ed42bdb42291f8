//! The server's routes, its refusals, and `wptd status`.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use serde_json::{Value, json};
use wptd::config::Config;
use wptd::pipeline::PipelineHandle;
use wptd::telemetry::{Snapshot, Status, table};

use crate::common::{Finished, finish, read_lines, skipped, wait_for, wait_until, wptd};
use crate::support::{Daemon, exchange};

#[test]
fn the_status_agrees_with_the_record_of_its_block() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("records");
    let mut daemon = Daemon::start(&["--jsonl", path.to_str().unwrap()]);
    let status = daemon.run_on(3);
    assert_eq!(daemon.stop().0, 0);
    let record = &read_lines(&path)[status["latest"]["block"].as_u64().unwrap() as usize];
    assert_eq!(status["version"], 1);
    assert_eq!(status["latest"]["power_w"], record["power_w"]);
    assert_eq!(record["reports"].as_array().unwrap().len(), 6);
    for (index, device) in status["devices"].as_array().unwrap().iter().enumerate() {
        for key in ["level", "subchannels", "gains"] {
            assert_eq!(device[key], record["reports"][index][key]);
        }
        assert_eq!(device["simulated_charge"], record["simulated"][index]["charge"]);
    }
    assert_eq!((&status["simulated"], &status["power_is_relative"]), (&json!(true), &json!(false)));
}

#[test]
fn health_fails_while_blocks_have_stopped() {
    // An unpaced run waits for the reader of its records.
    let mut daemon = Daemon::start(&["--unpaced", "--jsonl=-"]);
    daemon.status_when(|status| status["health"] == "stalled" && status["blocks"].as_u64() > Some(256));
    let (code, body) = wait_for(|| Some(daemon.get("/healthz")).filter(|(code, _)| *code != 200));
    assert!(code == 503 && body.starts_with("stalled: no block for"), "{code} {body}");
    let address = daemon.address.to_string();
    let Finished { stdout: out, stderr: err, .. } =
        wait_for(|| Some(finish(&mut wptd(&["status", &address]))).filter(|run| run.status == Some(1)));
    assert!(out.contains("policy mcc") && err.contains("the daemon is stalled"), "{out}{err}");
    daemon.drain();
    wait_until(|| daemon.get("/healthz") == (200, "running\n".into()));
}

#[test]
fn only_local_names_and_reading_are_allowed() {
    let daemon = Daemon::start(&[]);
    let code = |method: &str, route: &str, host: &str| {
        exchange(daemon.address, &format!("{method} {route} HTTP/1.1\r\nHost: {host}\r\n\r\n")).unwrap().0
    };
    for route in ["/", "/status", "/metrics", "/page/feed", "/page/main.js"] {
        for host in ["localhost", "LOCALHOST:8000", "127.0.0.1:9", "[::1]:9150"] {
            assert_eq!(code("GET", route, host), 200, "{route} {host}");
        }
        for host in
            ["site.example", "localhost.example:80", "127.0.0.1.example", "localhost@site.example", ""]
        {
            assert_eq!(code("GET", route, host), 403, "{route} {host}");
        }
        assert_eq!(code("POST", route, "localhost"), 405);
    }
    assert_eq!(code("GET", "/nothing", "localhost"), 404);
    assert_eq!(code("GET", "/page/feed?from=-x", "localhost"), 200);
    assert_eq!(exchange(daemon.address, "nonsense\r\n\r\n").unwrap().0, 400);
    assert_eq!(exchange(daemon.address, "GET /status HTTP/1.0\r\n\r\n").unwrap().0, 200);
}

#[test]
fn a_chosen_port_that_is_busy_is_an_error_before_any_file_is_touched() {
    let (holder, folder) = (TcpListener::bind("127.0.0.1:0").unwrap(), tempfile::tempdir().unwrap());
    let address = holder.local_addr().unwrap();
    std::fs::write(folder.path().join("records"), "kept").unwrap();
    let flags =
        ["run", "--blocks=1", "--jsonl=records", "--record=iq", &format!("--set=http.listen={address}")];
    let Finished { status, stderr: err, .. } = finish(wptd(&flags).current_dir(&folder));
    assert!(status == Some(1) && err.contains(&format!("http.listen: {address} is in use")), "{err}");
    assert_eq!(std::fs::read_to_string(folder.path().join("records")).unwrap(), "kept");
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

#[test]
fn the_built_in_port_being_busy_is_only_a_warning() {
    let Ok(_holder) = TcpListener::bind("127.0.0.1:9150") else {
        return skipped("another program has port 9150");
    };
    let Finished { status, stdout: out, stderr: err } =
        finish(&mut wptd(&["run", "--unpaced", "--blocks=2"]));
    assert!(status == Some(0) && out.contains("summary: 2 blocks"), "{out}{err}");
    assert!(err.contains("WARN") && err.contains("127.0.0.1:9150 is in use"), "{err}");
    finish(&mut wptd(&["run", "--blocks=2", "--set=http.listen=127.0.0.1:9150"])).expect(1);
}

#[test]
fn status_prints_a_table_in_which_names_are_text() {
    let daemon =
        Daemon::start(&[r#"--set=devices=[{"name": "a\u001b[2J\nb", "simulated": {"charge": 0.2}}]"#]);
    daemon.run_on(1);
    let setting = format!("--set=http.listen={}", daemon.address);
    let Finished { stdout: out, .. } =
        wait_for(|| Some(finish(&mut wptd(&["status", &setting]))).filter(|run| run.status == Some(0)));
    assert!(out.contains(r"a\u{1b}[2J\nb  low      reporting") && out.contains("(simulated)"), "{out}");
    assert!(out.lines().all(|line| line.chars().count() <= 80), "{out}");
    let Finished { stdout: out, .. } =
        finish(&mut wptd(&["status", &format!("http://{}/", daemon.address), "--json"]));
    assert_eq!(serde_json::from_str::<Value>(&out).unwrap()["devices"][0]["name"], "a\u{1b}[2J\nb");
}

#[test]
fn status_says_why_it_has_nothing_to_show() {
    for flag in ["--set=http.listen=null", "127.0.0.1:0", "nowhere"] {
        assert_eq!(finish(&mut wptd(&["status", flag])).status, Some(2), "{flag}");
    }
    for (body, complaint) in
        [("<html>", "is not wptd"), (r#"{"version": 2, "release": "9.0"}"#, "release 9.0")]
    {
        let other = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = other.local_addr().unwrap().to_string();
        std::thread::spawn(move || {
            let (mut stream, _) = other.accept().unwrap();
            BufReader::new(&stream).lines().find(|line| line.as_ref().unwrap().is_empty());
            write!(stream, "HTTP/1.0 200 OK\r\n\r\n{body}").unwrap();
        });
        let Finished { status, stderr: err, .. } = finish(&mut wptd(&["status", &address]));
        assert!(status == Some(1) && err.contains(complaint), "{err}");
    }
}

#[test]
fn a_real_radio_is_relative_until_its_full_scale_is_stated() {
    let daemon = Daemon::start(&[]);
    let running: Snapshot = serde_json::from_value(daemon.run_on(1)).unwrap();
    let table_of = |settings: &[&str]| {
        let real = Config::default().with(&["radio.kind=soapy", "radio.args=driver=none"]).unwrap();
        let handle = PipelineHandle::new(real.with(settings).unwrap());
        handle.reconfigure(handle.first_config().reloaded(real.with(settings).unwrap()).unwrap());
        let snapshot = Snapshot::new(&Status::default(), &handle);
        table(&Snapshot { latest: running.latest.clone(), ..snapshot }, 50)
    };
    let both = table_of(&[]);
    assert!(both.contains("watts are relative") && both.contains("gains and mW RF are relative"), "{both}");
    assert!(!both.contains("sim"), "{both}");
    assert!(!table_of(&["radio.tx_full_scale_dbm=37"]).contains("watts are relative"));
    assert!(!table_of(&["radio.tx_full_scale_dbm=37", "radio.rx_full_scale_dbm=-20"]).contains("relative"));
}
