//! The `zkdl` command: a thin client of the library's public interface.

mod args;
mod costs;
mod data;
mod demo;
mod diagram;
mod doctor;
mod evaluate;
mod hashed;
mod html;
mod inspect;
mod machine;
mod open;
mod output;
mod owner;
mod predict;
mod progress;
mod published;
mod report;
mod shard;
mod verify;

use clap::Parser;
use zkdl::Result;
use zkdl_verifier::statement::words;

use self::args::{Cli, Command};
use self::output::Outcome;

fn main() {
    let cli = Cli::try_parse().unwrap_or_else(|error| {
        let json = std::env::args_os().any(|argument| argument == "--json");
        output::finish_parsing(&error, json)
    });
    output::begin(cli.json);
    machine::handle_signals(cli.json, cli.command.how_to_resume());
    let outcome = run(&cli).unwrap_or_else(|error| Outcome::default().failing(&error));
    output::finish(cli.json, || outcome)
}

fn run(cli: &Cli) -> Result<Outcome> {
    machine::use_threads(cli.threads)?;
    match &cli.command {
        Command::Demo(args) => demo::demo(args),
        Command::Commit(args) => owner::commit(args),
        Command::Train(args) => owner::train(args),
        Command::Prove(args) => owner::prove(args),
        Command::Assemble { dir } => owner::assemble(dir),
        Command::Evaluate(args) => evaluate::evaluate(args),
        Command::Predict(args) => predict::predict(args),
        Command::Verify(args) => verify::verify(args),
        Command::Open(args) => open::open(args),
        Command::Inspect(args) => inspect::inspect(args),
        Command::Doctor(device) => doctor::doctor(device),
    }
}
