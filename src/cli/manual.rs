//! `wptd completions` and `wptd man`, both made from the command line's own definition.

use std::io::{self, Write};

use clap::{Command, CommandFactory};
use clap_mangen::Man;

use super::{Cli, examples, print};
use crate::error::{Error, Result};

const LAST_SECTIONS: &str = r#".SH SIGNALS
.TP
.BR SIGINT ", " SIGTERM ", " SIGQUIT ", " SIGUSR1 ", " SIGUSR2 ", " SIGXCPU
End the transmission, finish the files and print a summary.
.TP
.B SIGTSTP
The same, in a command that transmits on a real radio. Any other is suspended.
.TP
.B SIGHUP
Make \fBrun\fR reload the policy and power sections of its config, and reopen its record file.
Stop it if its terminal has closed. Stop \fBdevice\fR and \fBcalibrate\fR, unless they run under \fBnohup\fR.
.TP
.B SIGURG
Make \fBrun\fR reopen its record file, and nothing else.
.SH EXIT STATUS
0 on success; 2 for bad usage, config or input; 1 for a failure while running.
.SH ENVIRONMENT
.TP
.B RUST_LOG
The log level: error, warn, info (the default) or debug.
.SH FILES
.TP
.I /etc/wptd/config.json
The config of the packaged service. No command reads it without \fB\-\-config\fR.
.TP
.I /usr/share/doc/wptd/
The manual.
"#;

/// Print a shell's completion script
#[derive(clap::Args)]
pub(super) struct CompletionsArgs {
    /// The shell to complete in
    shell: clap_complete::Shell,
}

/// Print the man page; read it with `wptd man | man -l -`
#[derive(clap::Args)]
pub(super) struct ManArgs {}

pub(super) fn completions(args: CompletionsArgs) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "wptd", &mut script);
    print(&String::from_utf8_lossy(&script))
}

pub(super) fn man(_: ManArgs) -> Result<()> {
    let page = page().map_err(|error| Error::Runtime(format!("cannot make the man page: {error}")))?;
    print(&String::from_utf8_lossy(&page))
}

/// One page, with a section for each subcommand.
fn page() -> io::Result<Vec<u8>> {
    let root = Cli::command().disable_help_subcommand(true);
    let (man, mut page) = (Man::new(root.clone()).title("WPTD"), Vec::new());
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    man.render_options_section(&mut page)?;
    for command in root.get_subcommands().filter(|command| !command.is_hide_set()) {
        page.write_all(section(command)?.as_bytes())?;
    }
    page.write_all(LAST_SECTIONS.as_bytes())?;
    Ok(page)
}

fn section(command: &Command) -> io::Result<String> {
    let name = format!("wptd {}", command.get_name());
    let (man, mut parts) = (Man::new(command.clone().bin_name(&name).disable_help_flag(true)), Vec::new());
    man.render_synopsis_section(&mut parts)?;
    man.render_description_section(&mut parts)?;
    man.render_options_section(&mut parts)?;
    let body = String::from_utf8_lossy(&parts)
        .replace(".SH SYNOPSIS\n", "")
        .replace(".SH DESCRIPTION\n", ".PP\n")
        .replace(".SH OPTIONS\n", "")
        .replace("\n.SH ", "\n.SS ");
    let examples = examples::of(command.get_name()).join("\n").replace('-', "\\-").replace('\'', "\\(aq");
    Ok(format!(".SH {}\n{body}.SS Examples\n.nf\n{examples}\n.fi\n", name.to_uppercase()))
}
