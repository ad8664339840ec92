"""Whatever stands for hardware sees only what hardware would, and never the ground truth."""

import ast
from pathlib import Path

ROOT = Path(__file__).parent.parent
#: `truth`, the names that `Crossbar` has for its parts, and the chip's record of its faults.
GROUND_TRUTH = {
    *("truth", "matrix", "conductances", "fault_free", "faulty_cells", "faulty_columns"),
    *("faults", "born", "injected", "born_unplaced"),
}
HOLDERS = {"array", "chip"}
#: The functions that break a chip, score it or save it, and one that only warns the user.
ALLOWED = (
    *("faults/", "scoring.py", "snapshot.py", "tile/saved_state.py:history_of"),
    "advice.py:on_first_calibration",
)


def readers(source):
    """The functions that take any of the ground truth from an array or a chip."""
    return {
        function.name
        for function in ast.walk(ast.parse(source))
        if isinstance(function, ast.FunctionDef)
        for node in ast.walk(function)
        if isinstance(node, ast.Attribute)
        and node.attr in GROUND_TRUTH
        and (node.attr == "truth" or ast.unparse(node.value).rpartition(".")[2] in HOLDERS)
    }


def test_only_injection_scoring_and_saving_read_it():
    folder = ROOT / "sim" / "accelerator"
    found = {
        f"{path.relative_to(folder).as_posix()}:{name}"
        for path in folder.rglob("*.py")
        for name in readers(path.read_text("utf-8"))
    }
    assert "scoring.py:truth" in found
    assert {place for place in found if not place.startswith(ALLOWED)} == set()


def test_a_peek_is_noticed():
    assert readers("def diagnose(tile): return tile.array.matrix()") == {"diagnose"}
