//! What the owner of a run should know about its statement, before it starts.

use zkdl_verifier::statement::budget::{Budget, Demand};
use zkdl_verifier::statement::chain::Chain;
use zkdl_verifier::statement::setup::{Setup, Source};

pub(crate) fn of(setup: &Setup) -> Vec<String> {
    few_examples(setup).into_iter().chain(over_budget(setup)).collect()
}

/// A linear layer moves by a sum of outer products with its inputs. While those are fewer than its
/// rows and columns, they are exactly what the change spans.
fn few_examples(setup: &Setup) -> Option<String> {
    let (model, spec) = (&setup.model, &setup.model.spec);
    let weight = &model.parameters[0];
    let (first, &[out, inputs]) = (weight.layer, &weight.shape[..]) else { return None };
    let is_of_examples =
        spec.layers[first].kind.name == "linear" && model.layers[first].output.len() == 1;
    if !is_of_examples
        || !matches!(setup.sources[0], Source::Seed | Source::Base)
        || spec.optimizer.frozen.contains(&weight.name)
    {
        return None;
    }
    let examples = model.data.examples.min(model.steps.saturating_mul(spec.batch_size));
    (examples < inputs && examples <= out).then(|| {
        format!(
            "the run uses only {examples} examples, and layers[{first}] has {inputs} inputs and {out} units, so \
             whoever gets the model can test whether an example was among them, and may recover them; train on more examples, or keep \
             the model private. The proof itself reveals nothing"
        )
    })
}

pub(crate) fn over_budget(chain: &Chain) -> Option<String> {
    let budget = Demand::of(chain).budget;
    (budget > Budget::default()).then(|| {
        format!(
            "a proof of this run is unusually costly to check, so an auditor will have to pass --budget {}; a lower \
             proof.steps_per_chunk may avoid that",
            budget.0.ceil()
        )
    })
}
