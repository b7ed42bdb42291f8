//! The commands of the guides, run as they are written. A block that is marked `console` is only shown.

use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::Command;

use crate::common::{Folder, WPTD, finish, project, python_tools, skipped};

/// Runs every `sh` block of a guide in a folder that has the checkout's `config` and `python`.
fn follow(guide: &str) -> String {
    let text = std::fs::read_to_string(project(guide)).unwrap();
    let blocks = text.split("```sh\n").skip(1).map(|rest| rest.split_once("```").unwrap().0);
    let script: String = blocks.collect();
    assert!(script.contains("wptd "), "{guide} has no command");
    let (folder, tools) = (Folder::new(), Folder::new());
    ["config", "python"].into_iter().for_each(|name| symlink(project(name), folder.path(name)).unwrap());
    // The default port may be taken by a daemon of the user's.
    let wrapper = format!(
        "#!/bin/sh\n[ \"$1\" != run ] || set -- \"$@\" --set http.listen=127.0.0.1:0\nexec '{WPTD}' \"$@\"\n"
    );
    std::fs::set_permissions(tools.write("wptd", wrapper), PermissionsExt::from_mode(0o755)).unwrap();
    let usual = std::env::var_os("PATH").unwrap();
    let path = [tools.path("")].into_iter().chain(python_tools()).chain(std::env::split_paths(&usual));
    let mut shell = Command::new("bash");
    shell.args(["-e", "-o", "pipefail", "-c", &script]).current_dir(folder.path(""));
    shell.env("PATH", std::env::join_paths(path).unwrap()).env("SOAPY_SDR_ROOT", tools.path(""));
    shell.env("PYTHONPATH", project("python")).env("PYTHONDONTWRITEBYTECODE", "1").env_remove("RUST_LOG");
    let finished = finish(&mut shell).expect(0);
    finished.stdout + &finished.stderr
}

#[test]
fn plan_my_room() {
    assert_eq!(follow("docs/rooms.md").matches("generated rooms").count(), 3);
}

#[test]
fn charge_a_real_device() {
    let output = follow("docs/guide-device.md");
    assert!(output.contains("the config is valid") && output.contains("device a was found"), "{output}");
}

#[test]
fn try_my_own_policy() {
    if python_tools().is_none() {
        return skipped("the guide to policies, which needs the Python packages that scripts/test installs");
    }
    let output = follow("docs/guide-policy.md");
    assert!(output.contains("Policy        command"), "{output}");
}

#[test]
fn reproduce_the_paper() {
    let output = follow("docs/guide-paper.md");
    assert!(output.contains("Lifetime") && output.contains(".svg"), "{output}");
}
