//! The units that the attributes of a dataset state, as text such as `1e-6 m` or `kg m s^-1`.

use super::attributes::Hdf5Attributes;

impl Hdf5Attributes {
    /// The unit, by name or by a factor and the powers of base units.
    pub fn unit(&self) -> Option<String> {
        let named = ["unit", "units", "unitSymbol"].into_iter().find_map(|name| self.text(name));
        named
            .or_else(|| self.swift_unit())
            .or_else(|| self.text("Expression for physical CGS units"))
            .or_else(|| self.arepo_unit())
    }

    /// In the units of cosmological codes, `a` is the scale factor and `h` the Hubble parameter.
    fn swift_unit(&self) -> Option<String> {
        let factor =
            self.number("Conversion factor to CGS (not including cosmological corrections)")?;
        // The names of the time's and the temperature's exponents differ only in case.
        let power = |symbol: &str| {
            let name = format!("{symbol} exponent");
            self.all.iter().any(|found| found.name == name).then(|| self.number(&name)).flatten()
        };
        power("U_L")?;
        let bases = [
            ("cm", "U_L"),
            ("g", "U_M"),
            ("s", "U_t"),
            ("A", "U_I"),
            ("K", "U_T"),
            ("a", "a-scale"),
            ("h", "h-scale"),
        ];
        spell_unit(factor, bases.map(|(base, symbol)| (base, power(symbol).unwrap_or(0.0))))
    }

    /// AREPO and Gadget-4 state powers of length, mass and velocity.
    fn arepo_unit(&self) -> Option<String> {
        let factor = self.number("to_cgs").filter(|&factor| factor != 0.0)?;
        if !self.has("length_scaling") {
            return Some(format!("{factor:e} cgs"));
        }
        let [length, mass, velocity, a, h] = ["length", "mass", "velocity", "a", "h"]
            .map(|name| self.number(&format!("{name}_scaling")).unwrap_or(0.0));
        spell_unit(
            factor,
            [("cm", length + velocity), ("g", mass), ("s", -velocity), ("a", a), ("h", h)],
        )
    }
}

/// openPMD's unit, from `unitSI` and the powers in `unitDimension`.
pub(super) fn si_unit(factor: f64, powers: &[f64]) -> Option<String> {
    spell_unit(
        factor,
        ["m", "kg", "s", "A", "K", "mol", "cd"].into_iter().zip(powers.iter().copied()),
    )
}

/// A factor times powers of base units; `None` if that is just 1.
pub(super) fn spell_unit<'a>(
    factor: f64,
    powers: impl IntoIterator<Item = (&'a str, f64)>,
) -> Option<String> {
    let spell = |(base, power): (&str, f64)| {
        if power == 1.0 { base.to_owned() } else { format!("{base}^{power}") }
    };
    let bases = powers.into_iter().filter(|&(_, power)| power != 0.0).map(spell);
    let terms: Vec<_> =
        (factor != 1.0).then(|| format!("{factor:e}")).into_iter().chain(bases).collect();
    (!terms.is_empty()).then(|| terms.join(" "))
}
