"""What a newcomer is shown first works in the order shown, and gives the figures quoted."""

import re
import shlex
from pathlib import Path

from swem.cli.catalogue import CATALOGUE
from swem.simulating import simulation

README = Path(__file__).parents[1] / "README.md"


def test_the_first_examples_of_the_help_follow_on(swem_command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("init", "check", "simulate", "explain", "sql"):
        done = swem_command(name, *shlex.split(CATALOGUE["Start"][name].example))
        assert done.status == 0, done.err


def test_the_readme_quotes_what_its_example_gives(swem_command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(simulation, "cores", lambda: 1)
    assert swem_command("init", "my-fleet", "--from", "fleet").status == 0
    text, names = README.read_text(), {}
    [code] = re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    exec(code, names)
    base, carbon = names["market"].comparison.summary.to_dicts()
    fall = 1 - carbon["co2_t"] / base["co2_t"]
    prices = f"${base['mean_usep']:.2f} to ${carbon['mean_usep']:.2f}/MWh"
    assert f"Emissions fall by {fall:.0%}, and the mean price rises from {prices}" in text
