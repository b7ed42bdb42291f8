//! SigMF's keys, from the spellings that MATLAB and research data sets give them.

/// Rewrites `key` in lower case, with a colon after its namespace.
///
/// A MATLAB field cannot hold a colon, so `jsonencode` leaves `core_sample_rate`, and JSONLab
/// `core_0x3A_sample_rate`.
pub(super) fn normalise(key: &mut Vec<u8>) {
    key.make_ascii_lowercase();
    for namespace in [&b"core"[..], b"wptd", b"sdrangel"] {
        let Some(rest) = key.strip_prefix(namespace) else { continue };
        if let Some(colon) = [&b"_0x3a_"[..], b"0x3a", b"_"].iter().find(|colon| rest.starts_with(colon)) {
            key.splice(namespace.len()..namespace.len() + colon.len(), [b':']);
        }
        return;
    }
}

pub(super) enum Section {
    Global,
    Captures,
    Annotations,
    /// An object that holds the three, as in the data sets that were made by dumping a `SigMFFile`.
    Wrapper,
}

pub(super) fn section(key: &[u8]) -> Option<Section> {
    // `global` is a keyword of MATLAB, which makes it `xGlobal`.
    match key.strip_prefix(b"core:").unwrap_or(key) {
        b"global" | b"xglobal" | b"x_global" | b"global_" => Some(Section::Global),
        b"captures" | b"capture" => Some(Section::Captures),
        b"annotations" | b"annotation" => Some(Section::Annotations),
        b"_metadata" | b"x_metadata" | b"metadata" => Some(Section::Wrapper),
        _ => None,
    }
}

/// Whether `key` is one of the names that stand for `core:frequency` where that is absent.
pub(super) fn is_centre(key: &[u8]) -> bool {
    matches!(
        key.strip_prefix(b"core:").unwrap_or(key),
        b"frequency" | b"center_frequency" | b"centre_frequency" | b"center_freq"
    )
}

/// The same for `core:sample_rate`.
pub(super) fn is_rate(key: &[u8]) -> bool {
    matches!(key.strip_prefix(b"core:").unwrap_or(key), b"sample_rate" | b"sampling_rate" | b"samp_rate")
}
