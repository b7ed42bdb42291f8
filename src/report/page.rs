//! Puts a report's data, scripts and styles into one file.

use serde_json::{Value, json};

use super::History;

macro_rules! web {
    ($($name:literal),*) => {
        [$(include_str!(concat!("../../web/", $name))),*]
    };
}

const TEMPLATE: &str = include_str!("../../web/report/index.html");
const STYLES: &[&str] = &web!["page/style.css", "report/style.css"];
/// They become one module, so each comes after those that it imports, and no two may declare the same name.
const SCRIPTS: &[&str] = &web![
    "page/text.js",
    "page/plot.js",
    "page/heat.js",
    "page/batteries.js",
    "report/axes.js",
    "report/charts.js",
    "report/devices.js",
    "report/spectrograms.js",
    "report/main.js"
];

/// `input` names what was read, and `kind` says what that was. `pictures` is null without spectrograms.
pub fn page(input: &str, kind: &str, history: &History, pictures: Value) -> String {
    let mut data = history.json();
    for (key, value) in [
        ("release", json!(env!("CARGO_PKG_VERSION"))),
        ("input", json!(input)),
        ("kind", json!(kind)),
        ("capture", pictures),
    ] {
        data[key] = value;
    }
    // Without a `<`, no name can end the element that holds the data.
    let data = data.to_string().replace('<', "\\u003c");
    let script: String = SCRIPTS.iter().flat_map(|script| without_imports(script)).collect();
    let parts = format!(
        "<style>\n{}</style>\n<script type=\"module\">\n{script}</script>\n\
         <script id=\"data\" type=\"application/json\">{data}</script>",
        STYLES.concat()
    );
    TEMPLATE.replacen("<!-- The styles, the scripts and the data go here. -->", &parts, 1)
}

fn without_imports(script: &str) -> impl Iterator<Item = &str> {
    let mut is_in_import = false;
    script.split_inclusive('\n').filter(move |line| {
        let is_import = is_in_import || line.starts_with("import ");
        is_in_import = is_import && !line.trim_end().ends_with(';');
        !is_import
    })
}
