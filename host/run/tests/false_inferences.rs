//! Provers that claim a score or outputs which the model does not give.

use std::sync::Arc;

use zkdl_verifier::graph::Op;
use zkdl_verifier::spec::Spec;
use zkdl_verifier::statement::header::{Header, Kind, Outline};
use zkdl_verifier::statement::inference::{Answer, Disclosure, Inference, Question};
use zkdl_verifier::statement::released::Function;
use zkdl_verifier::statement::score::{Decimal, Score};

use super::crooked::{Crooked, Stray};
use super::forger::{
    Case, Cheat, Forger, Moment, Verdict, at, edit_first, honestly, in_chunk, verdict_of,
};
use super::{data_for, spec};
use crate::Rejection::{self, Opening, Relations};
use crate::backend::{Backend, Integers};
use crate::run::training::steps::{States, final_model};
use crate::run::work::new_job::Inheritance;
use crate::{InferenceProof, Proof};

/// Three batches of 3, in two chunks. The last batch has one example.
const EXAMPLES: usize = 7;

/// A model, and data to run it on.
struct Trial {
    case: Case,
    question: Question,
    weights: States,
}

fn classifier() -> Trial {
    Trial::new(&spec(
        "[2]",
        "{ type = 'linear', out = 3 }",
        "loss = 'cross_entropy'; learning_rate = 1",
    ))
}

fn ignoring() -> Trial {
    Trial::new(&spec(
        "[2, 1]",
        "{ type = 'linear', out = 3 }",
        "loss = 'nll'; ignore_index = 1; learning_rate = 1",
    ))
}

fn binary() -> Trial {
    Trial::new(&spec(
        "[2]",
        "{ type = 'linear', out = 1 }",
        "loss = 'binary_cross_entropy'; learning_rate = 1",
    ))
}

fn regression() -> Trial {
    Trial::new(&spec("[2]", "{ type = 'linear', out = 1 }", "loss = 'mse'; learning_rate = 1"))
}

/// True statements of one chunk.
pub(super) fn of_every_kind() -> Vec<Inference> {
    let scores = [classifier(), ignoring(), binary(), regression()]
        .map(|it| (Answer::Score(it.score()), it));
    let all =
        scores.into_iter().chain([(Answer::Outputs(classifier().outputs().into()), classifier())]);
    all.map(|(answer, trial)| Inference::new(trial.question, answer, 3).unwrap()).collect()
}

impl Trial {
    fn new(spec: &Spec) -> Self {
        let case = Case::with(spec, data_for(spec, EXAMPLES, 3), None);
        let (model, disclosure) =
            (&case.setup.model, Some(Disclosure { blind: [0; 32], preprocessing: vec![] }));
        let (function, objective) = (Function::of(model, Some([7; 32])), model.objective);
        let question = Question { function, objective, examples: EXAMPLES, disclosure };
        Self { weights: final_model(&case.setup, &case.initial).unwrap(), case, question }
    }

    fn claiming(&self, answer: Answer) -> Inference {
        Inference::new(self.question.clone(), answer, 2).unwrap()
    }

    fn initial(&self, subject: &Inference) -> States {
        let totals = subject.circuit.totals.iter().map(|_| Arc::new(vec![0i64].into()));
        self.weights.iter().cloned().chain(totals).collect()
    }

    fn score_of(&self, totals: &[i128]) -> Score {
        let targets = self.question.targets();
        match self.case.setup.model.spec.loss.name() {
            "mse" => Score::MeanSquaredError(Decimal::of_mean(totals[0], targets, 32)),
            _ => Score::Count {
                correct: totals[0] as u64,
                labels: totals.get(1).map_or(targets, |&it| it as u64),
            },
        }
    }

    /// The totals that the run ends in under `cheat`.
    fn totals(&self, cheat: Cheat<'_>) -> Vec<i128> {
        let subject = self.claiming(Answer::Score(self.score_of(&[0])));
        let run = self
            .case
            .forger_of(&subject, &self.case.cpu)
            .rehearse_from(self.initial(&subject), cheat);
        run.states[self.weights.len()..].iter().map(|total| total.get(0)).collect()
    }

    fn score(&self) -> Score {
        self.score_of(&self.totals(&honestly))
    }

    fn outputs(&self) -> Vec<i64> {
        let subject = self.claiming(Answer::Outputs(vec![0; self.question.outputs()].into()));
        let run = self
            .case
            .forger_of(&subject, &self.case.cpu)
            .rehearse_from(self.initial(&subject), &honestly);
        run.values[subject.output].iter().map(|&output| output as i64).collect()
    }

    fn forge<B: Backend<Tensor = Integers>>(
        &self,
        subject: &Inference,
        forger: &Forger<'_, B>,
        cheat: Cheat<'_>,
    ) -> Vec<u8> {
        let mut secret = forger.secret("model");
        let blinds =
            subject.circuit.fixed().map(|(index, layout)| (index, secret.scalars(layout.rows())));
        let inheritance = Inheritance { blinds: blinds.collect(), ..Inheritance::default() };
        let data = (forger.opening(&self.case.data), subject.data_head());
        forger.forge_any(subject, data, &self.initial(subject), inheritance, cheat).bytes()
    }

    fn file(&self, answer: Answer, cheat: Cheat<'_>) -> Vec<u8> {
        let subject = self.claiming(answer);
        self.forge(&subject, &self.case.forger_of(&subject, &self.case.cpu), cheat)
    }

    fn verdict(&self, score: Score, cheat: Cheat<'_>) -> Verdict {
        verdict(self.file(Answer::Score(score), cheat))
    }
}

fn verdict(file: Vec<u8>) -> Verdict {
    verdict_of(InferenceProof::from_bytes(file).and_then(|mut proof| proof.verify()))
}

#[test]
fn a_count_that_is_off_by_one_is_caught() {
    for trial in [classifier(), ignoring(), binary()] {
        let totals = trial.totals(&honestly);
        assert_eq!(trial.verdict(trial.score(), &honestly), Ok(()));
        for (index, change) in (0..totals.len()).flat_map(|index| [(index, 1), (index, -1)]) {
            let mut claimed = totals.clone();
            claimed[index] = (claimed[index] + change).rem_euclid(100);
            assert_eq!(trial.verdict(trial.score_of(&claimed), &honestly), in_chunk(1, Relations));
        }
    }
}

#[test]
fn a_mean_with_another_last_digit_is_caught() {
    let trial = regression();
    let Score::MeanSquaredError(mean) = trial.score() else { panic!("not a regression") };
    assert_eq!(trial.verdict(trial.score(), &honestly), Ok(()));
    let (least, most) = mean.totals(EXAMPLES as u64, 32).unwrap();
    for total in [least - 1, most + 1] {
        assert_eq!(trial.verdict(trial.score_of(&[total]), &honestly), in_chunk(1, Relations));
    }
}

#[test]
fn a_total_that_gains_outside_the_steps_is_caught() {
    let trial = classifier();
    let better = trial.score_of(&[trial.totals(&honestly)[0] + 1]);
    for boundary in 0..=2 {
        let verdict = trial.verdict(better, &|moment| match moment {
            Moment::Boundary(here, states) if here == boundary => {
                edit_first(&mut states[2], |it| it + 1)
            }
            _ => {}
        });
        assert_eq!(verdict, in_chunk(boundary.saturating_sub(1), Relations));
    }
}

#[test]
fn an_example_that_is_counted_twice_or_not_at_all_is_caught() {
    let trial = regression();
    let subject = trial.claiming(Answer::Score(trial.score()));
    let mask =
        subject.circuit.graph.nodes.iter().position(|node| matches!(node.op, Op::Mask(_))).unwrap();
    for (step, place) in [(2, 1), (2, 0)] {
        let cheat = at(step, mask, |values| values[place] ^= 1);
        assert_ne!(trial.totals(&cheat), trial.totals(&honestly));
        assert_eq!(
            trial.verdict(trial.score_of(&trial.totals(&cheat)), &cheat),
            in_chunk(1, Relations)
        );
    }
}

#[test]
fn no_committed_bit_of_a_score_is_free() {
    for trial in [classifier(), ignoring(), binary(), regression()] {
        let subject = trial.claiming(Answer::Score(trial.score()));
        let (forger, graph) =
            (trial.case.forger_of(&subject, &trial.case.cpu), &subject.circuit.graph);
        for (node, width) in graph.committed() {
            let (entry, bit) = (node % graph.nodes[node].len(), node as u32 % width.min(4));
            let cheat = at(0, node, |values| values[entry] ^= 1 << bit);
            assert!(
                !forger.rehearse_from(trial.initial(&subject), &cheat).broken.is_empty(),
                "{node}"
            );
        }
    }
}

#[test]
fn another_model_than_the_committed_one_is_caught() {
    let trial = regression();
    let verdict = trial.verdict(trial.score(), &|moment| {
        if let Moment::Start(0, states) = moment {
            edit_first(&mut states[0], |weight| weight + 1);
        }
    });
    assert_eq!(verdict, in_chunk(0, Opening));
}

#[test]
fn a_model_out_of_its_range_or_with_content_in_an_unused_position_is_caught() {
    let mut trial = regression();
    let (subject, backend) = (trial.claiming(Answer::Score(trial.score())), Crooked::default());
    let file = trial.forge(&subject, &trial.case.forger_of(&subject, &backend), &|moment| {
        if let Moment::Boundary(0, _) = moment {
            backend.plant(0, Stray::Column(2));
        }
    });
    assert_eq!(verdict(file), in_chunk(0, Relations));

    trial.question.function.weight.range.width = 27;
    for (weight, verdict) in [((4 << 24) - 1, Ok(())), (4 << 24, in_chunk(0, Relations))] {
        edit_first(&mut trial.weights[0], |_| weight);
        assert_eq!(trial.verdict(trial.score(), &honestly), verdict);
    }
}

#[test]
fn an_output_that_is_off_in_either_half_is_caught() {
    let trial = classifier();
    let last = trial.outputs().len() - 1;
    for (position, change, expected) in [
        (0, 0, Ok(())),
        (0, 1, in_chunk(0, Relations)),
        (10, -1 << 32, in_chunk(0, Relations)),
        (last, 1, in_chunk(1, Relations)),
    ] {
        let mut outputs = trial.outputs();
        outputs[position] += change;
        assert_eq!(verdict(trial.file(Answer::Outputs(outputs.into()), &honestly)), expected);
    }
}

#[test]
fn a_proof_of_one_kind_never_passes_for_another() {
    let trial = classifier();
    let files = [
        trial.case.forger().forge(&honestly).bytes(),
        trial.file(Answer::Score(trial.score()), &honestly),
        trial.file(Answer::Outputs(trial.outputs().into()), &honestly),
    ];
    for (own, file) in files.into_iter().enumerate() {
        for kind in 0..4 {
            let mut file = file.clone();
            file[Kind::BYTES - 1] = kind;
            let as_training =
                verdict_of(Proof::from_bytes(file.clone()).and_then(|mut it| it.verify()));
            let accepted = [as_training.is_ok(), verdict(file).is_ok()];
            assert_eq!(accepted, [own == 0 && kind == 0, own > 0 && own == usize::from(kind)]);
        }
    }
}

#[test]
fn every_byte_of_a_statement_counts() {
    for trial in [ignoring(), regression()] {
        let subject = trial.claiming(Answer::Score(trial.score()));
        let file = trial.file(Answer::Score(trial.score()), &honestly);
        let len = Header::preamble(&subject, subject.data_head()).finish().len();
        let text = Kind::BYTES + 8..Kind::BYTES + 8 + trial.question.function.text().len();
        for position in (0..len).filter(|it| !text.contains(it) && (it % 2 == 0 || len - it < 12)) {
            let mut file = file.clone();
            file[position] ^= 1;
            assert!(verdict(file).is_err(), "byte {position}");
        }
    }
}

#[test]
fn a_statement_that_no_run_could_have_is_refused() {
    let refusal = |trial: Trial, answer: Answer, edit: &dyn Fn(&mut Inference)| {
        let mut subject = trial.claiming(answer);
        edit(&mut subject);
        let preamble = Header::preamble(&subject, subject.data_head()).finish();
        matches!(Outline::read::<Inference>(&preamble), Err(Rejection::Statement(_)))
    };
    let count = |correct, labels| Answer::Score(Score::Count { correct, labels });
    let edits: [&dyn Fn(&mut Inference); 13] = [
        &|it| it.answer = count(1, 6),
        &|it| it.question.examples = 0,
        &|it| it.question.examples = 100_000_001,
        &|it| it.question.objective.targets = 2,
        &|it| it.question.objective.ignored = Some(1 << 19),
        &|it| it.question.function.batch_size = 0,
        &|it| it.question.function.batch_size = (1 << 16) + 1,
        &|it| it.question.function.activation.range.width = 57,
        &|it| it.question.function.activation.range.width = 17,
        &|it| it.question.function.activation.fraction = 3,
        &|it| it.question.function.weight.fraction = 25,
        &|it| it.question.function.weight.range.width = 26,
        &|it| it.question.function.weight.range.width = 57,
    ];
    assert!(!refusal(classifier(), count(1, 7), &|_| ()));
    for (index, edit) in edits.into_iter().enumerate() {
        assert!(refusal(classifier(), count(1, 7), edit), "{index}");
    }
    let outputs = Answer::Outputs(classifier().outputs().into());
    assert!(refusal(classifier(), outputs, &|it| it.question.disclosure = None));
    assert!(refusal(ignoring(), count(1, 7), &|it| it.question.function.meaning = None));
    let mean = Answer::Score(regression().score());
    assert!(refusal(regression(), mean, &|it| it.question.objective.ignored = Some(0)));
}

#[test]
fn an_evaluation_has_limits_on_its_examples_and_its_steps() {
    let subject = regression().claiming(Answer::Score(regression().score()));
    let is_over = |(examples, batch_size, steps_per_chunk): (usize, usize, usize)| {
        let mut question = subject.question.clone();
        (question.examples, question.function.batch_size) = (examples, batch_size);
        let compiled = Inference::compile(question, subject.answer.clone(), steps_per_chunk);
        compiled.is_err_and(|error| error.to_string().contains("are over the limits"))
    };
    let within = [(100_000_000, 2, 1), (1 << 26, 1, 4096)];
    let over = [(100_000_001, 2, 1), ((1 << 26) + 1, 1, 1), (7, 1, 4097), (7, 1, 0), (0, 1, 1)];
    assert_eq!((within.map(is_over), over.map(is_over)), ([false; 2], [true; 5]));
}
