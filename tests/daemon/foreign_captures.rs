//! One recording, stripped, cut and converted by NumPy, in the forms that other tools write.

use std::path::PathBuf;
use std::process::Command;

use crate::common::{Finished, gists, project, python_tools, skipped};
use crate::support::Bench;

fn python_with_numpy() -> Option<PathBuf> {
    let own = python_tools().map(|tools| tools.join("python3"));
    let works = |python: &PathBuf| {
        Command::new(python).args(["-c", "import numpy"]).output().is_ok_and(|o| o.status.success())
    };
    own.into_iter().chain(["python3".into()]).find(works)
}

#[test]
fn every_format_rate_tuning_and_scale_gives_the_same_reports() {
    let Some(python) = python_with_numpy() else { return skipped("converted captures, as NumPy is missing") };
    let bench = Bench::new();
    let sent = gists(&bench.records("run --unpaced --blocks 6 --seed 11 --record rx", &[]), "truth");
    std::fs::create_dir(bench.path("out")).unwrap();
    let mut convert = Command::new(python);
    convert.arg(project("tests/daemon/convert.py")).args([bench.path("rx.sigmf-data"), bench.path("out")]);
    assert!(convert.status().unwrap().success());

    let names = std::fs::read_dir(bench.path("out"))
        .unwrap()
        .map(|file| file.unwrap().file_name().into_string().unwrap());
    let names: Vec<_> = names.filter(|name| !name.ends_with("-data")).collect();
    assert_eq!(names.len(), 19);
    for name in names {
        let replay = bench.wptd(&format!("replay out/{name} --jsonl -"), &[]);
        assert_eq!(gists(&replay.records(), "reports"), sent[1..], "{name}: {}", replay.stderr);
        if name.starts_with("g009") {
            assert!(
                replay.stderr.contains("carrier offset +640")
                    && replay.stderr.contains("clock offset +70.0 ppm"),
                "{}",
                replay.stderr
            );
        }
    }

    let piped = std::fs::File::open(bench.path("out/g005_915M_2048k.cu8")).unwrap();
    let replay =
        bench.command("replay - --format cu8 --rate 2.048e6 --jsonl -", &[]).stdin(piped).output().unwrap();
    assert_eq!(gists(&Finished::from(replay).records(), "reports"), sent[1..]);
}
