"""Three trained models from Hugging Face: their verdicts, and the manual's table of errors."""

import re
from functools import partial

import pytest
from support import ROOT
from torch_support import emulate, functional, torch

from sgemmcube.torch import compare

transformers = pytest.importorskip("transformers", reason="transformers is missing: make peers")

SENTENCE = "The quick brown fox jumps over the lazy dog, and then it runs far away."
DISTILGPT2, MINILM, RESNET = NAMES = [
    "distilbert/distilgpt2",
    "sentence-transformers/all-MiniLM-L6-v2",
    "microsoft/resnet-50",
]


def pretrained(kind, name, **options):
    try:
        return kind.from_pretrained(name, **options)
    except OSError as error:
        pytest.skip(f"{name} cannot be had: {error}")


def load(name):
    """Return the model, its keyword inputs and a loss."""
    if name == RESNET:
        image = torch.randn(1, 3, 64, 64, generator=torch.Generator().manual_seed(0))
        model = pretrained(transformers.AutoModelForImageClassification, name)
        return model, {"pixel_values": image}, partial(cross_entropy, torch.tensor([1]))
    tokens = pretrained(transformers.AutoTokenizer, name)(SENTENCE, return_tensors="pt")
    if name == MINILM:
        model = pretrained(transformers.AutoModel, name)
        return model, tokens, lambda output: output.last_hidden_state.mean(1).square().mean()
    model = pretrained(transformers.AutoModelForCausalLM, name)
    return model, tokens, partial(cross_entropy, tokens["input_ids"][0, 1:])


def cross_entropy(labels, output):
    return functional.cross_entropy(output.logits.flatten(0, -2)[: len(labels)], labels)


@pytest.fixture(scope="module", params=NAMES)
def case(request):
    return request.param, *load(request.param)


def report_on(model, inputs, **options):
    with torch.no_grad(), emulate(**options) as run:
        model(**inputs)
    lines = str(run.report()).splitlines()
    assert len(lines) <= 30 < len(run.report().rows)
    assert max(map(len, lines)) <= 100
    assert "Not shown" not in lines[-1]  # folding leaves room for every kind of layer
    return run.report()


def test_the_papers_method_raises_no_alarm(case):
    _, model, inputs, _ = case
    unmeasured, measured = (report_on(model, inputs, measure=x) for x in (None, True))
    assert (unmeasured.accurate, unmeasured.verdict[:16]) == (True, "Accurate in all ")
    assert measured.verdict.startswith("As accurate as float32 in all ")
    assert {row.cure for row in unmeasured.rows + measured.rows} == {None}
    assert max(row.error for row in measured.rows) < 3e-7


def test_plain_fp16_is_told_to_take_more_words(case):
    _, model, inputs, _ = case
    report = report_on(model, inputs, scheme="fp16x1", measure=True)
    assert report.verdict.startswith("Less accurate than float32 in all ")
    assert {row.cure for row in report.rows} == {'scheme="fp16x3"'}


def test_a_model_loaded_in_bfloat16_is_told_to_call_float():
    model = pretrained(transformers.AutoModel, MINILM, dtype=torch.bfloat16)
    with pytest.warns(RuntimeWarning, match="natively"), emulate() as run:
        model(torch.tensor([[101, 102]]))
    assert re.match(r"Nothing was emulated.*bfloat16.*\n.*\.float\(\)", str(run.report()))


def errors_in_the_manual(name):
    page = (ROOT / "docs" / "guides" / "model.md").read_text(encoding="utf-8")
    table = page.partition("## Three trained models")[2].partition("\n## ")[0]
    rows = [line.split("|")[1:-1] for line in table.splitlines() if line.startswith("| `")]
    first = 2 + 2 * NAMES.index(name)
    return {
        row[0].strip(" `"): [float(x.strip(" *")) for x in row[first : first + 2]] for row in rows
    }


def test_the_comparison_is_the_manuals(case):
    name, model, inputs, loss = case
    found, stated = compare(model, (), inputs, loss=loss), errors_in_the_manual(name)
    assert [row.name for row in found.rows] == list(stated)
    if name == RESNET:  # where the modes come near twice oneDNN's error, which varies by processor
        assert re.match(r"(termwise|elementwise|reordered)\b.*, at 3 FP16 products", found.verdict)
    else:
        assert found.verdict.startswith("termwise, elementwise, reordered, rescale")
        assert "the cheapest is termwise, at 3 FP16 products" in found.verdict
    assert not {"fp16x1", "xla"} & {row.name for row in found.rows if row.as_good_as_float32}
    for row in found.rows:
        # PyTorch's own operators round otherwise on another processor.
        output, gradient = stated[row.name]
        assert output / 3 < row.output_error < 3 * output
        # There, one of ResNet's ReLUs may also switch, which moves its gradient by up to 1e-2.
        assert gradient / 5 < row.gradient_error < 5 * gradient + 1e-2 * (name == RESNET)
