//! Sizes and spans of time as people type them.

use std::time::Duration;

/// Reads `90`, `90s`, `1.5m`, `24h` or `7d`.
pub(crate) fn parse_duration(text: &str) -> Result<Duration, String> {
    const MAX_SECONDS: f64 = 100.0 * 365.0 * 86_400.0;
    let (number, unit) = split_unit(text);
    let unit = match unit.as_str() {
        "ms" => 0.001,
        "" | "s" => 1.0,
        "m" | "min" => 60.0,
        "h" => 3600.0,
        "d" => 86_400.0,
        _ => f64::NAN,
    };
    let seconds = Some(number * unit).filter(|seconds| *seconds >= 0.001);
    let seconds = seconds.ok_or("give a time above 0, such as 30s, 5m, 24h or 7d")?;
    Ok(Duration::from_secs_f64(seconds.min(MAX_SECONDS)))
}

/// Reads `4096`, `500MB` or `16GiB`. A bare `G`, as container engines write it, is `GiB`.
pub(crate) fn parse_size(text: &str) -> Result<u64, String> {
    let (number, unit) = split_unit(text);
    let (prefix, rest) = unit.split_at_checked(1).unwrap_or(("b", ""));
    let power = ["b", "k", "m", "g", "t"].iter().position(|known| *known == prefix);
    let unit = match (power, rest) {
        (Some(power), "" | "i" | "ib") => 1024f64.powi(power as i32),
        (Some(power), "b") => 1000f64.powi(power as i32),
        _ => f64::NAN,
    };
    let bytes = Some(number * unit).filter(|bytes| *bytes >= 0.0);
    Ok(bytes.ok_or("give a size, such as 500MB or 16GiB")? as u64)
}

/// Splits a quantity into its number, which is NaN if there is none, and its unit in lower case.
fn split_unit(text: &str) -> (f64, String) {
    let number = text.trim().trim_end_matches(|c: char| c.is_ascii_alphabetic());
    (number.trim().parse().unwrap_or(f64::NAN), text.trim()[number.len()..].to_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_and_times_are_read_with_or_without_a_unit() {
        let sizes = ["12", "2 kB", "1.5MiB", "1g"].map(|text| parse_size(text).unwrap());
        assert_eq!(sizes, [12, 2000, 3 << 19, 1 << 30]);
        let seconds =
            ["90", "500ms", "1.5m", "7D"].map(|t| parse_duration(t).unwrap().as_secs_f64());
        assert_eq!(seconds, [90.0, 0.5, 90.0, 604_800.0]);
        for text in ["", "-1", "s", "3 weeks", "NaN", "1é"] {
            assert!(parse_size(text).is_err() && parse_duration(text).is_err(), "{text}");
        }
    }
}
