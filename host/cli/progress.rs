//! The progress bar. It draws on standard error, and only if that is a terminal.

use std::ops::ControlFlow;
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, MultiProgress, ProgressBar, ProgressState, ProgressStyle};
use zkdl::{Progress, Stage};

use crate::shard::Shard;

const SPINNER: &str = "{spinner} {prefix} ({elapsed})";
const BAR: &str = "{spinner} {prefix:9} [{bar:20}] {human_pos}/{human_len} steps{msg}{left}";

static SCREEN: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// Takes any bar off the screen for good.
pub fn clear() {
    let _ = SCREEN.clear();
    SCREEN.set_draw_target(indicatif::ProgressDrawTarget::hidden());
}

/// Lets `write` use standard error while a bar may be on it.
pub fn aside<T>(write: impl FnOnce() -> T) -> T {
    SCREEN.suspend(write)
}

/// A spinner that turns into a bar at the first step, and vanishes when dropped.
pub struct Bar {
    bar: ProgressBar,
    /// The slowest stage of the work, which sets the position and the time left.
    pace: Stage,
    /// What a step does before it is proved.
    stepping: &'static str,
    shard: Shard,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    /// When and where the pace was first seen, which is not step 0 in a resumed run.
    first: Option<(Instant, usize)>,
    end: Option<Instant>,
    paced: usize,
}

impl Bar {
    pub fn new(waiting_for: &'static str, pace: Stage, shard: Option<Shard>) -> Self {
        let bar = SCREEN.add(ProgressBar::no_length());
        bar.set_style(style(SPINNER));
        bar.set_prefix(waiting_for);
        if !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(120));
        }
        let shard = shard.unwrap_or(Shard { index: 0, count: 1 });
        Self { bar, pace, stepping: "Training", shard, state: Arc::default() }
    }

    /// For a proof about a model that only runs.
    pub fn of_inference(stepping: &'static str) -> Self {
        let mut bar = Self::new("Preparing", Stage::Proving, None);
        bar.stepping = stepping;
        bar
    }

    /// A spinner for work that has no steps.
    pub fn spinner(waiting_for: &'static str) -> Self {
        Self::new(waiting_for, Stage::Preparing, None)
    }

    /// How often the pacing stage has been reported: for `Proving`, the chunks that were proved.
    pub fn paced(&self) -> usize {
        lock(&self.state).paced
    }

    pub fn show(&self, progress: &Progress) -> ControlFlow<()> {
        let doing = match progress.stage {
            Stage::Training => self.stepping,
            Stage::Proving => "Proving",
            Stage::Verifying => "Verifying",
            _ => return ControlFlow::Continue(()),
        };
        // Of several proofs that are verified, each starts the bar again.
        let starts_again =
            progress.stage == self.pace && (progress.step as u64) < self.bar.position();
        if starts_again {
            let mut state = lock(&self.state);
            (state.first, state.end) = (None, None);
        }
        if self.bar.length().is_none() || starts_again {
            self.bar.set_length(progress.steps as u64);
            let state = self.state.clone();
            let left = move |_: &ProgressState, line: &mut dyn std::fmt::Write| {
                if let Some(end) = lock(&state).end {
                    let left = HumanDuration(end.saturating_duration_since(Instant::now()));
                    let _ = write!(line, ", {left} left");
                }
            };
            self.bar.set_style(style(BAR).with_key("left", left));
        }
        if progress.stage == self.pace {
            self.estimate(progress);
            self.bar.set_position(progress.step as u64);
        }
        self.bar.set_prefix(doing);
        if let Some(loss) = progress.loss {
            self.bar.set_message(format!(", loss {loss:.4}"));
        }
        ControlFlow::Continue(())
    }

    fn estimate(&self, progress: &Progress) {
        let (mut state, now) = (lock(&self.state), Instant::now());
        let (start, first_step) = *state.first.get_or_insert((now, progress.step));
        state.paced += 1;
        if progress.step > first_step {
            let share = (self.shard.index + 1) as f64 / self.shard.count as f64;
            let left = (progress.steps as f64 * share - progress.step as f64).max(0.0);
            state.end =
                now.checked_add((now - start).mul_f64(left / (progress.step - first_step) as f64));
        }
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
        SCREEN.remove(&self.bar);
    }
}

fn lock(state: &Mutex<State>) -> MutexGuard<'_, State> {
    state.lock().unwrap_or_else(PoisonError::into_inner)
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).expect("the templates are valid").progress_chars("=> ")
}
