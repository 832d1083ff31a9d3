"""The folder that goes to a device: the probe's operands, instructions, and a script."""

import hashlib
import io
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic import WORD_FORMATS, WordFormatName
from sgemmcube._files.atomic import atomic_write
from sgemmcube._files.numbers import Matrix
from sgemmcube._files.overwriting import refuse_to_lose, stored_document
from sgemmcube._files.reading import read_matrix
from sgemmcube._text import to_json
from sgemmcube.probe._operands import inputs
from sgemmcube.probe._search.candidate import OUTPUT_FORMATS, OutputFormat

_FORMAT = 1
_MANIFEST, _SCRIPT, _INSTRUCTIONS = "probe.json", "run_probe.py", "INSTRUCTIONS.txt"
_ANSWERS = ("d.npy", "d.bin")


class Kit(NamedTuple):
    """A folder that has come back with its answer."""

    word_format: WordFormatName
    output_format: OutputFormat
    a: Matrix
    b: Matrix
    d: Matrix
    answer: Path


def write_kit(
    folder: Path, word_format: WordFormatName, seed: int, output_format: OutputFormat
) -> None:
    """Fill a folder. Only an unanswered probe is overwritten, and only if nobody has edited it."""
    contents = _contents(word_format, seed, output_format)
    manifest = {
        "format": _FORMAT,
        "word_format": word_format,
        "output_format": output_format,
        "seed": seed,
        "sha256": {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()},
    }
    contents[_MANIFEST] = to_json(manifest).encode() + b"\n"

    if answers := _answers(folder):
        raise ValueError(
            f"{answers[0]} may be a device's answer, which new operands would make useless; "
            "move it, or choose a new folder"
        )
    earlier = stored_document(folder / _MANIFEST)

    def is_ours(path: Path) -> bool:
        if path.name == _MANIFEST:
            return earlier.get("format") == _FORMAT and "word_format" in earlier
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        recorded = (each.get("sha256") for each in (earlier, manifest))
        return any(isinstance(x, dict) and x.get(path.name) == digest for x in recorded)

    for name in contents:
        refuse_to_lose(folder / name, is_ours=is_ours, advice="move it, or choose a new folder")
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in contents.items():
        with atomic_write(folder / name) as file:
            file.write(content)


def _contents(
    word_format: WordFormatName, seed: int, output_format: OutputFormat
) -> dict[str, bytes]:
    """Return each file but the manifest, by name."""
    a, b = inputs(word_format, seed, output_format=output_format)
    instructions = Template(_resource(_INSTRUCTIONS)).substitute(
        format=word_format.upper(),
        output=output_format.upper(),
        size=raw_words(a, word_format).itemsize,
        m=len(a),
        k=len(b),
        n=b.shape[1],
    )
    contents = {_INSTRUCTIONS: instructions.encode(), _SCRIPT: _resource(_SCRIPT).encode()}
    for name, operand in (("a", a), ("b", b)):
        np.save(npy := io.BytesIO(), operand)
        contents[f"{name}.npy"] = npy.getvalue()
        contents[f"{name}.bin"] = raw_words(operand, word_format).tobytes()
    return contents


def _answers(folder: Path) -> list[Path]:
    return [folder / name for name in _ANSWERS if (folder / name).exists()]


def raw_words(x: NDArray[np.floating[Any]], word_format: str) -> NDArray[np.unsignedinteger[Any]]:
    """Return the bits of finite words, little-endian, as a device stores them."""
    if word_format in ("fp32", "hf32", "tf32", "bf16"):
        bits = x.astype("<f4").view("<u4")
        return (bits >> 16).astype("<u2") if word_format == "bf16" else bits
    # E4M3's exponents are FP16's less 8, and its fraction is the top of FP16's.
    bits = (x / (256 if word_format == "e4m3" else 1)).astype("<f2").view("<u2")
    if word_format == "e4m3":
        return np.asarray(bits >> 8 & 0x80 | bits >> 7 & 0x7F, np.uint8)
    return bits if word_format == "fp16" else (bits >> 8).astype(np.uint8)


def read_kit(folder: Path) -> Kit:
    """Read the operands as they were written, and the device's answer."""
    word_format, output_format = _formats(folder)
    a, b = (read_matrix(folder / name)[0] for name in ("a.npy", "b.npy"))
    shape = len(a), b.shape[-1]
    answers = _answers(folder)
    if not answers:
        raise ValueError(
            f"{folder} holds no answer yet, as {' or '.join(_ANSWERS)}; see its {_INSTRUCTIONS}"
        )
    d, *others = (_read_answer(path, shape, output_format) for path in answers)
    if others and not np.array_equal(d, others[0], equal_nan=True):
        raise ValueError(f"{answers[0]} and {answers[1]} differ; remove the one that is stale")
    return Kit(word_format, output_format, a, b, d, answers[0])


def _formats(folder: Path) -> tuple[WordFormatName, OutputFormat]:
    path = folder / _MANIFEST
    if not path.exists():
        raise ValueError(
            f"{folder} holds no {_MANIFEST}; make a probe with 'sgemmcube probe write'"
        )
    manifest = stored_document(path)
    if not {"format", "word_format"} <= manifest.keys():
        raise ValueError(f"{path} is damaged; write the probe again, in a new folder")
    version, word_format = manifest["format"], manifest["word_format"]
    output_format = manifest.get("output_format", "fp32")
    if (
        version != _FORMAT
        or str(word_format) not in WORD_FORMATS
        or output_format not in OUTPUT_FORMATS
    ):
        raise ValueError(f"{path} is damaged, or was written by a later version of sgemmcube")
    return word_format, output_format


def _read_answer(path: Path, shape: tuple[int, int], output_format: OutputFormat) -> Matrix:
    entries = shape[0] * shape[1]
    if path.suffix == ".npy":
        d = read_matrix(path)[0]
        if d.size != entries or d.squeeze().shape not in (shape, (entries,)):
            raise ValueError(f"{path} has shape {d.shape}, but the product has shape {shape}")
        return d.reshape(shape)
    size = path.stat().st_size
    if size == 2 * entries and output_format != "fp32":  # saved as the device returned it
        bits = np.fromfile(path, "<u2").reshape(shape)
        values = (
            bits.view("<f2")
            if output_format == "fp16"
            else (bits.astype(np.uint32) << 16).view(np.float32)
        )
        return values.astype(np.float32)
    if size != 4 * entries:
        hint = "; was the output FP16?" if size == 2 * entries else ""
        raise ValueError(
            f"{path} has {size} bytes, but {shape[0]} x {shape[1]} of FP32 take {4 * entries}{hint}"
        )
    return np.fromfile(path, "<f4").reshape(shape)


def _resource(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")
