//! `cargo xtask gpu-report`: every check and benchmark of the CUDA back end, as one file to send us.

use std::fs::{self, File};
use std::io::Write;
use std::process::Command;
use std::time::Instant;

use crate::gpu_env::{has_gpu, on_gpu_or_simulator};
use crate::shell::{Result, cargo, execute, output, root, target_folder};

const GPU_QUERY: &str = "--query-gpu=name,driver_version,memory.total,compute_cap,display_active";

/// A heading, and the arguments of cargo.
const STAGES: [(&str, &[&str]); 4] = [
    ("Known answers", &["run", "--quiet", "--features=cuda", "--", "doctor", "--device=cuda"]),
    ("The back end", &["test", "--quiet", "--features=cuda", "--lib", "backend::cuda"]),
    ("Whole runs", &["test", "--quiet", "--features=cuda", "--lib", "run::tests::gpu"]),
    ("Benchmarks", &["bench", "--quiet", "--features=cuda", "--bench=gpu"]),
];

pub fn run() -> Result<()> {
    let target = target_folder()?;
    fs::create_dir_all(&target)?;
    let (path, log) = (target.join("gpu-report.md"), target.join("gpu-report.log"));
    let (mut report, mut failed) = (File::create(&path)?, Vec::new());
    let about = |program: &str, arguments: &[&str]| {
        let said = output(Command::new(program).args(arguments).current_dir(root()));
        said.unwrap_or_else(|| format!("{program}: no answer"))
    };
    let machine = [
        about("git", &["describe", "--always", "--dirty"]),
        about("rustc", &["--version"]),
        format!("{} on {}", std::env::consts::OS, std::env::consts::ARCH),
        match has_gpu() {
            true => about("nvidia-smi", &[GPU_QUERY, "--format=csv"]),
            false => "No GPU: this ran on the PTX simulator".into(),
        },
    ];
    writeln!(report, "# zkdl on a GPU\n\n```\n{}\n```", machine.join("\n"))?;
    // A failure does not stop the later stages, and each is on disk before the next can hang.
    for (heading, arguments) in STAGES {
        eprintln!("==> {heading}");
        let (mut command, file) = (cargo(arguments[0]), File::create(&log)?);
        command.args(&arguments[1..]).stdout(file.try_clone()?).stderr(file);
        let start = Instant::now();
        let verdict = match execute(on_gpu_or_simulator(&mut command)?) {
            Ok(()) => "passed",
            Err(_) => {
                failed.push(heading);
                "FAILED"
            }
        };
        let (said, seconds) = (without_paths(&fs::read(&log)?), start.elapsed().as_secs());
        writeln!(
            report,
            "\n## {heading}: {verdict} after {seconds} s\n\n```\n{}\n```",
            said.trim()
        )?;
    }
    fs::remove_file(log)?;
    eprintln!("Wrote {}. It holds no data of yours.", path.display());
    if failed.is_empty() { Ok(()) } else { Err(format!("failed: {}", failed.join(", ")).into()) }
}

/// The checkout's and the home folder's paths may name their owner.
fn without_paths(log: &[u8]) -> String {
    let text = String::from_utf8_lossy(log).replace(&*root().to_string_lossy(), ".");
    match std::env::home_dir().filter(|home| home.parent().is_some()) {
        Some(home) => text.replace(&*home.to_string_lossy(), "~"),
        None => text,
    }
}
