"""What a newcomer is shown first works in the order shown, and gives the figures quoted."""

import re
import shlex
from decimal import Decimal
from pathlib import Path

from swem.cli.catalogue import CATALOGUE

README = Path(__file__).parents[1] / "README.md"


def test_the_first_examples_follow_on(swem_command, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    for name in ("init", "check", "simulate", "explain", "sql"):
        done = swem_command(name, *shlex.split(CATALOGUE["Start"][name].example))
        assert done.status == 0, done.err

    text = README.read_text()
    [code] = re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    exec(code, {})
    peak, earned = map(Decimal, capfd.readouterr().out.split())
    assert f"falls to ${peak:,.2f}, and the battery earns ${earned:,.2f}" in text
