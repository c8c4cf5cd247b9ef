//! Generates the histories of a shape, either all of them or a random sample.

use super::{History, Shape, ShapeError, enumerate, random};

/// The most histories that one source may hold: some hours' work for a large server.
const MAX_HISTORIES: u64 = 1_000_000_000_000;

/// Generated histories, in parts that threads can take in any order.
#[derive(Clone, Debug)]
pub struct Source {
    shape: Shape,
    generator: Generator,
}

#[derive(Clone, Debug)]
enum Generator {
    /// Each part is the histories that start with one prefix.
    Enumerated(Vec<enumerate::Prefix>),
    Random {
        count: u64,
        seed: u64,
    },
}

impl Source {
    /// How many random histories make up one part.
    const PART: u64 = 1024;

    /// Every history of a shape. Those that differ only by renaming count once.
    pub fn enumerate(shape: Shape) -> Result<Self, ShapeError> {
        let count = enumerate::count(shape.validate()?);
        if count > MAX_HISTORIES as f64 {
            let about = if count.is_finite() { format!("{count:.1e}") } else { "countless".into() };
            return Err(ShapeError(format!(
                "that makes {about} histories, and the limit is {MAX_HISTORIES:.0e}; lower txns, \
                 items or ops, or take a random sample"
            )));
        }
        Ok(Self { shape, generator: Generator::Enumerated(enumerate::prefixes(shape)) })
    }

    /// `count` random histories. A seed always gives the same ones.
    pub fn random(shape: Shape, count: u64, seed: u64) -> Result<Self, ShapeError> {
        if !(1..=MAX_HISTORIES).contains(&count) {
            let problem =
                format!("{count} histories were asked for; choose 1 to {MAX_HISTORIES:.0e}");
            return Err(ShapeError(problem));
        }
        Ok(Self { shape: shape.validate()?, generator: Generator::Random { count, seed } })
    }

    /// How many histories there are.
    pub fn histories(&self) -> u64 {
        match self.generator {
            Generator::Enumerated(_) => enumerate::count(self.shape) as u64,
            Generator::Random { count, .. } => count,
        }
    }

    /// Shows every history to `visit`, always in the same order, until it returns an error.
    pub fn try_for_each<E>(
        &self,
        mut visit: impl FnMut(&History) -> Result<(), E>,
    ) -> Result<(), E> {
        (0..self.parts()).try_for_each(|part| self.visit_part(part, &mut visit))
    }

    pub(super) fn parts(&self) -> u64 {
        match &self.generator {
            Generator::Enumerated(prefixes) => prefixes.len() as u64,
            Generator::Random { count, .. } => count.div_ceil(Self::PART),
        }
    }

    pub(super) fn visit_part<E>(
        &self,
        part: u64,
        visit: &mut impl FnMut(&History) -> Result<(), E>,
    ) -> Result<(), E> {
        match &self.generator {
            Generator::Enumerated(prefixes) => {
                enumerate::visit(self.shape, &prefixes[part as usize], visit)
            }
            Generator::Random { count, seed } => {
                let numbers = part * Self::PART..(*count).min((part + 1) * Self::PART);
                random::visit(self.shape, *seed, numbers, visit)
            }
        }
    }
}
