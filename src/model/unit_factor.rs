//! The factor between two units, as files spell them: `mm`, `1e-6 m`, `kg m s^-1`, `km/s`.

use std::collections::BTreeMap;

/// A unit as a factor times powers of base units. A symbol that is not known is a base of its own.
struct Unit<'a> {
    factor: f64,
    powers: BTreeMap<&'a str, f64>,
}

/// The factors that bring values from one unit to another: one for all components, or one for each
/// where a unit is a list such as `m, m, ft`. `None` if the units differ by more than a factor.
pub(crate) fn factors_between(from: &str, to: &str) -> Option<Vec<f64>> {
    let (from, to): (Vec<_>, Vec<_>) = (from.split(", ").collect(), to.split(", ").collect());
    if from.len() != to.len() && from.len().min(to.len()) > 1 {
        return None;
    }
    let factor = |index: usize| {
        let (from, to) = (parse(from[index % from.len()])?, parse(to[index % to.len()])?);
        Some(from.factor / to.factor)
            .filter(|factor| factor.is_normal() && from.powers == to.powers)
    };
    (0..from.len().max(to.len())).map(factor).collect()
}

fn parse(text: &str) -> Option<Unit<'_>> {
    const US_SURVEY_FOOT: f64 = 1200.0 / 3937.0;
    if text == "US survey ft" {
        return Some(Unit { factor: US_SURVEY_FOOT, powers: [("m", 1.0)].into() });
    }
    let mut unit = Unit { factor: 1.0, powers: BTreeMap::new() };
    for (index, product) in text.split('/').enumerate() {
        let terms: Vec<_> =
            product.split([' ', '*', '·']).filter(|term| !term.is_empty()).collect();
        // `a/b c` may mean `a c / b` or `a / (b c)`.
        if index > 0 && terms.len() != 1 {
            return None;
        }
        for term in terms {
            let (symbol, power) = split_power(term)?;
            let power = if index == 0 { power } else { -power };
            if let Ok(number) = symbol.parse::<f64>() {
                unit.factor *= number.powf(power);
                continue;
            }
            let (factor, base) = base_of(symbol);
            unit.factor *= factor.powf(power);
            *unit.powers.entry(base).or_default() += power;
        }
    }
    unit.powers.retain(|_, power| *power != 0.0);
    Some(unit)
}

/// Splits `s^-1`, or `s-1` as H5MD writes it, into the symbol and its power.
fn split_power(term: &str) -> Option<(&str, f64)> {
    if let Some((symbol, power)) = term.split_once('^') {
        return Some((symbol, power.parse().ok()?));
    }
    let symbol = term.trim_end_matches(|c: char| c.is_ascii_digit() || matches!(c, '+' | '-'));
    if symbol == term || term.parse::<f64>().is_ok() {
        return Some((term, 1.0));
    }
    Some((symbol, term[symbol.len()..].parse().ok()?))
}

/// A symbol as a multiple of its base unit.
fn base_of(symbol: &str) -> (f64, &str) {
    const PREFIXES: [(&str, f64); 12] = [
        ("f", 1e-15),
        ("p", 1e-12),
        ("n", 1e-9),
        ("µ", 1e-6),
        ("μ", 1e-6),
        ("u", 1e-6),
        ("m", 1e-3),
        ("c", 1e-2),
        ("", 1.0),
        ("k", 1e3),
        ("M", 1e6),
        ("G", 1e9),
    ];
    let unprefixed = |symbol: &str| match symbol {
        "m" => Some((1.0, "m")),
        "pc" => Some((3.085_677_581_491_367e16, "m")),
        "s" => Some((1.0, "s")),
        "g" => Some((1.0, "g")),
        "eV" => Some((1.0, "eV")),
        _ => None,
    };
    match symbol {
        "Å" | "Angstrom" | "angstrom" => (1e-10, "m"),
        "bohr" => (5.291_772_105_44e-11, "m"),
        "ft" => (0.3048, "m"),
        "metre" | "meter" | "metres" | "meters" => (1.0, "m"),
        _ => {
            let prefixed = PREFIXES.iter().find_map(|(prefix, multiple)| {
                let (factor, base) = unprefixed(symbol.strip_prefix(prefix)?)?;
                Some((multiple * factor, base))
            });
            prefixed.unwrap_or((1.0, symbol))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_of_one_dimension_differ_by_a_factor() {
        for (from, to, expected) in [
            ("mm", "1e-6 m", &[1e3][..]),
            ("km/s", "m s^-1", &[1e3]),
            ("nm ps-1", "Angstrom/fs", &[1e-2]),
            ("2e3 g h^-1", "kg h^-1", &[2.0]),
            ("m, m, ft", "m", &[1.0, 1.0, 0.3048]),
            ("4e0", "2e0", &[2.0]),
        ] {
            let found = factors_between(from, to).unwrap();
            let is_close = |(found, expected): (&f64, &f64)| (found / expected - 1.0).abs() < 1e-12;
            assert!(
                found.len() == expected.len() && found.iter().zip(expected).all(is_close),
                "{from}"
            );
        }
        for (from, to) in
            [("m", "s"), ("cm a", "cm"), ("°C", "K"), ("0 m", "m"), ("g/m s", "g s/m")]
        {
            assert_eq!(factors_between(from, to), None, "{from}");
        }
    }
}
