//! A reference as it is saved. docs/reference/scoring.md describes the format.

use super::grid::Grid;
use super::rung::{Rung, SKEWED, figures};
use super::terms::Terms;
use crate::beats::Cleaning;
use crate::error::{Error, Result, ensure};
use serde::Deserialize;
use serde_json::value::RawValue;
use std::io::Read;
use std::path::Path;

/// The newest format that can be read.
pub const FORMAT_VERSION: u32 = 1;
const FORMAT: &str = "hbest reference";
/// Far more than any reference takes.
const MOST_BYTES: u64 = 1 << 26;

#[derive(Deserialize)]
struct Envelope<'a> {
    format: String,
    format_version: u32,
    #[serde(default)]
    checksum: u32,
    #[serde(borrow)]
    content: Option<&'a RawValue>,
}

/// The log density of every span of cells is nearly linear in the scores on a few shapes.
#[derive(Debug, Clone, Deserialize)]
pub struct Shapes {
    /// Each span's log density where all scores are 0.
    #[serde(deserialize_with = "figures")]
    pub centre: Vec<f64>,
    /// (span, shape): what one unit of each score adds to that.
    #[serde(deserialize_with = "figures")]
    pub loadings: Vec<f64>,
    /// Each span's weight, under which the shapes are orthonormal.
    #[serde(deserialize_with = "figures")]
    pub weights: Vec<f64>,
    /// The SD of what the shapes leave of each span.
    #[serde(deserialize_with = "figures")]
    pub misfit: Vec<f64>,
}

/// How spectra vary between the people of a cohort, and within one of them over time.
#[derive(Debug, Clone)]
pub struct Reference(pub(super) Content);

#[derive(Debug, Clone, Deserialize)]
pub struct Content {
    pub people: u32,
    /// The degrees of freedom of their spread.
    pub degrees: f64,
    /// What every score must be told: what the reference leaves out, or fails to follow.
    pub cautions: Vec<String>,
    pub grid: Grid,
    /// How the cohort's heartbeats were cleaned, if it was of heartbeats.
    pub beats: Option<Cleaning>,
    pub terms: Terms,
    /// (column, column): the covariance of a fitted mean, for a spread of 1.
    #[serde(deserialize_with = "figures")]
    pub leverage: Vec<f64>,
    pub shapes: Shapes,
    /// By rising length. The last is that of the whole recordings.
    pub rungs: Vec<Rung>,
}

impl Content {
    pub fn shape_count(&self) -> usize {
        self.shapes.loadings.len() / self.grid.span_count()
    }

    fn is_sound(&self) -> bool {
        if self.grid.validate().is_err() {
            return false;
        }
        let (spans, shapes, own) = (self.grid.span_count(), self.shape_count(), &self.shapes);
        let columns = self.terms.columns();
        self.degrees > 0.0
            && self.terms.are_sound()
            && self.leverage.len() == columns * columns
            && shapes >= SKEWED
            && own.loadings.len() == spans * shapes
            && [&own.centre, &own.weights, &own.misfit].iter().all(|x| x.len() == spans)
            && !self.rungs.is_empty()
            && self.rungs.is_sorted_by(|a, b| a.seconds < b.seconds)
            && self.rungs.iter().all(|rung| rung.fits(columns, shapes))
    }
}

/// White space outside strings is left out, so that line ends and indents may change.
fn checksum(json: &str) -> u32 {
    let (mut is_quoted, mut is_escaped) = (false, false);
    let counts = |byte: &u8| {
        is_quoted ^= *byte == b'"' && !is_escaped;
        is_escaped = *byte == b'\\' && !is_escaped;
        is_quoted || !byte.is_ascii_whitespace()
    };
    crc32fast::hash(&json.bytes().filter(counts).collect::<Vec<_>>())
}

impl Reference {
    /// From the bytes of a saved reference. Errors call it by its `name`.
    pub fn parse(bytes: &[u8], name: &str) -> Result<Self> {
        let bytes = bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes);
        let damaged = || {
            Error::Data(format!("{name} is truncated or damaged; copy it again, or build it anew"))
        };
        let foreign = || {
            Error::Data(format!(
                "{name} is not an hbest reference; give a file written by reference.save() or by \
                 hbest reference"
            ))
        };
        let is_ours = bytes.windows(FORMAT.len()).take(200).any(|own| own == FORMAT.as_bytes());
        let envelope: Envelope = serde_json::from_slice(bytes)
            .map_err(|_| if is_ours { damaged() } else { foreign() })?;
        if envelope.format != FORMAT {
            return Err(foreign());
        }
        ensure!(
            envelope.format_version <= FORMAT_VERSION,
            Data,
            "{name} has format version {}, from a newer hbest; this one reads up to version \
             {FORMAT_VERSION}, so upgrade hbest",
            envelope.format_version
        );
        let text = envelope.content.ok_or_else(damaged)?.get();
        let content: Content = serde_json::from_str(text).map_err(|_| damaged())?;
        let is_whole = checksum(text) == envelope.checksum && content.is_sound();
        is_whole.then_some(Self(content)).ok_or_else(damaged)
    }

    /// Reads a saved reference.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let (path, mut bytes) = (path.as_ref(), vec![]);
        let name = path.display().to_string();
        ensure!(path.is_file(), Data, "{name} is not there, or is no plain file; check the name");
        std::fs::File::open(path)
            .and_then(|file| file.take(MOST_BYTES).read_to_end(&mut bytes))
            .map_err(|error| Error::Data(format!("{name} cannot be read ({error}); check it")))?;
        Self::parse(&bytes, &name)
    }

    /// The rate, the cells of frequency, and the spans that are excluded.
    pub fn grid(&self) -> &Grid {
        &self.0.grid
    }
}
