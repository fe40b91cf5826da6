//! Random graphs of every type of layer, with settings that are small or at a limit. A proof may hold
//! any of them, so each must be refused or compile, and none may panic.

use rand_chacha::ChaCha20Rng;
use rand_core::{RngCore, SeedableRng};
use zkdl_verifier::program::layers::{Form, Kind, Need};
use zkdl_verifier::protocol::DataShape;
use zkdl_verifier::spec::Spec;
use zkdl_verifier::statement::budget::Demand;
use zkdl_verifier::statement::setup::{Declaration, Setup, Version};

use super::{data_for, public};
use crate::{Error, Run};

struct Dice {
    random: ChaCha20Rng,
    is_extreme: bool,
}

impl Dice {
    fn below(&mut self, count: usize) -> usize {
        self.random.next_u32() as usize % count
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    fn whole(&mut self, least: i64, most: i64) -> i64 {
        match self.is_extreme && self.below(4) == 0 {
            true => self.pick(&[least, most, most / 2, 4096.min(most)]),
            false => (self.below(6) as i64 - 2).clamp(least, most),
        }
    }

    fn value(&mut self, form: Form) -> String {
        match form {
            Form::Flag => self.pick(&["true", "false"]).into(),
            Form::Whole(least, most) | Form::Size { least, most, .. } => {
                self.whole(least, most).to_string()
            }
            Form::Real(least, most) => {
                let choices = [0.25, -0.7, 1.0, 0.0, 2.0, 5e-324, 1e-13, 0.999_999_9, least, most];
                format!(
                    "{:?}",
                    self.pick(&choices[..if self.is_extreme { 10 } else { 5 }]).clamp(least, most)
                )
            }
            Form::Wholes(least, most) => {
                format!("{:?}", Vec::from_iter((0..self.below(5)).map(|_| self.whole(least, most))))
            }
            Form::Reals => self.pick(&["[0.3]", "[1, -2]", "[1e9, 1e-9, 0]"]).into(),
            Form::Word(words) => format!("'{}'", self.pick(words)),
        }
    }

    fn layer(&mut self, earlier: usize) -> String {
        let kind = self.pick(&Kind::all().collect::<Vec<_>>());
        let mut keys = vec![format!("type = '{}'", kind.name)];
        for key in kind.keys {
            if matches!(key.need, Need::Required) || self.below(2) == 0 {
                keys.push(format!("{} = {}", key.name, self.value(key.form)));
            }
        }
        let mut inputs = vec![(earlier - 1).to_string()];
        for _ in 0..self.pick(&[0, 0, 1, 1, 2, 3]) {
            inputs.insert(self.below(2), self.below(earlier).to_string());
        }
        format!("{{ {}, inputs = {inputs:?} }},", keys.join(", "))
    }

    /// Adds layers one by one, and keeps those that fit.
    fn spec(&mut self) -> Spec {
        let input = Vec::from_iter((0..=self.below(3)).map(|_| self.whole(2, 512)));
        let training = [
            self.pick(&[
                "loss = 'mse'",
                "loss = 'cross_entropy', ignore_index = 0",
                "loss = 'nll'",
                "loss = 'binary_cross_entropy'",
            ]),
            self.pick(&[
                "momentum = 0",
                "momentum = 0",
                "momentum = 0.9, clip_norm = 1",
                "optimizer = 'adamw', warmup_steps = 9",
            ]),
        ];
        let precision = [
            "",
            "activation_bits = 56, gradient_bits = 56",
            "activation_bits = 8, activation_fraction = 4, gradient_bits = 8, gradient_fraction = 4",
            "activation_bits = 34, activation_fraction = 32, gradient_bits = 34, gradient_fraction = 32",
            "activation_bits = 56, activation_fraction = 4, weight_integer_bits = 32",
        ];
        let precision = self.pick(&precision[..if self.is_extreme { 5 } else { 1 }]);
        let batch_size = self.whole(2, 1 << 16);
        let parse = |layers: &str| {
            format!(
                "model = {{ input = {input:?}, layers = [{{ type = 'rms_norm' }}, {layers} {{ type = 'flatten' }}, {{ type = 'linear', out = 2 }}] }}
                 training = {{ {}, learning_rate = 0.01, batch_size = {batch_size}, steps = 2 }}
                 precision = {{ {precision} }}
                 proof.steps_per_chunk = 2",
                training.join(", ")
            )
            .parse::<Spec>()
        };
        let (mut layers, mut count) = (String::new(), 1);
        for _ in 0..30 {
            let longer = layers.clone() + &self.layer(count);
            if parse(&longer).is_ok() {
                (layers, count) = (longer, count + 1);
            }
        }
        parse(&layers).unwrap_or_else(|_| self.spec())
    }
}

#[test]
fn extreme_ones_are_refused_or_have_a_finite_cost() {
    let (mut dice, mut compiled) =
        (Dice { random: ChaCha20Rng::seed_from_u64(0), is_extreme: true }, 0);
    for _ in 0..300 {
        let spec = dice.spec();
        let data = DataShape::plain(1 << 16, spec.input.iter().product(), false);
        let outcome = std::panic::catch_unwind(|| {
            let setup = Setup::new(&spec, &Declaration::new(Version::Two, &spec, data, true));
            setup.is_ok_and(|setup| Demand::of(&setup).budget.0.is_finite())
        });
        compiled += usize::from(outcome.unwrap_or_else(|_| panic!("{spec}")));
    }
    assert!(compiled > 60, "{compiled}");
}

#[test]
fn small_ones_are_proved_and_verify_unless_a_value_leaves_its_range() {
    let (mut dice, mut verified) =
        (Dice { random: ChaCha20Rng::seed_from_u64(1), is_extreme: false }, 0);
    for seed in 0..16 {
        let (spec, out) = (dice.spec(), tempfile::tempdir().unwrap());
        match Run::new(public(&spec), &data_for(&spec, 5, seed)).prove(&out) {
            Ok(proved) => verified += crate::verify(proved.proof).map(|_| 1).unwrap(),
            Err(Error::OutOfRange { fix, .. }) => assert!(!fix.contains("bug"), "{spec}"),
            Err(error) => panic!("{error} in\n{spec}"),
        }
    }
    assert!(verified > 5, "{verified}");
}
