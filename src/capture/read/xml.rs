//! Single values from the flat XML that recorders write. It may be cut short, so it is searched and not parsed.

/// The value of the first attribute or element of this name, in any letter case. A decimal comma becomes a point.
pub(super) fn value(xml: &str, name: &str) -> Option<String> {
    let start = xml.to_ascii_lowercase().find(&name.to_ascii_lowercase())? + name.len();
    let value = xml[start..].trim_start_matches([' ', '=', '"', '\'', '>']);
    Some(value.split(['"', '\'', '<']).next()?.trim().replace(',', "."))
}
