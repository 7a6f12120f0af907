import ast
import subprocess
import sys
from pathlib import Path

import pytest

import bsstoolkit as bss

PACKAGE = Path(bss.__file__).parent
# A layer imports only from itself and those after it.
LAYERS = [
    *("__main__", "cli", "batch", "report", "sklearn", "api", "experiments"),
    *("eeg", "sound", "convolutive", "instantaneous"),
    *("datasets", "io", "metrics", "simulate", "algorithms", "signals", "jbd"),
    *("drawing", "memory", "display", "progress", "errors"),
]


def imports():
    """Each layer of the package with each module that it imports."""
    for file in PACKAGE.rglob("*.py"):
        layer = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((layer, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{file} has a relative import"
                for alias in node.names:  # `from bsstoolkit import sound` imports that layer
                    is_layer = node.module == "bsstoolkit" and alias.name in LAYERS
                    yield layer, f"bsstoolkit.{alias.name}" if is_layer else node.module


def test_imports_point_one_way():
    for layer, module in imports():
        if module == "bsstoolkit":
            assert layer in ("cli", "report"), f"{layer} imports the public interface"
        elif module.startswith("bsstoolkit."):
            below = module.split(".")[1]
            assert LAYERS.index(layer) <= LAYERS.index(below), f"{layer} imports {module}"


@pytest.mark.parametrize(
    ("library", "allowed"),
    [("soundfile", {"io"}), ("mne", {"io"}), ("matplotlib", {"report", "experiments", "drawing"})],
)
def test_libraries_stay_in_their_layers(library, allowed):
    assert {layer for layer, module in imports() if module.split(".")[0] == library} <= allowed


@pytest.mark.parametrize(
    "arguments",
    [["-c", "from bsstoolkit import separate, read, compare"], ["-m", "bsstoolkit", "--help"]],
)
def test_neither_mne_nor_matplotlib_loads_early(arguments):
    command = [sys.executable, "-X", "importtime", *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.split("|")[-1].strip() for line in log.splitlines()}
    assert "bsstoolkit" in loaded
    assert not loaded & {"mne", "matplotlib"}
