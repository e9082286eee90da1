//! A person's covariates, as a row of the reference's regressions.

use crate::error::{Error, Result, ensure};
use serde::Deserialize;

/// A number may lie this share of the cohort's range outside it, and still have a centile.
const REACH: f64 = 0.1;

/// One covariate of a reference.
#[derive(Debug, Clone, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Term {
    /// A straight line, or with `pieces` a cubic spline of so many equal pieces.
    Number {
        /// What it is called.
        name: String,
        /// The least and the greatest in the cohort.
        range: [f64; 2],
        /// 0 for a straight line.
        pieces: u8,
    },
    /// One covariate of labels, or several that are crossed.
    Category {
        /// What they are called.
        names: Vec<String>,
        /// Each combination that the cohort has.
        levels: Vec<Vec<String>>,
    },
}

/// All the covariates of a reference.
#[derive(Debug, Clone, Deserialize)]
pub struct Terms(Vec<Term>);

/// Someone's covariates, checked against a reference.
#[derive(Debug, Clone)]
pub struct Person {
    /// 1, then the columns of each term.
    pub row: Vec<f64>,
    /// What is amiss with them.
    pub flags: Vec<String>,
    /// Whether they are so far outside the cohort's that no centile is given.
    pub is_beyond: bool,
}

impl Term {
    fn columns(&self) -> usize {
        match self {
            Self::Number { pieces: 0, .. } => 1,
            Self::Number { pieces, .. } => usize::from(*pieces) + 2,
            Self::Category { levels, .. } => levels.len().saturating_sub(1),
        }
    }
}

/// The cubic B-splines on even knots, but for the first, at a `share` of their range.
fn splines(share: f64, pieces: u8) -> impl Iterator<Item = f64> {
    (0..=u32::from(pieces) + 1).map(move |centre| {
        let away = (share * f64::from(pieces) - f64::from(centre)).abs();
        ((2.0 - away).max(0.0).powi(3) - 4.0 * (1.0 - away).max(0.0).powi(3)) / 6.0
    })
}

impl Terms {
    /// From a JSON list of [`Term`]s.
    pub fn parse(json: &str) -> Result<Self> {
        serde_json::from_str(json).map_err(|error| Error::Setting(format!("bad terms: {error}")))
    }

    pub(super) fn columns(&self) -> usize {
        1 + self.0.iter().map(Term::columns).sum::<usize>()
    }

    pub(super) fn are_sound(&self) -> bool {
        self.0.iter().all(|term| match term {
            Term::Number { range: [low, high], .. } => low < high,
            Term::Category { names, levels } => levels.iter().all(|own| own.len() == names.len()),
        })
    }

    /// From each covariate's name and its value as text. Other names are passed over.
    pub fn person<S: AsRef<str>>(&self, covariates: &[(S, S)]) -> Result<Person> {
        let value = |name: &str| {
            let mut own = covariates.iter().filter(|pair| pair.0.as_ref() == name);
            let text = own.next().map_or("", |pair| pair.1.as_ref().trim());
            ensure!(own.next().is_none(), Data, "covariate '{name}' is given twice; keep one");
            ensure!(
                !text.is_empty(),
                Data,
                "covariate '{name}' is missing; give it under that name"
            );
            Ok(text)
        };
        let mut person = Person { row: vec![1.0], flags: vec![], is_beyond: false };
        for term in &self.0 {
            match term {
                Term::Number { name, range, pieces } => {
                    let share = person.place(name, value(name)?, *range)?;
                    match pieces {
                        0 => person.row.push(share),
                        _ => person.row.extend(splines(share, *pieces)),
                    }
                }
                Term::Category { names, levels } => {
                    let own = names.iter().map(|name| value(name)).collect::<Result<Vec<_>>>()?;
                    let at = level(names, levels, &own)?;
                    person.row.extend((1..levels.len()).map(|code| f64::from(code == at)));
                }
            }
        }
        Ok(person)
    }
}

/// Languages and sheets spell truth in many ways, of which these become a number.
fn plain(text: &str) -> &str {
    match text.trim() {
        "True" | "TRUE" | "true" => "1",
        "False" | "FALSE" | "false" => "0",
        other => other,
    }
}

fn level(names: &[String], levels: &[Vec<String>], own: &[&str]) -> Result<usize> {
    levels
        .iter()
        .position(|level| level.iter().map(|x| plain(x)).eq(own.iter().map(|x| plain(x))))
        .ok_or_else(|| {
            let known: Vec<_> =
                levels.iter().map(|level| format!("'{}'", level.join(", "))).collect();
            Error::Data(format!(
                "covariate '{}' is '{}', which nobody in the cohort has; give one of {}",
                names.join(", "),
                own.join(", "),
                known.join(", ")
            ))
        })
}

impl Person {
    /// How far along the cohort's range a number lies. Nothing is extrapolated.
    fn place(&mut self, name: &str, text: &str, [low, high]: [f64; 2]) -> Result<f64> {
        let number = plain(text).parse().unwrap_or(f64::NAN);
        ensure!(
            number.is_finite(),
            Data,
            "covariate '{name}' is '{text}'; give a number, like the cohort's {low} to {high}"
        );
        let share = (number - low) / (high - low);
        let outside = (share - 0.5).abs() - 0.5;
        if outside > 1e-9 {
            self.is_beyond |= outside > REACH;
            let outcome = if outside > REACH {
                "is far outside the cohort's range, so there is no centile; check its unit"
            } else {
                "is outside the cohort's range, and was taken as the nearer end"
            };
            self.flags.push(format!("{name} {outcome} ({low} to {high})"));
        }
        Ok(share.clamp(0.0, 1.0))
    }
}
