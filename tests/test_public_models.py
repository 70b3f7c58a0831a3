"""Other people's models against their published answers."""

import json
import os
from pathlib import Path

import pytest

_FOLDER = os.environ.get("AUTOMATON_PUBLIC_MODELS")
ROWS = json.loads(Path(_FOLDER, "expected.json").read_text()) if _FOLDER else [{"model": "none"}]


def is_for_the_benchmark(row):
    return "das9701" in row["model"] or row.get("expected", {}).get("states", 0) > 1_000_000


@pytest.mark.parametrize(
    "row",
    [row for row in ROWS if not is_for_the_benchmark(row)],
    ids=lambda row: f"{row['model']}{row.get('set')}",
)
@pytest.mark.slow
def test_published_values(cli, public, row):
    call = [public / row["model"], "--json", *(f"--set={n}={v}" for n, v in row["set"].items())]
    expected = dict(row["expected"])
    if "states" in expected:
        assert cli("check", *call).json["states"] == expected.pop("states")
    if "cutsets" in expected:
        assert cli("cutsets", *call, "--count").json == {"count": expected.pop("cutsets")}
    if expected:
        results = cli("solve", *call, *(f"--measure={m}" for m in expected)).json["results"]
        for measure, truth in expected.items():
            relative, absolute = row["tolerance"].get(measure, (1e-8, 0))
            assert results[measure]["value"] == pytest.approx(truth, rel=relative, abs=absolute), (
                measure
            )
