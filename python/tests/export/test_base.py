"""Modules that start from a published file."""

import re
import runpy
from pathlib import Path

import pytest
import safetensors.torch
import torch
from compare import BATCH, TRAINING
from models import CLASSES, VOCABULARY, WIDTH, Gpt, text
from torch import nn

import zkdl

EXAMPLE = Path(__file__).parents[2] / "examples/models/minilm_lora.py"


def in_base(spec):
    return {entry["tensor"]: entry["name"] for entry in spec["training"]["base"]}


@pytest.mark.parametrize("dtype", [torch.float32, torch.float16, torch.bfloat16])
def test_tensors_are_found_by_value_under_other_names(dtype, tmp_path):
    model, (x, y) = Gpt().to(dtype).float(), text(BATCH)
    # It has a tied tensor once, and many norms that are equal.
    published = {f"gpt.{name}": it.detach().to(dtype) for name, it in model.named_parameters()}
    safetensors.torch.save_file(published, tmp_path / "model.safetensors")
    training = TRAINING | {"loss": "cross_entropy"}
    spec, weights = zkdl.from_torch(model, x, base=tmp_path, **training)
    assert in_base(spec) == {name: f"gpt.{name}" for name in weights}
    assert "initial" not in spec["training"]
    ours, private = zkdl.train(spec, x, y, base=tmp_path), zkdl.train(spec, x, y, init=weights)
    torch.testing.assert_close(ours.state_dict(), private.state_dict(), rtol=0, atol=1e-4)


def test_a_changed_tensor_is_named_and_a_wrong_file_is_refused(tmp_path):
    def convert(model):
        return zkdl.from_torch(model, (6,), base=path, **TRAINING)[0]

    def network():
        return nn.Sequential(nn.Linear(6, 20), nn.LayerNorm(20), nn.Linear(20, 3))

    model, path = network(), tmp_path / "base"
    safetensors.torch.save_file(model.state_dict(), path)
    model[0].weight.data[-1, -1] = 50
    with pytest.warns(RuntimeWarning, match=r"does not hold 0\.weight,"):
        assert in_base(convert(model)).keys() == model.state_dict().keys() - {"0.weight"}
    with pytest.raises(ValueError, match="none of the module's weights"):
        convert(network())
    whole = path.read_bytes()
    for damaged in (b"", whole[:20], whole[:-1], (2).to_bytes(8, "little") + b"[]", b"x" * 99):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="not a whole safetensors file"):
            convert(model)


@pytest.fixture
def published(tmp_path):
    """A small BERT without a head, as a publisher ships one."""
    import transformers

    sizes = {"num_hidden_layers": 1, "num_attention_heads": 2, "max_position_embeddings": 8}
    config = transformers.BertConfig(
        vocab_size=VOCABULARY, hidden_size=WIDTH, intermediate_size=16, **sizes
    )
    bert = transformers.BertModel(config)
    for weight in bert.parameters():
        weight.data += 0.3 * torch.randn_like(weight)
    bert.save_pretrained(tmp_path / "bert")
    return tmp_path / "bert"


def classifier(folder, classes):
    import transformers

    return transformers.BertForSequenceClassification.from_pretrained(folder, num_labels=classes)


# An adapter starts at 0, so its other half's first gradient is 0 too.
@pytest.mark.filterwarnings("ignore:.*underflowed")
def test_a_proved_adapter_loads_back_into_peft(published, tmp_path):
    import peft

    lora = peft.LoraConfig(task_type="SEQ_CLS", r=2, target_modules=["query", "value"])
    model = peft.get_peft_model(classifier(published, CLASSES), lora).eval()
    x, y = text(BATCH)[0], torch.arange(BATCH) % CLASSES
    training = {"loss": "cross_entropy", "learning_rate": 0.1, "batch_size": BATCH, "steps": 3}
    spec, _ = zkdl.from_torch(model, x, base=published, optimizer="adamw", **training)
    assert list(in_base(spec)) == spec["training"]["frozen"]
    run = zkdl.prove(spec, x, y, base=published, out=tmp_path / "run")
    assert not zkdl.verify(run.proof, base=published, spec=spec).private_initial_weights

    model.load_state_dict(run.state_dict(like=model))
    model.save_pretrained(tmp_path / "adapter")
    loaded = peft.PeftModel.from_pretrained(classifier(published, CLASSES), tmp_path / "adapter")
    proved = torch.tensor(zkdl.predict(tmp_path / "run", x).probabilities).float()
    torch.testing.assert_close(loaded(x).logits.softmax(1), proved, rtol=0, atol=2e-3)
    with loaded.disable_adapter():
        assert (loaded(x).logits.softmax(1) - proved).abs().max() > 0.02


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_lora_example_proves_a_history_on_a_csv_file(published, tmp_path, monkeypatch, capsys):
    import transformers

    words = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", "a", "fine", "dull", "film"]
    tokenizer = transformers.BertTokenizer(vocab={word: at for at, word in enumerate(words)})
    tokenizer.save_pretrained(published)
    rows = [f"{'a ' * count}{word} film,{word}" for count in range(5) for word in words[6:8]]
    (tmp_path / "own.csv").write_text("\n".join(["text,label", *rows]))
    main = runpy.run_path(str(EXAMPLE))["main"]
    main.__globals__.update(MODEL=published, TOKENS=8, RANK=2, base=lambda: published)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["", "own.csv", "--steps", "1", "--test-examples", "5"])
    main()
    proved, counted = re.findall(r"(\d+) of 5", capsys.readouterr().out)
    assert proved == counted
    assert (tmp_path / "minilm-run/adapter/adapter_model.safetensors").exists()
