//! Reproduces the paper's Table I and its sweep, and measures how costs scale.
//!
//! `cargo bench --bench paper -- --help` lists the suites. Each prints Markdown as it goes, and
//! saves it under `--out`.

mod case;
mod figures;
mod formats;
mod measure;
mod models;
mod models_plot;
mod models_report;
mod plot;
mod pytorch;
mod quoted;
mod report;
mod score;
mod yardstick;

use std::error::Error;
use std::path::PathBuf;
use std::{fs, io};

use clap::{Parser, ValueEnum};

use crate::case::{Case, Network};
use crate::figures::Measurement;
use crate::measure::Bench;
use crate::models::MODELS;

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

/// A single pair says little on a shared machine. Odd, so that one of them is the median.
const THREAD_PAIRS: usize = 5;

#[derive(Parser)]
struct Arguments {
    /// The suites to run
    #[arg(default_values = ["table", "sweep"])]
    suites: Vec<Suite>,
    /// CIFAR-10 in its binary layout. Without it, random images stand in
    #[arg(long)]
    data: Option<PathBuf>,
    /// The folder of Fashion-MNIST's IDX files, for the suites `lenet` and `score`
    #[arg(long, default_value = "/usr/share/datasets/fashion-mnist")]
    fashion: PathBuf,
    /// Steps per chunk, the paper's T'. Rows that cannot fit in memory say so
    #[arg(long, value_delimiter = ',', default_value = "1,4,16,64,256,1024")]
    chunks: Vec<usize>,
    /// Batch sizes
    #[arg(long, value_delimiter = ',', default_value = "16,32,64")]
    batches: Vec<usize>,
    /// The examples for the suite `models`. Without it, all of them
    #[arg(long, value_delimiter = ',', value_parser = MODELS.map(|model| model.name))]
    models: Vec<String>,
    /// In the suite `models`, measure the end of a run for the large models too
    #[arg(long)]
    ends: bool,
    /// The interpreter whose PyTorch the suite `models` times
    #[arg(long, default_value = "python3")]
    python: PathBuf,
    /// The version of the proof's format. In version 2, a run's last chunk also releases the model
    #[arg(long, default_value_t = 2, value_parser = clap::value_parser!(u8).range(1..=2))]
    format: u8,
    /// Where the Markdown and the plot go
    #[arg(long, default_value = "target/paper")]
    out: PathBuf,
    /// Cargo passes this to a benchmark, and leaves it out when it only tests that the target runs
    #[arg(long, hide = true)]
    bench: bool,
    #[arg(long, hide = true)]
    child: Option<String>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Suite {
    /// The paper's network, for each chunk and batch size
    Table,
    /// Format 2 against format 1, on the paper's network. Chunks and batches have 64, unless one size is given
    Formats,
    /// A step of each example model, from the paper's network to a GPT, beside PyTorch's
    Models,
    /// Four residual blocks against forty
    Depth,
    /// Other widths and depths
    Sweep,
    /// One thread against two, several times in turn
    Threads,
    /// Ten times the steps, and ten times the data
    Scaling,
    /// Committing to 50,000 images
    Commit,
    /// An epoch of LeNet-5 on Fashion-MNIST
    Lenet,
    /// The Fashion-MNIST network's score on its test set, and on ten copies of that
    Score,
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    if let Some(task) = &arguments.child {
        return Ok(serde_json::to_writer(
            io::stdout(),
            &measure::in_child(&serde_json::from_str(task)?)?,
        )?);
    }
    if !arguments.bench {
        return Ok(());
    }
    fs::create_dir_all(&arguments.out)?;
    let bench = Bench { scratch: arguments.out.clone() };
    for &suite in &arguments.suites {
        let units = if matches!(suite, Suite::Models) { "" } else { report::UNITS };
        let heading = report::heading(arguments.data.is_some()) + units;
        let markdown = format!("{heading}\n\n{}", run(suite, &arguments, &bench)?);
        println!("{markdown}");
        fs::write(arguments.out.join(format!("{suite:?}.md").to_lowercase()), markdown)?;
    }
    Ok(())
}

fn run(suite: Suite, arguments: &Arguments, bench: &Bench) -> Result<String> {
    let paper = |batch: usize, chunk: usize| Case {
        format: arguments.format,
        ..Case::paper(arguments.data.clone(), batch, chunk)
    };
    let all = |cases: Vec<Case>| -> Vec<Measurement> {
        let measure = |case: Case| {
            bench
                .measure(&case)
                .inspect_err(|error| eprintln!("{}: skipped: {error}", case.label()))
                .ok()
        };
        cases.into_iter().filter_map(measure).collect()
    };
    Ok(match suite {
        Suite::Table => {
            let rows = all(arguments
                .chunks
                .iter()
                .flat_map(|&chunk| arguments.batches.iter().map(move |&batch| paper(batch, chunk)))
                .collect());
            fs::write(arguments.out.join("table.svg"), plot::svg(&rows))?;
            report::tables(&rows)
        }
        Suite::Formats => {
            let [batch, chunk] =
                [&arguments.batches, &arguments.chunks].map(|sizes| match sizes[..] {
                    [chosen] => chosen,
                    _ => 64,
                });
            let case =
                |format| Case { format, steps: formats::CHUNKS * chunk, ..paper(batch, chunk) };
            formats::report(&bench.chunks(&case(1))?, &bench.chunks(&case(2))?)
        }
        Suite::Models => {
            let is_wanted = |&index: &usize| {
                arguments.models.is_empty() || arguments.models.contains(&MODELS[index].name.into())
            };
            let case = |index| Case { network: Network::Example(index), ..paper(0, 0) };
            let cases = (0..MODELS.len()).filter(is_wanted).map(case);
            example_models(cases, arguments, bench)?
        }
        Suite::Depth => {
            let case =
                |blocks| Case { network: Network::Residual(blocks), steps: 16, ..paper(64, 16) };
            report::depth(&bench.measure(&case(4))?, &bench.measure(&case(40))?)
        }
        Suite::Sweep => {
            let shapes =
                [(256, 8), (512, 8), (1024, 2), (1024, 4), (1024, 8), (1024, 16), (2048, 8)];
            report::tables(&all(shapes
                .map(|(width, depth)| Case {
                    network: Network::Dense { width, depth },
                    steps: 16,
                    ..paper(64, 16)
                })
                .into()))
        }
        Suite::Threads => {
            let with = |threads| bench.measure(&Case { threads, steps: 16, ..paper(64, 16) });
            let pairs = (0..THREAD_PAIRS).map(|_| Ok([with(1)?, with(2)?]));
            report::speed_up(&pairs.collect::<Result<Vec<_>>>()?)
        }
        Suite::Scaling => {
            let base = Case { steps: 16, ..paper(64, 16) };
            let (long, two_chunks) =
                (Case { steps: 160, ..base.clone() }, Case { steps: 32, ..base.clone() });
            let large = Case { examples: 10 * base.examples, ..two_chunks.clone() };
            report::tables(&all(vec![base, long, two_chunks, large]))
        }
        Suite::Commit => {
            report::commitment(&bench.commit(&Case { examples: 50_000, ..paper(64, 16) })?)
        }
        Suite::Lenet => report::tables(&all(vec![Case {
            format: arguments.format,
            ..Case::lenet(arguments.fashion.clone())
        }])),
        Suite::Score => bench.scores(&Case::lenet(arguments.fashion.clone()))?,
    })
}

/// A model that fails costs only its own row.
fn example_models(
    cases: impl Iterator<Item = Case>,
    arguments: &Arguments,
    bench: &Bench,
) -> Result<String> {
    let (mut rows, mut failures) = (Vec::new(), String::new());
    for case in cases {
        match bench.model(&case, arguments.ends) {
            Ok(row) => rows.push(row),
            Err(error) => failures += &format!("\n**{} failed:** {error}\n", case.label()),
        }
    }
    if rows.is_empty() {
        return Err(failures.into());
    }
    let yardstick = rows.iter().map(|row| row.figures["yardstick"]).fold(f64::MAX, f64::min);
    for row in &mut rows {
        row.figures.insert("yardstick".into(), yardstick);
    }
    let note = pytorch::add_times(&arguments.python, &mut rows);
    fs::write(arguments.out.join("models.svg"), models_plot::svg(&rows))?;
    let tables = models_report::markdown(&rows, &note);
    Ok(format!("A yardstick took {yardstick:.3} s at the least.\n\n{tables}{failures}"))
}
