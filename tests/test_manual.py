"""Runs the manual's examples, and compares what they print with what it shows."""

import doctest
import os
import re
import runpy
import shlex
import shutil

import pytest

import automaton
from tests.support import MODELS, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
UPDATING = bool(os.environ.get("AUTOMATON_UPDATE_DOCS"))
NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"


def words_and_numbers(output):
    # Error estimates are rounding noise, which differs between machines.
    output = re.sub(rf"(± |up to ){NUMBER}|[\d,]+ (evaluations|samples)", "", output)
    return re.sub(NUMBER, "#", output).split(), [float(x) for x in re.findall(NUMBER, output)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(cli, page, tmp_path, monkeypatch):
    shutil.copytree(MODELS, tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    for name, source in re.findall(r'```python title="(.*?)"\n(.*?)```', text, re.S):
        (tmp_path / name).write_text(source, encoding="utf-8")

    def rerun(block):
        fresh = ""
        for command, shown in re.findall(r"^\$ automaton (.*)\n((?:(?!\$ ).*\n)*)", block[1], re.M):
            status, out, err = cli(*shlex.split(command))
            assert status == 0, err
            fresh += f"$ automaton {command}\n{out}"
            if "--to-failure" in command:  # which one is drawn may rest on rounding
                assert "FAILED" in out
            elif not UPDATING:
                (words, numbers), (shown_words, shown_numbers) = map(
                    words_and_numbers, (out, shown)
                )
                is_drawn = "simulation" in words or command.startswith("uncertainty")
                # The place of a least value has only half the digits of that value.
                rtol = 0.15 if is_drawn else 1e-5 if command.startswith("optimise") else 1e-8
                near = pytest.approx(shown_numbers, rtol, 0)
                assert (words, numbers) == (shown_words, near)
        return f"```console\n{fresh}```"

    updated = re.sub(r"```console\n(.*?)```", rerun, text, flags=re.S)
    session = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    assert doctest.DocTestRunner().run(session).failed == 0
    if UPDATING:
        page.write_text(updated, encoding="utf-8")
        if "switch_study.py FOLDER" in text:
            runpy.run_path("models/switch_study.py")["main"](tmp_path)
        for picture in re.findall(r"images/([-\w.]+)\)", text):
            shutil.copy(picture, ROOT / "docs/images")
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists()


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in automaton.__all__ if not re.search(rf"`{name}\b", reference)] == []
