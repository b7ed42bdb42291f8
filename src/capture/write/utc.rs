//! The time as SigMF writes it.

use std::time::{SystemTime, UNIX_EPOCH};

/// RFC 3339 in UTC, to the microsecond. A clock set before 1970 reads 1970.
pub(super) fn timestamp(time: SystemTime) -> String {
    let since = time.duration_since(UNIX_EPOCH).unwrap_or_default();
    let (mut day, second) = (since.as_secs() / 86_400, since.as_secs() % 86_400);
    let (mut year, mut month) = (1970, 1);
    while day >= days_in(year, month) {
        day -= days_in(year, month);
        (year, month) = if month == 12 { (year + 1, 1) } else { (year, month + 1) };
    }
    let (hour, minute, second) = (second / 3600, second / 60 % 60, second % 60);
    format!(
        "{year}-{month:02}-{:02}T{hour:02}:{minute:02}:{second:02}.{:06}Z",
        day + 1,
        since.subsec_micros()
    )
}

fn days_in(year: u32, month: u32) -> u64 {
    match month {
        2 => {
            28 + u64::from(year.is_multiple_of(4) && (!year.is_multiple_of(100) || year.is_multiple_of(400)))
        }
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn agrees_with_gnu_date() {
        for (seconds, expected) in [
            (0, "1970-01-01T00:00:00.000250Z"),
            (951_868_799, "2000-02-29T23:59:59.000250Z"),
            (1_735_689_599, "2024-12-31T23:59:59.000250Z"),
            (4_107_542_400, "2100-03-01T00:00:00.000250Z"),
        ] {
            assert_eq!(timestamp(UNIX_EPOCH + Duration::new(seconds, 250_000)), expected);
        }
    }
}
