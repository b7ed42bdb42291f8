//! `wptd study --policy-command`.

use crate::common::Folder;
use crate::figures::{column, rows, shell, site, study};

const SWEEP: &str = "sweep --key power.total_w --values 1,2 --runs 2";

/// A policy for eight subchannels that gives each `power_w`, whatever it is told.
fn write_policy(folder: &Folder, name: &str, power_w: f64) {
    let answer = serde_json::json!({ "power_w": vec![power_w; 8] });
    folder.write(name, format!("while read -r line; do echo '{answer}'; done\n"));
}

fn lifetimes_h(csv: &str, series: &str) -> Vec<f64> {
    rows(csv)
        .iter()
        .filter(|row| row["series"] == series)
        .map(|row| row["lifetime_h"].parse().unwrap())
        .collect()
}

#[test]
fn a_command_is_a_line_beside_the_others_and_is_resumed_only_while_it_is_the_same() {
    let folder = site();
    write_policy(&folder, "my policy.sh", 0.125);
    let both = format!("{SWEEP} --policy-command \"sh 'my policy.sh'\"");
    let plain = study(&folder, SWEEP).stdout;
    let first = study(&folder, &both).says("4 of 8 runs to do");
    assert!(!first.stderr.contains("resumed"));
    assert_eq!(column(&first.stdout, "series"), ["mcc", "mcc", "command", "command"]);
    assert_eq!(lifetimes_h(&first.stdout, "mcc"), lifetimes_h(&plain, "mcc"));
    let json = "wptd simulate --config small.json --json --runs 2 --policy-command \"sh 'my policy.sh'\"";
    let summary: serde_json::Value = serde_json::from_str(&shell(&folder, json).stdout).unwrap();
    let simulated_h = summary["lifetime_h"]["mean"].as_f64().unwrap();
    crate::assert_near(lifetimes_h(&first.stdout, "command")[0], simulated_h, 1e-6);

    let again = study(&folder, &both).says("0 of 8 runs to do").says("resumed 4 runs of the command");
    assert_eq!(again.says("my policy.sh").says("delete wptd-study/command*.runs.jsonl").stdout, first.stdout);
    shell(&folder, "rm wptd-study/command*.runs.jsonl").expect(0);
    study(&folder, &both).says("4 of 8 runs to do");

    write_policy(&folder, "my policy.sh", 0.0);
    let dark = study(&folder, &both).says("4 of 8 runs to do").stdout;
    assert!(lifetimes_h(&dark, "command")[0] < simulated_h);
    let alone = format!("{SWEEP} --policies command --policy-command \"exec sh 'my policy.sh'\"");
    assert_eq!(column(&study(&folder, &alone).says("4 of 4 runs to do").stdout, "series"), ["command"; 2]);
}

#[test]
fn a_program_is_known_by_its_files_however_the_command_names_them() {
    let folder = site();
    shell(&folder, "mkdir lib").expect(0);
    let run = |command: &str| {
        let flags = format!(
            "--runs 1 --values 1 --policies command --config small.json --policy-command '{command}'"
        );
        shell(&folder, &format!("HOME=$PWD PATH=$PWD/lib:$PATH wptd study sweep --key power.total_w {flags}"))
            .expect(0)
    };
    for command in
        ["cd lib && sh mine", "sh ~/lib/mine 2> log", "sh $HOME/lib/mine 2>>log", "F=lib/mine; sh $F", "mine"]
    {
        for power_w in [0.1, 0.01] {
            write_policy(&folder, "lib/mine", power_w);
            shell(&folder, "chmod +x lib/mine; echo >> log").expect(0);
            run(command).says("1 of 1 runs to do");
        }
        shell(&folder, "echo >> log").expect(0);
        run(command).says("0 of 1 runs to do");
    }
}

#[test]
fn runs_are_not_kept_once_the_program_has_changed_under_the_study() {
    let folder = site();
    write_policy(&folder, "mine.sh", 0.1);
    let flags = format!("{SWEEP} --policies command --policy-command 'echo >> mine.sh; sh mine.sh'");
    study(&folder, &flags).says("mine.sh has changed during the study");
    write_policy(&folder, "mine.sh", 0.1);
    study(&folder, &flags).says("4 of 4 runs to do");
}

#[test]
fn a_command_that_fails_ends_the_study_with_its_own_message() {
    let folder = site();
    for (flags, cause) in [
        ("--policy-command 'echo no module named scipy >&2; exit 3'", "no module named scipy"),
        ("--policy-command 'cat > /dev/null' --policy-timeout 0.05", "--policy-timeout"),
    ] {
        let failed = shell(&folder, &format!("wptd study {SWEEP} --config small.json {flags}"));
        assert_ne!(failed.status, Some(0));
        assert!(failed.stderr.split_once("error: ").unwrap().1.contains(cause), "{}", failed.stderr);
        assert!(!folder.path("wptd-study/sweep-power.total_w.csv").exists());
    }
}

#[test]
fn every_other_study_takes_a_command() {
    let folder = site();
    write_policy(&folder, "mine.sh", 1e3);
    for (flags, series) in [
        ("spread --values 0.5 --powers 1", "command"),
        ("pilots --values 4 --powers 1", "command with 0.02 mW pilots"),
        ("spacing --values 10k", "command"),
        ("antennas --values 2", "command"),
        (
            "perpetual --values 0 --quick --set air.block_s=60 --set 'devices.*.simulated.capacity_j=3000'",
            "command",
        ),
    ] {
        let csv =
            study(&folder, &format!("{flags} --runs 1 --policies command --policy-command 'sh mine.sh'"))
                .stdout;
        let row = &rows(&csv)[0];
        assert!(row["series"] == series && row["at_least"].parse::<f64>().unwrap() > 0.0, "{csv}");
    }
}
