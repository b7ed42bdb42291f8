//! The effective config, JSON logs, completions and the man page.

use serde_json::Value;

use crate::common::{Finished, finish, parse_lines, wptd};
use crate::support::pipe_to;

#[test]
fn the_effective_config_reads_back_as_itself() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let path = file.path().to_str().unwrap();
    std::fs::write(path, "// mine\n{\"policy\": {\"c1\": 0.5, \"c2\": 0.5}}").unwrap();
    let Finished { status, stdout: out, .. } =
        finish(&mut wptd(&["config", "--config", path, "--set=policy.c2=0.7"]));
    let json: Value = serde_json::from_str(&out).unwrap();
    let values = [&json["policy"]["c1"], &json["policy"]["c2"], &json["air"]["center_hz"]];
    assert_eq!((status, values.map(Value::as_f64)), (Some(0), [0.5, 0.7, 915e6].map(Some)));
    std::fs::write(path, &out).unwrap();
    assert_eq!(finish(&mut wptd(&["config", "--config", path])).stdout, out);
}

#[test]
fn a_json_log_holds_nothing_else() {
    let run = ["run", "--unpaced", "--blocks=15", "--jsonl=-", "--set=http=null", "--log-format=json"];
    let absent = r#"--set=devices=[{"name": "a\"\nb", "simulated": {"away_s": [[0, 9]]}}]"#;
    let log = parse_lines(&finish(wptd(&run).arg(absent)).stderr);
    assert!(log.iter().all(|entry| entry["timestamp"].is_string() && entry["level"].is_string()));
    assert!(log.iter().any(|entry| entry["message"] == r#"device a"\nb has not answered"#), "{log:?}");
    assert!(log.last().unwrap()["message"].as_str().unwrap().starts_with("summary: 15 blocks"));

    let Finished { status, stderr: err, .. } = finish(wptd(&run).arg("--set=policy.c1=-1"));
    assert_eq!((status, parse_lines(&err)[0]["level"].as_str()), (Some(2), Some("ERROR")));
}

#[test]
fn bash_completes_subcommands_and_flags() {
    let script = finish(&mut wptd(&["completions", "bash"])).stdout;
    let complete = |words: &str, index: usize| {
        format!(
            "COMP_WORDS=({words}); COMP_CWORD={index}; \
             _wptd wptd ${{COMP_WORDS[{index}]}} ${{COMP_WORDS[{index}-1]}}; echo ${{COMPREPLY[*]}}\n"
        )
    };
    let input = script + &complete("wptd sta", 1) + &complete("wptd run --unp", 2);
    if let Some(output) = pipe_to("bash", &["--norc"], &input) {
        assert_eq!(String::from_utf8_lossy(&output.stdout), "status\n--unpaced\n");
    }
}

#[test]
fn every_subcommand_has_an_example_and_a_part_of_the_man_page_which_formats_cleanly() {
    let (page, help) = (finish(&mut wptd(&["man"])).stdout, finish(&mut wptd(&["-h"])).stdout);
    let listed = help.split_once("Commands:\n").unwrap().1.split_once("\n  help").unwrap().0;
    for line in listed.lines().filter(|line| !line.starts_with("   ")) {
        let name = line.split_whitespace().next().unwrap();
        assert!(page.contains(&format!(".SH WPTD {}\n", name.to_uppercase())), "{name}");
        let help = finish(&mut wptd(&[name, "--help"])).stdout;
        assert!(help.rsplit_once("\nExample").unwrap().1.contains(&format!("wptd {name}")), "{help}");
    }
    if let Some(output) = pipe_to("groff", &["-man", "-Tutf8", "-k", "-wmac", "-z"], &page) {
        assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    }
}
