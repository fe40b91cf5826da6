//! Running the tests on each mutant, the likeliest killer for its cost first.

use std::collections::{BTreeSet, HashMap};
use std::io::{self, Read};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::sync::Mutex;
use std::{iter, thread};

use crate::build::Programs;
use crate::list::Mutant;
use crate::{Log, Result};

const ADDRESS_SPACE: u64 = 4 << 30;

pub struct Test {
    pub name: String,
    /// Its CPU time without a mutant.
    pub seconds: f64,
    pub reaches: BTreeSet<usize>,
}

struct Outcome {
    /// `passed`, `failed`, or `stopped` at the limit on CPU time.
    verdict: &'static str,
    seconds: f64,
    stderr: String,
}

/// Runs one test. Limits are on CPU time, so that a busy or paused machine catches no mutant.
fn execute(
    programs: &Programs,
    test: &str,
    mutant: Option<usize>,
    seconds: u64,
) -> io::Result<Outcome> {
    let (name, test) = test.split_once("::").ok_or(io::ErrorKind::InvalidInput)?;
    let mut command = Command::new(&programs[name]);
    command.args(["--exact", test, "--nocapture"]).stdout(Stdio::null()).stderr(Stdio::piped());
    command.env("RAYON_NUM_THREADS", "1").env("RUST_BACKTRACE", "0").env_remove("ZKDL_MUTANT");
    command.envs(mutant.map(|number| ("ZKDL_MUTANT", number.to_string())));
    let limits =
        [(libc::RLIMIT_CPU, seconds), (libc::RLIMIT_AS, ADDRESS_SPACE), (libc::RLIMIT_CORE, 0)];
    // SAFETY: `setrlimit` neither allocates nor locks, so it may run between fork and exec.
    unsafe {
        command.pre_exec(move || {
            for (resource, limit) in limits {
                if libc::setrlimit(resource, &libc::rlimit { rlim_cur: limit, rlim_max: limit }) < 0
                {
                    return Err(io::Error::last_os_error());
                }
            }
            Ok(())
        });
    }
    let (mut child, mut stderr, mut status) = (command.spawn()?, Vec::new(), 0);
    child.stderr.take().unwrap().read_to_end(&mut stderr)?;
    // SAFETY: `rusage` is plain numbers, and nothing else waits for this child.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        if libc::wait4(child.id() as i32, &mut status, 0, &mut usage) < 0 {
            return Err(io::Error::last_os_error());
        }
        usage
    };
    let times = [usage.ru_utime, usage.ru_stime];
    Ok(Outcome {
        verdict: match status {
            0 => "passed",
            _ if libc::WIFSIGNALED(status) && libc::WTERMSIG(status) == libc::SIGKILL => "stopped",
            _ => "failed",
        },
        seconds: times.iter().map(|time| time.tv_sec as f64 + time.tv_usec as f64 / 1e6).sum(),
        stderr: String::from_utf8_lossy(&stderr).into(),
    })
}

/// Does `work` on each of `items`, on all cores.
fn in_parallel<T>(
    items: impl Iterator<Item = T> + Send,
    work: impl Fn(T) -> io::Result<()> + Sync,
) -> io::Result<()> {
    let (cores, queue) = (thread::available_parallelism()?.get(), Mutex::new(items));
    let worker = || iter::from_fn(|| queue.lock().unwrap().next()).try_for_each(&work);
    thread::scope(|scope| {
        let workers: Vec<_> = (0..cores).map(|_| scope.spawn(worker)).collect();
        workers.into_iter().try_for_each(|worker| worker.join().unwrap())
    })
}

/// The tests among `names` that pass within `limit` seconds, with what they cost and reach.
pub fn baselines(
    programs: &Programs,
    names: &[String],
    limit: u64,
    log: &mut Log,
) -> Result<Vec<Test>> {
    // A row without the third cell says only that the test takes longer than its second.
    let settles = |row: &Vec<String>| row.len() == 3 || row[1].parse().is_ok_and(|s| limit <= s);
    let is_new = |name: &&String| !log.rows.iter().any(|row| row[0] == **name && settles(row));
    let (new, log) = (Vec::from_iter(names.iter().filter(is_new)), Mutex::new(log));
    in_parallel(new.into_iter(), |name| {
        let Outcome { verdict, seconds, stderr } = execute(programs, name, None, limit)?;
        let reached: Vec<_> = stderr.lines().filter_map(|l| l.strip_prefix("reached ")).collect();
        let mut log = log.lock().unwrap();
        match verdict {
            "passed" => log.add(&[name, &format!("{seconds:.3}"), &reached.join(" ")]),
            "stopped" => log.add(&[name, &limit.to_string()]),
            _ => {
                let said = stderr.lines().filter(|l| !l.is_empty() && !l.starts_with("reached "));
                let said = Vec::from_iter(said).join("\n");
                Err(io::Error::other(format!("{name} fails without a mutant:\n{said}")))
            }
        }
    })?;

    let mut tests = Vec::new();
    for row in &log.into_inner().unwrap().rows {
        if let [name, seconds, reaches] = &row[..]
            && names.contains(name)
        {
            let reaches = reaches.split_whitespace().map(str::parse).collect::<Result<_, _>>()?;
            tests.push(Test { name: name.clone(), seconds: seconds.parse()?, reaches });
        }
    }
    tests.retain(|test| test.seconds <= limit as f64);
    Ok(tests)
}

/// The row of `runs` in which one of `tests` caught mutant `number`.
pub fn catch<'a>(runs: &'a Log, number: usize, tests: &[Test]) -> Option<&'a Vec<String>> {
    let number = number.to_string();
    let counts = |row: &&Vec<String>| tests.iter().any(|test| test.name == row[1]);
    runs.rows.iter().filter(|row| row[0] == number && row[2] != "passed").find(counts)
}

/// The test to try next on mutant `number`, unless it is caught, has had its `tries` or none is left.
fn next<'a>(
    runs: &Log,
    mutants: &[Mutant],
    (number, tries): (usize, usize),
    tests: &'a [Test],
) -> Option<&'a Test> {
    if catch(runs, number, tests).is_some() {
        return None;
    }
    // A test's record on the same file's mutants predicts best.
    let (mut tried, mut records) = (BTreeSet::new(), HashMap::<&str, (f64, f64)>::new());
    for row in &runs.rows {
        let other: usize = row[0].parse().unwrap();
        if other == number {
            tried.insert(&row[1]);
        } else if mutants[other].file == mutants[number].file {
            let (catches, tries) = records.entry(&row[1]).or_default();
            (*catches, *tries) = (*catches + f64::from(row[2] != "passed"), *tries + 1.0);
        }
    }
    let promise = |test: &Test| {
        let (catches, tries) = records.get(&*test.name).copied().unwrap_or_default();
        (catches + 0.3) / (tries + 1.0) / (test.seconds + 0.01)
    };
    let left = tests.iter().filter(|t| t.reaches.contains(&number) && !tried.contains(&t.name));
    left.max_by(|a, b| promise(a).total_cmp(&promise(b))).filter(|_| tried.len() < tries)
}

/// Adds to `runs` until each `chosen` mutant is caught or has passed `most_tries` of the `tests` that reach it.
pub fn all(
    programs: &Programs,
    mutants: &[Mutant],
    chosen: &[usize],
    tests: &[Test],
    most_tries: usize,
    runs: &mut Log,
) -> io::Result<()> {
    let runs = Mutex::new(runs);
    let attempt = |number: usize, tries: usize| {
        for test in iter::from_fn(|| next(&runs.lock().unwrap(), mutants, (number, tries), tests)) {
            let limit = 3 + (4.0 * test.seconds) as u64;
            let outcome = execute(programs, &test.name, Some(number), limit)?;
            let (number, seconds) = (number.to_string(), format!("{:.3}", outcome.seconds));
            runs.lock().unwrap().add(&[&number, &test.name, outcome.verdict, &seconds])?;
        }
        Ok(())
    };
    // Survivors cost the most by far, so they wait until the easy mutants are done.
    let pass = |tries| in_parallel(chosen.iter(), |&number| attempt(number, tries));
    [2, 6, most_tries].into_iter().try_for_each(|tries| pass(tries.min(most_tries)))
}
