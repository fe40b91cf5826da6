//! `cargo xtask sass [--check]`: what NVIDIA's assembler makes of each kernel.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread;

use crate::ptx;
use crate::setup::nvidia_toolkit;
use crate::shell::Result;

/// The A100's architecture, which the figures are for.
const MEASURED: &str = "sm_80";
const ALSO_ASSEMBLED: [&str; 3] = ["sm_75", "sm_89", "sm_90"];
/// Instructions in the same element-wise kernels built on sppark, under the same `ptxas`.
const SPPARK: [(&str, usize); 4] =
    [("fr_mul", 209), ("fq_mul", 392), ("fq_sqr", 380), ("g1_add_mixed", 7199)];
const TOLERANCE_PERCENT: usize = 5;

/// A kernel, together with the functions that it calls.
#[derive(Default)]
struct Kernel {
    /// Without the NOPs that pad its end.
    instructions: usize,
    registers: usize,
    spilled_bytes: usize,
}

type Kernels = BTreeMap<String, Kernel>;

pub fn run(arguments: &[OsString]) -> Result<()> {
    let checking = match arguments {
        [] => false,
        [option] if option == "--check" => true,
        _ => return Err("usage: cargo xtask sass [--check]".into()),
    };
    let source = ptx::work_folder()?.join("kernels.ptx");
    ptx::write(&source)?;

    let (cubin, log) = assemble(&source, MEASURED)?;
    let mut kernels = read_log(&log);
    count_instructions(&nvidia_tool("nvdisasm", &["--print-code"], &cubin)?, &mut kernels);
    print_table(&kernels);
    if checking {
        check_figures(&kernels)?;
        check_architectures(&source)?;
        println!(
            "\nNo spills on {MEASURED}, and no count over sppark's by more than \
             {TOLERANCE_PERCENT}%. ptxas also accepts {}.",
            ALSO_ASSEMBLED.join(", ")
        );
    }
    Ok(())
}

/// All that the tool prints.
fn nvidia_tool(name: &str, options: &[&str], input: &Path) -> Result<String> {
    let tool = nvidia_toolkit()?.join("bin").join(name);
    let output = Command::new(&tool).args(options).arg(input).output();
    let output = output.map_err(|cause| format!("cannot run {}: {cause}", tool.display()))?;
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    if !output.status.success() {
        return Err(format!("{name} {} failed:\n{text}", options.join(" ")).into());
    }
    Ok(text)
}

/// The machine code's file, and the assembler's log.
fn assemble(source: &Path, architecture: &str) -> Result<(PathBuf, String)> {
    let cubin = source.with_extension(format!("{architecture}.cubin"));
    let options = ["--verbose", "--gpu-name", architecture, "-o", &cubin.to_string_lossy()];
    let log = nvidia_tool("ptxas", &options, source)?;
    Ok((cubin, log))
}

fn read_log(log: &str) -> Kernels {
    let sections = log.split("Compiling entry function '").skip(1);
    let read = |section: &str| {
        let total = |unit: &str| -> usize {
            let before = section.match_indices(unit).map(|(end, _)| &section[..end]);
            before.filter_map(|text| text.rsplit(' ').next()?.parse::<usize>().ok()).sum()
        };
        let (registers, spilled_bytes) = (total(" registers"), total(" bytes spill stores"));
        let name = section.split('\'').next().unwrap_or_default();
        (name.to_owned(), Kernel { registers, spilled_bytes, ..Kernel::default() })
    };
    sections.map(read).collect()
}

/// Each kernel has a section `.text.NAME`, in which an instruction follows its `/*address*/`.
fn count_instructions(listing: &str, kernels: &mut Kernels) {
    for section in listing.split("\n.text.").skip(1) {
        let name = section.split(':').next().unwrap_or_default();
        let code = section.lines().filter_map(|line| line.trim().strip_prefix("/*"));
        if let Some(kernel) = kernels.get_mut(name) {
            kernel.instructions = code.filter(|line| !line.contains(" NOP")).count();
        }
    }
}

fn print_table(kernels: &Kernels) {
    println!("| Kernel, on {MEASURED:9} | Instructions | sppark's | Registers | Spilled bytes |");
    println!("| -------------------- | -----------: | -------: | --------: | ------------: |");
    for (name, Kernel { instructions, registers, spilled_bytes }) in kernels {
        let peer = SPPARK.iter().find(|(kernel, _)| kernel == name);
        let peer = peer.map(|(_, count)| count.to_string()).unwrap_or_default();
        println!(
            "| {name:20} | {instructions:12} | {peer:>8} | {registers:9} | {spilled_bytes:13} |"
        );
    }
}

fn check_figures(kernels: &Kernels) -> Result<()> {
    let mut faults = Vec::new();
    for (name, kernel) in kernels {
        if kernel.instructions == 0 || kernel.registers == 0 {
            faults.push(format!("the tools' output has no figures for `{name}`"));
        }
        if kernel.spilled_bytes > 0 {
            faults.push(format!("`{name}` spills {} bytes", kernel.spilled_bytes));
        }
    }
    for (name, count) in SPPARK {
        let limit = count + count * TOLERANCE_PERCENT / 100;
        match kernels.get(name).map(|kernel| kernel.instructions) {
            Some(ours) if ours <= limit => {}
            Some(ours) => faults.push(format!("`{name}` has {ours} instructions, over {limit}")),
            None => faults.push(format!("there is no kernel `{name}`")),
        }
    }
    if faults.is_empty() { Ok(()) } else { Err(faults.join("; ").into()) }
}

fn check_architectures(source: &Path) -> Result<()> {
    thread::scope(|scope| {
        let jobs = ALSO_ASSEMBLED.map(|name| scope.spawn(move || assemble(source, name)));
        jobs.into_iter().try_for_each(|job| job.join().expect("it does not panic").map(drop))
    })
}
