//! The examples with which each `--help` ends.

use clap::Command;

/// For the program itself, and then for each subcommand.
const FIRST_STEPS: &[&str] =
    &["wptd run", "wptd plan --set radio.antennas=2 --set power.sharing=time", "wptd help simulate"];
const EXAMPLES: [(&str, &[&str]); 15] = [
    ("run", &["wptd run --config node.json", "wptd run --blocks 50 --jsonl run.jsonl --record lab"]),
    ("replay", &["wptd replay lab --jsonl -", "wptd replay capture.cu8 --rate 2.4M --center 914.8M"]),
    ("report", &["wptd report run.jsonl --out run.html"]),
    (
        "allocate",
        &[
            r#"echo '{"devices":[{"level":"low","gains":[1e-3,4e-3]}]}' | wptd allocate --set air.subchannels=2"#,
        ],
    ),
    ("check", &["wptd check --config node.json --set power.total_w=27dBm"]),
    ("plan", &["wptd plan --config room.json --set power.total_w=3W"]),
    (
        "simulate",
        &[
            "wptd simulate --set policy.name=lifetime --trace trace.jsonl",
            "wptd simulate --runs 2 --policy-command 'python3 mine.py'",
        ],
    ),
    ("study", &["wptd study spread --quick", "wptd study sweep --key policy.c1 --values 0,0.2,1"]),
    ("probe", &["wptd probe --config node.json"]),
    ("calibrate", &["wptd calibrate --config node.json --out node-calibration.json"]),
    ("device", &["wptd device --config device.json --only 0"]),
    ("config", &["wptd config --set power.total_w=500mW > node.json", "wptd config --schema"]),
    ("status", &["wptd status 127.0.0.1:9150"]),
    ("completions", &["wptd completions bash > wptd.bash"]),
    ("man", &["wptd man > wptd.1"]),
];

pub(super) fn add(root: Command) -> Command {
    root.after_help(text(FIRST_STEPS)).mut_subcommands(|command| {
        let examples = text(of(command.get_name()));
        command.after_help(examples)
    })
}

pub(super) fn of(subcommand: &str) -> &'static [&'static str] {
    EXAMPLES.iter().find(|(name, _)| *name == subcommand).map_or(&[], |(_, lines)| lines)
}

fn text(lines: &[&str]) -> String {
    format!("Example{}:\n  {}", if lines.len() > 1 { "s" } else { "" }, lines.join("\n  "))
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;
    use clap::error::ErrorKind;

    use super::*;
    use crate::cli::Cli;
    use crate::config::Config;

    /// The words of the `wptd` command in a line of shell.
    fn words(line: &str) -> Vec<&str> {
        let command = line.rsplit(" | ").next().unwrap().split(" > ").next().unwrap();
        let parts = command.split('\'').enumerate();
        parts
            .flat_map(
                |(index, part)| if index % 2 == 1 { vec![part] } else { part.split_whitespace().collect() },
            )
            .collect()
    }

    #[test]
    fn every_subcommand_has_examples_that_parse_and_whose_settings_are_valid() {
        let root = Cli::command();
        assert!(root.get_subcommands().all(|command| !of(command.get_name()).is_empty()));
        for line in EXAMPLES.iter().flat_map(|(_, lines)| *lines).chain(FIRST_STEPS) {
            let words = words(line);
            let error = root.clone().try_get_matches_from(&words).err();
            assert!(
                error.as_ref().is_none_or(|error| error.kind() == ErrorKind::DisplayHelp),
                "{line}: {error:?}"
            );
            let settings: Vec<_> =
                words.windows(2).filter(|pair| pair[0] == "--set").map(|pair| pair[1]).collect();
            Config::default().with(&settings).unwrap();
        }
    }
}
