//! The commands and their flags. The comments here are the text of `--help`.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::{ArgGroup, Args, Parser, Subcommand, ValueEnum};
use zkdl::Format;
use zkdl::audit::Kind;

use crate::data::DataArgs;
use crate::shard::{self, Shard};

const EXIT_STATUS: &str = "Exit status: 0 for success, 1 for a proof or opening that is invalid \
                           or not the expected one, 2 for anything else.";

/// Zero-knowledge proofs of how a neural network was trained, and of what it scores and predicts
#[derive(Parser)]
#[command(name = "zkdl", version, after_help = EXIT_STATUS)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// Print one JSON object, for errors too
    #[arg(long, global = true, help_heading = "General")]
    pub json: bool,
    /// The number of threads [default: one for each core]
    #[arg(long, global = true, value_name = "N", help_heading = "General")]
    pub threads: Option<NonZeroUsize>,
}

#[derive(Subcommand)]
pub enum Command {
    /// Prove a model's training and test score on built-in digits, verify both, and see a lie rejected
    Demo(DemoArgs),
    /// Commit to a data set, to publish its digest ahead of training
    Commit(CommitArgs),
    /// Train without a proof, to the same weights as `prove`; an unfinished run carries on
    Train(TrainArgs),
    /// Train and prove it; an unfinished run carries on from its last finished chunk
    Prove(ProveArgs),
    /// Check the chunks that shards have proved, and join them into a proof
    Assemble {
        /// The --out folder of `prove --prepare`
        dir: PathBuf,
    },
    /// Prove the score of a proved model; an unfinished evaluation carries on
    Evaluate(EvaluateArgs),
    /// Write a trained model's predictions for raw rows, as CSV, and prove them if asked
    Predict(PredictArgs),
    /// Verify a proof or a model's history, and say what is proved and what is not
    Verify(VerifyArgs),
    /// Check that a disclosed model or data set is the committed one
    Open(OpenArgs),
    /// Describe a spec, a proof or a data set's commitment, without training or verifying
    Inspect(InspectArgs),
    /// Test each kernel of the CPU or the GPU against known answers, and time it
    Doctor(DeviceArg),
}

impl Command {
    /// What to tell someone who has pressed Ctrl-C.
    pub fn how_to_resume(&self) -> &'static str {
        match self {
            Self::Prove(_) | Self::Evaluate(_) => {
                "run the same command again to resume from the last finished chunk"
            }
            Self::Train(_) => "run the same command again to resume from the last checkpoint",
            Self::Assemble { .. } => "run the same command again; finished chunks are kept",
            _ => "run the same command again to start over",
        }
    }
}

#[derive(Args)]
pub struct DemoArgs {
    /// Keep the proof and the model in this folder [default: a temporary one]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Replace what --out already holds
    #[arg(long)]
    pub overwrite: bool,
    #[command(flatten)]
    pub device: DeviceArg,
}

#[derive(Args)]
#[command(mut_arg("data", |data| data.required(true)))]
pub struct CommitArgs {
    /// The folder for the commitment and its private opening
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
    #[command(flatten)]
    pub format: FormatArg,
    #[command(flatten)]
    pub device: DeviceArg,
    #[command(flatten)]
    pub data: DataArgs,
}

#[derive(Args)]
#[command(mut_arg("data", |data| data.required(true)))]
pub struct TrainArgs {
    /// The TOML file that declares the network and its training
    pub spec: PathBuf,
    /// The folder for the results
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
    /// Start from these private weights (safetensors) instead of the seed's
    #[arg(long, value_name = "WEIGHTS")]
    pub init: Option<PathBuf>,
    /// Start the tensors that this public safetensors file holds from there; a verifier needs it too
    #[arg(long, value_name = "WEIGHTS")]
    pub base: Option<PathBuf>,
    /// Start from the model that `prove` released in this folder, and read data as that run did
    #[arg(long, value_name = "RUN")]
    pub from: Option<PathBuf>,
    /// With --from: take names, classes and scales from this data instead
    #[arg(long, requires = "from")]
    pub refit: bool,
    /// Replace a finished result, or an unfinished run of something else
    #[arg(long)]
    pub overwrite: bool,
    /// Refuse a run that needs more than this, such as 6GiB [default: the machine's or the job's memory]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub memory_limit: Option<u64>,
    #[command(flatten)]
    pub format: FormatArg,
    #[command(flatten)]
    pub device: DeviceArg,
    #[command(flatten)]
    pub data: DataArgs,
    /// Held-out examples to score the model on; repeatable
    #[arg(long, value_name = "FILE", help_heading = "Data")]
    pub test_data: Vec<PathBuf>,
    /// Their labels, if in a file of their own; repeatable
    #[arg(long, value_name = "FILE", requires = "test_data", help_heading = "Data")]
    pub test_labels: Vec<PathBuf>,
}

#[derive(Args)]
pub struct ProveArgs {
    #[command(flatten)]
    pub run: TrainArgs,
    /// Use the commitment that `zkdl commit` made in this folder
    #[arg(long, value_name = "DIR")]
    pub committed: Option<PathBuf>,
    /// Only train, and keep a checkpoint for each chunk, so that shards can prove side by side
    #[arg(long, help_heading = "Shards")]
    pub prepare: bool,
    /// Prove share I of N of a prepared run; I counts from 0
    #[arg(long, value_name = "I/N", value_parser = shard::parse, help_heading = "Shards")]
    #[arg(conflicts_with_all = ["prepare", "overwrite"])]
    pub shard: Option<Shard>,
}

#[derive(Args)]
#[command(group(ArgGroup::new("rows").required(true).multiple(true).arg("files")))]
#[command(override_usage = "zkdl evaluate [OPTIONS] <RUN> <FILE|--data <FILE>>... --out <DIR>")]
pub struct EvaluateArgs {
    /// The --out folder of `prove`
    pub run: PathBuf,
    /// The same as --data, which is read as the run read its own
    #[arg(value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// The folder for the proof
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
    /// The data is public, and the verifier supplies it [default: commit to it, and keep it private]
    #[arg(long)]
    pub public: bool,
    /// Let a public proof show the names and scales that the run took from its training set
    #[arg(long, requires = "public")]
    pub disclose_preprocessing: bool,
    /// Replace a finished evaluation, or an unfinished one of something else
    #[arg(long)]
    pub overwrite: bool,
    #[command(flatten)]
    pub device: DeviceArg,
    #[command(flatten)]
    pub data: DataArgs,
}

#[derive(Args)]
#[command(group(ArgGroup::new("rows").required(true).args(["files", "data"])))]
#[command(mut_arg("choice", |device| device.requires("proof")))]
pub struct PredictArgs {
    /// The --out folder of `train` or `prove`
    pub run: PathBuf,
    /// The same as --data
    #[arg(value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// Raw rows, with or without labels, which are read as the run read its data; repeat to join files
    #[arg(long, value_name = "FILE", num_args = 1..)]
    pub data: Vec<PathBuf>,
    /// The CSV file for the predictions
    #[arg(long, value_name = "FILE")]
    pub out: PathBuf,
    /// Also write a proof of them here. It holds the outputs, and lets anyone test a guess of the rows
    #[arg(long, value_name = "FILE")]
    pub proof: Option<PathBuf>,
    /// Let the proof show the names and scales that the run took from its training set
    #[arg(long, requires = "proof")]
    pub disclose_preprocessing: bool,
    /// Replace --proof even if it is a proof of training or of evaluation
    #[arg(long, requires = "proof")]
    pub overwrite: bool,
    #[command(flatten)]
    pub device: DeviceArg,
}

#[derive(Args)]
pub struct VerifyArgs {
    /// A proof, or the folder that holds it. Several, in any order, must be one model's history
    #[arg(value_name = "PROOF", required = true)]
    pub proofs: Vec<PathBuf>,
    /// What every proof must be of: training, evaluation or prediction [default: training, with any
    /// others beside it]
    #[arg(long, value_parser = kind)]
    pub kind: Option<Kind>,
    /// The public safetensors file that training starts from; repeatable
    #[arg(long, value_name = "WEIGHTS")]
    pub base: Vec<PathBuf>,
    /// Fail unless training continues from the model with this digest
    #[arg(long, value_name = "DIGEST", value_parser = digest)]
    pub from: Option<String>,
    /// Fail unless training is of this spec; repeat it for the last trainings of a history, in order
    #[arg(long)]
    pub spec: Vec<PathBuf>,
    /// Fail unless training, or what --kind names, is on the data set with this digest; repeat it likewise
    #[arg(long, value_name = "DIGEST", value_parser = digest)]
    pub dataset: Vec<String>,
    /// In a history: fail unless the evaluations and predictions are on just these; repeatable
    #[arg(long, value_name = "DIGEST", value_parser = digest)]
    pub test_dataset: Vec<String>,
    /// Fail unless the final model has this digest
    #[arg(long, value_name = "DIGEST", value_parser = digest)]
    pub model: Option<String>,
    /// Fail unless all weights came from a seed, a public base or the model of --from. Others can hold anything
    #[arg(long)]
    pub seeded: bool,
    /// Allow verifying to take this many times the default time and memory
    #[arg(long, value_name = "N", default_value_t = 1.0, value_parser = budget)]
    pub budget: f64,
    /// Write a self-contained HTML report, whatever the verdict
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
    /// Fail unless this file, as `predict` wrote it, holds the proved outputs
    #[arg(long, value_name = "FILE")]
    pub predictions: Option<PathBuf>,
    #[command(flatten)]
    pub data: DataArgs,
}

#[derive(Args)]
#[command(group(ArgGroup::new("disclosed").required(true).args(["model", "data"])))]
pub struct OpenArgs {
    /// A proof or a dataset.commitment, or the folder that holds it
    pub proof: PathBuf,
    /// The owner's private/model.opening or private/dataset.opening [default: the folder's own]
    #[arg(long, value_name = "FILE")]
    pub opening: Option<PathBuf>,
    /// The disclosed model (safetensors)
    #[arg(long, value_name = "WEIGHTS", conflicts_with = "DataArgs")]
    pub model: Option<PathBuf>,
    /// How an evaluation, or a run with --from, read its data [default: the preprocessing.json beside
    /// the proof]
    #[arg(long, value_name = "FILE", conflicts_with = "model")]
    pub preprocessing: Option<PathBuf>,
    #[command(flatten)]
    pub data: DataArgs,
}

#[derive(Args)]
pub struct InspectArgs {
    /// A spec, a proof, a dataset.commitment, or the folder that holds one of the last two
    pub file: PathBuf,
    /// For a spec: the number of examples in the data set
    #[arg(long, value_name = "N", conflicts_with = "DataArgs")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=100_000_000))]
    pub examples: Option<u32>,
    #[command(flatten)]
    pub data: DataArgs,
}

#[derive(Args)]
pub struct FormatArg {
    /// The version of the files' format; 1 is for an auditor with the first release [default: 2]
    #[arg(long = "format", id = "format", value_name = "VERSION", value_parser = format)]
    pub version: Option<Format>,
}

fn format(text: &str) -> Result<Format, &'static str> {
    match text {
        "1" => Ok(Format::V1),
        "2" => Ok(Format::V2),
        _ => Err("the formats are 1 and 2"),
    }
}

#[derive(Args)]
pub struct DeviceArg {
    /// Where to compute; every device gives the same weights
    #[arg(long = "device", value_name = "DEVICE", value_enum, default_value = "auto")]
    pub choice: DeviceChoice,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum DeviceChoice {
    Auto,
    Cpu,
    Cuda,
}

fn kind(text: &str) -> Result<Kind, &'static str> {
    Kind::named(text).ok_or("the kinds are training, evaluation and prediction")
}

fn budget(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|&times| times > 0.0).ok_or("write a number above 0, such as 4")
}

fn digest(text: &str) -> Result<String, &'static str> {
    let text = text.trim();
    if text.len() == 64 && text.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        Ok(text.to_ascii_lowercase())
    } else {
        Err("a digest has 64 hexadecimal digits, as `zkdl commit` and `zkdl prove` print it; \
             to check a file against a proof, use `zkdl open`")
    }
}

/// Bytes. A bare `G` is binary, as it is for Slurm and Docker.
fn size(text: &str) -> Result<u64, &'static str> {
    let number = text.trim_end_matches(char::is_alphabetic);
    let unit = text[number.len()..].to_ascii_lowercase();
    let power = unit.chars().next().and_then(|first| "kmgt".find(first));
    let scale = match power {
        None => matches!(&unit[..], "" | "b").then_some(1.0),
        Some(power) => match &unit[1..] {
            "" | "i" | "ib" => Some(1024f64.powi(power as i32 + 1)),
            "b" => Some(1000f64.powi(power as i32 + 1)),
            _ => None,
        },
    };
    let bytes = number.trim().parse::<f64>().ok().zip(scale).map(|(number, scale)| number * scale);
    let bytes = bytes.filter(|&bytes| bytes >= 1.0);
    bytes.map(|bytes| bytes as u64).ok_or("write a size such as 512MiB, 6GiB or 1.5GB")
}
