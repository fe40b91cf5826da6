//! One run to measure: its spec and its data.

use std::fs;
use std::path::{Path, PathBuf};

use rand_chacha::ChaCha20Rng;
use rand_core::{RngCore, SeedableRng};
use serde::{Deserialize, Serialize};
use zkdl::{Array, DataSource, Dataset, Format, Spec};

use crate::Result;
use crate::models::MODELS;

const PIXELS: usize = 3072;
const STREAM: usize = 128;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Network {
    /// `depth` hidden layers of `width` units on CIFAR-10, with the square loss.
    Dense {
        width: usize,
        depth: usize,
    },
    Lenet,
    /// One of the [`MODELS`].
    Example(usize),
    /// So many blocks of a linear layer and a ReLU, each added to a stream that nothing rounds.
    Residual(usize),
}

pub const PAPER: Network = Network::Dense { width: 1024, depth: 8 };

#[derive(Clone, Serialize, Deserialize)]
pub struct Case {
    pub network: Network,
    pub data: Option<PathBuf>,
    pub examples: usize,
    pub batch: usize,
    pub chunk: usize,
    pub steps: usize,
    /// 0 for all cores.
    pub threads: usize,
    /// The version of the proof's format.
    pub format: u8,
}

impl Case {
    /// Short chunks are repeated, so that the first one's extra work does not stand for all.
    pub fn paper(data: Option<PathBuf>, batch: usize, chunk: usize) -> Self {
        let steps = if chunk <= 4 { 4 * chunk } else { chunk.max(32) };
        Self { network: PAPER, data, examples: 4000, batch, chunk, steps, threads: 0, format: 2 }
    }

    pub fn lenet(folder: PathBuf) -> Self {
        Self {
            network: Network::Lenet,
            data: Some(folder),
            examples: 60_000,
            batch: 64,
            chunk: 0,
            steps: 937,
            threads: 0,
            format: 2,
        }
    }

    pub fn format(&self) -> Format {
        if self.format == 1 { Format::V1 } else { Format::V2 }
    }

    pub fn label(&self) -> String {
        let mut label = match self.network {
            Network::Lenet => return "LeNet-5".into(),
            Network::Example(index) => return MODELS[index].name.into(),
            Network::Residual(blocks) => return format!("{blocks} blocks"),
            PAPER => String::new(),
            Network::Dense { width, depth } => format!("{depth} × {width}, "),
        };
        label += &format!("T' = {}, batch {}", self.chunk, self.batch);
        let usual = Self::paper(None, self.batch, self.chunk);
        for (ours, usual, unit) in [
            (self.steps, usual.steps, "steps"),
            (self.examples, usual.examples, "images"),
            (self.threads, 0, "thread(s)"),
        ] {
            if ours != usual {
                label += &format!(", {ours} {unit}");
            }
        }
        label
    }

    pub fn spec(&self) -> Result<Spec> {
        let (input, hidden) = match self.network {
            Network::Dense { width, depth } => (
                PIXELS,
                format!("{{ type = 'linear', out = {width} }}, {{ type = 'relu' }}, ")
                    .repeat(depth),
            ),
            Network::Residual(blocks) => (STREAM, residual_blocks(blocks)),
            Network::Lenet => {
                return Ok(Spec::load(concat!(
                    env!("CARGO_MANIFEST_DIR"),
                    "/examples/lenet5.toml"
                ))?);
            }
            Network::Example(index) => return MODELS[index].spec(),
        };
        let Self { batch, chunk, steps, .. } = self;
        let text = format!(
            "model = {{ input = [{input}], layers = [{hidden}{{ type = 'linear', out = 10 }}] }}\n\
             training = {{ loss = 'mse', learning_rate = 0.01, batch_size = {batch}, steps = {steps} }}\n\
             proof.steps_per_chunk = {chunk}"
        );
        Ok(text.parse()?)
    }

    /// The training set, and a test set if there is one.
    pub fn data(&self) -> Result<(Dataset, Option<Dataset>)> {
        if let (Network::Lenet, Some(folder)) = (self.network, &self.data) {
            let training = Dataset::load(&fashion(folder, "train", 1))?;
            let test = training.load_like(&fashion(folder, "t10k", 1))?;
            return Ok((training, Some(test)));
        }
        let features: usize = self.spec()?.overview(self.examples)?.input.iter().product();
        if let Network::Example(index) = self.network
            && let Some((vocabulary, labels)) = MODELS[index].tokens
        {
            let mut random = ChaCha20Rng::seed_from_u64(0);
            let mut draw = |len: usize, below: u32| -> Vec<i64> {
                (0..self.examples * len).map(|_| (random.next_u32() % below).into()).collect()
            };
            let (x, y) = (
                draw(features, vocabulary),
                draw(labels, if labels == 1 { 2 } else { vocabulary }),
            );
            let (x, y) = (
                Array::from_i64(&x, &[self.examples, features]),
                Array::from_i64(&y, &[self.examples, labels]),
            );
            return Ok((Dataset::from_arrays(x, y, false)?, None));
        }
        let mut records = vec![0; self.examples.min(4000) * (1 + PIXELS)];
        match &self.data {
            Some(path) => records = fs::read(path)?,
            None => ChaCha20Rng::seed_from_u64(0).fill_bytes(&mut records),
        }
        // A file with too few images is repeated, and a smaller input takes the start of each.
        let records = records.chunks_exact(1 + PIXELS).cycle().take(self.examples);
        let labels: Vec<i64> = records.clone().map(|record| i64::from(record[0] % 10)).collect();
        let pixels: Vec<u8> = records.flat_map(|record| &record[1..=features]).copied().collect();
        let (pixels, labels) = (
            Array::from_u8(&pixels, &[self.examples, features]),
            Array::from_i64(&labels, &[self.examples]),
        );
        Ok((Dataset::from_arrays(pixels, labels, false)?, None))
    }
}

/// So many `copies` of one `part` of Fashion-MNIST.
pub fn fashion(folder: &Path, part: &str, copies: usize) -> DataSource {
    let images = folder.join(format!("{part}-images-idx3-ubyte.gz"));
    let labels = folder.join(format!("{part}-labels-idx1-ubyte.gz"));
    (1..copies)
        .fold(DataSource::new(&images).labels(&labels), |all, _| all.more(&images).labels(&labels))
}

fn residual_blocks(blocks: usize) -> String {
    let block = |at: usize| {
        // Without this factor the stream would grow exponentially.
        format!(
            "{{ type = 'scale', factor = 0.0625 }}, {{ type = 'linear', out = {STREAM} }}, {{ type = 'relu', name = 'y{at}' }}, \
             {{ type = 'add', name = 'x{}', inputs = ['x{at}', 'y{at}'] }}, ",
            at + 1
        )
    };
    let blocks: String = (0..blocks).map(block).collect();
    format!("{{ type = 'scale', name = 'x0' }}, {blocks}{{ type = 'scale', factor = 0.0625 }}, ")
}
