"""Results that a released qnopt saved. These files are never written again."""

import json
from pathlib import Path

from command_line import example, run

FORMAT_1 = Path(__file__).parents[1] / "saved" / "half-chain-format-1.json"


def test_a_result_of_format_1_is_a_start_and_its_fields_are_still_written():
    saved = json.loads(FORMAT_1.read_text())
    finished = run("solve", example("half-chain"), "--from", FORMAT_1, "--json")
    result = finished.json
    assert finished.code == 0 and result["history"][0]["x"] == saved["variables"]["theta"]
    assert saved.keys() <= result.keys()
    for field in ("checks", "evaluations", "seconds"):
        assert saved[field].keys() <= result[field].keys()
