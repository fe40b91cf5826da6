//! LIBSVM and SVMlight: on each line a label, then `index:value` for the features that are not 0.
//!
//! A file states neither its width nor whether it counts from 0 or 1. The features are therefore
//! named by their indices, and later files follow those names.

use std::io::{BufRead, Read};
use std::ops::Range;

use zeroize::Zeroizing;

use super::{Contents, lines};
use crate::Result;
use crate::data::columns::{Request, Role};
use crate::data::input::Input;
use crate::data::labels::Labels;
use crate::data::limits;
use crate::data::matrix::{Matrix, Origin};
use crate::data::message::{changed, quote, refuse};
use crate::data::text;

/// How scikit-learn's opening comment says that indices start at 0.
const ZERO_BASED: &str = "indices are zero-based";

/// Whether the first line that has more than a label starts as LIBSVM does.
pub(super) fn matches(head: &[u8]) -> bool {
    let (text, _, _) = text::detect(head).0.decode(head);
    let is_label = |word: &str| word.split(',').all(|label| label.parse::<f64>().is_ok());
    let is_pair = |word: &str| word.starts_with("qid:") || pair(word).is_some();
    for line in text.split(['\n', '\r']) {
        let mut words = words(line).peekable();
        words.next_if(|word| is_label(word));
        if let Some(word) = words.next() {
            return is_pair(word);
        }
    }
    false
}

pub(super) fn read(input: Input, request: Request<'_>) -> Result<Contents> {
    let names_columns = request.target.is_some() && request.role == Role::Both;
    if (names_columns || !request.ignore.is_empty()) && !request.held_out {
        let problem = "each line of a LIBSVM file starts with its label; leave out --target and \
                       --ignore";
        return Err(refuse(input.name, problem));
    }
    let survey = Survey::of(&input, request.role)?;
    let earlier = request.order.and_then(numbered);
    let indices = survey.indices(&input.name, request, earlier.clone())?;
    let values = (survey.examples as u64).saturating_mul(indices.len() as u64);
    let fix = "drop the features that are hardly ever set, or save it as .npy";
    limits::check_expansion(&input.name, input.stored_len, values, fix)?;

    let labels = Labels::new(survey.origin.clone(), survey.labels, None);
    let is_named = request.order.is_none() || earlier.is_some();
    let columns = is_named.then(|| indices.clone().map(|index| index.to_string()).collect());
    let shape = vec![survey.examples, indices.len()];
    let mut features = Matrix::new(survey.origin, shape, false, move |sink| {
        let (mut start, mut row) = (0, Zeroizing::new(vec![0.0; indices.len()]));
        for_each_line(&input, |line| {
            let Some(example) = line.example()? else { return Ok(()) };
            row.fill(0.0);
            for &(index, value) in example.pairs.iter() {
                if !indices.contains(&index) {
                    return Err(changed(&input.name));
                }
                row[index - indices.start] = value;
            }
            start += row.len();
            sink(start - row.len(), &row)
        })
    })?;
    features.columns = columns;
    Ok(Contents {
        features: (request.role != Role::Labels).then_some(features),
        labels: (request.role != Role::Features).then_some(labels),
    })
}

/// The indices that `names` stand for, if they count up from 0 or 1.
fn numbered(names: &[String]) -> Option<Range<usize>> {
    let first = names.first()?.parse().ok().filter(|&first| first <= 1)?;
    let counts_up = names.iter().zip(first..).all(|(name, index)| name.parse() == Ok(index));
    counts_up.then(|| first..first + names.len())
}

/// What the first pass finds.
struct Survey {
    examples: usize,
    origin: Origin,
    labels: Zeroizing<Vec<f64>>,
    /// The first line that has the index 0, or says that indices start there.
    zero_line: Option<u64>,
    highest: usize,
    highest_line: u64,
}

impl Survey {
    fn of(input: &Input, role: Role) -> Result<Self> {
        let mut survey = Self {
            examples: 0,
            origin: Origin::new(&input.name),
            labels: Zeroizing::default(),
            zero_line: None,
            highest: 0,
            highest_line: 1,
        };
        for_each_line(input, |line| {
            let Some(example) = line.example()? else {
                if survey.examples == 0 && line.text.contains(ZERO_BASED) {
                    survey.zero_line = Some(line.number);
                }
                return Ok(());
            };
            if role != Role::Features {
                survey.labels.push(line.label(example.label)?);
            }
            if let Some((0, _)) = example.pairs.first() {
                survey.zero_line.get_or_insert(line.number);
            }
            if let Some(&(index, _)) = example.pairs.last().filter(|last| last.0 > survey.highest) {
                (survey.highest, survey.highest_line) = (index, line.number);
            }
            survey.origin.record(survey.examples, line.number);
            survey.examples += 1;
            limits::check(&input.name, "examples", survey.examples as u64, limits::EXAMPLES)
        })?;
        Ok(survey)
    }

    /// The indices of the features. `earlier` has those of the first LIBSVM file.
    fn indices(
        &self,
        file: &str,
        request: Request<'_>,
        earlier: Option<Range<usize>>,
    ) -> Result<Range<usize>> {
        let first = usize::from(self.zero_line.is_none());
        let end = request.order.map_or(self.highest + 1, |names| first + names.len());
        let indices = earlier.unwrap_or(first..end);
        let (line, index) = match self.zero_line {
            Some(line) if indices.start > 0 => (line, 0),
            _ if self.highest >= indices.end => (self.highest_line, self.highest),
            _ => return Ok(indices),
        };
        let problem = format!(
            "the index {index} lies outside the training data's, which run from {} to {}; number \
             both files alike, or add \"{index}:0\" to a line of the first training file",
            indices.start,
            indices.end - 1
        );
        Err(refuse(format!("{file}, line {line}"), problem))
    }
}

struct Line<'a> {
    file: &'a str,
    number: u64,
    text: &'a str,
}

struct Example<'a> {
    label: Option<&'a str>,
    /// Indices, in rising order, and their values.
    pairs: Zeroizing<Vec<(usize, f64)>>,
}

impl Line<'_> {
    /// `None` for a blank line or a comment.
    fn example(&self) -> Result<Option<Example<'_>>> {
        let mut words = words(self.text).peekable();
        if words.peek().is_none() {
            return Ok(None);
        }
        let label = words.next_if(|word| !word.contains(':'));
        // A ranking's query is no feature.
        words.next_if(|word| word.starts_with("qid:"));
        let mut pairs = Zeroizing::new(Vec::new());
        for word in words {
            let Some((index, value)) = pair(word) else {
                let problem =
                    format!("{} is not index:value, as in 3:0.5; correct it", quote(word));
                return Err(refuse(self.place(), problem));
            };
            if index > limits::FEATURES {
                let limit = limits::FEATURES;
                let problem = format!(
                    "the index in {} is above the limit of {limit} features; number the features \
                     without gaps",
                    quote(word)
                );
                return Err(refuse(self.place(), problem));
            }
            pairs.push((index as usize, value));
        }
        pairs.sort_unstable_by_key(|&(index, _)| index);
        if let Some(twins) = pairs.windows(2).find(|twins| twins[0].0 == twins[1].0) {
            let problem = format!("the index {} occurs twice; keep one", twins[0].0);
            return Err(refuse(self.place(), problem));
        }
        Ok(Some(Example { label, pairs }))
    }

    fn label(&self, word: Option<&str>) -> Result<f64> {
        let problem = match word.map(|word| (word, word.parse::<f64>())) {
            Some((_, Ok(label))) if label.is_finite() => return Ok(label),
            Some((word, _)) => format!("the label {} is not one number", quote(word)),
            None => "the label is missing".into(),
        };
        Err(refuse(self.place(), format!("{problem}; start each line with one")))
    }

    fn place(&self) -> String {
        format!("{}, line {}", self.file, self.number)
    }
}

/// The words of a line, up to its comment.
fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split_once('#').map_or(line, |(words, _)| words).split_whitespace()
}

fn pair(word: &str) -> Option<(u64, f64)> {
    let (index, value) = word.split_once(':')?;
    let is_index = !index.is_empty() && index.bytes().all(|byte| byte.is_ascii_digit());
    is_index.then_some((index.parse().unwrap_or(u64::MAX), value.parse().ok()?))
}

fn for_each_line(input: &Input, mut visit: impl FnMut(Line<'_>) -> Result<()>) -> Result<()> {
    lines::read(input, |reader| {
        let mut bytes = Zeroizing::new(Vec::new());
        for number in 1.. {
            bytes.clear();
            let read = reader.take(limits::ROW_BYTES + 1).read_until(b'\n', &mut bytes);
            if read.map_err(|cause| input.failed(cause))? == 0 {
                break;
            }
            let text = String::from_utf8_lossy(&bytes);
            let line = Line { file: &input.name, number, text: &text };
            if bytes.len() as u64 > limits::ROW_BYTES {
                let problem = format!("the line is over the limit of {} bytes", limits::ROW_BYTES);
                return Err(refuse(line.place(), problem));
            }
            visit(line)?;
        }
        Ok(())
    })
}
