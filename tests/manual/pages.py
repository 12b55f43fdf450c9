"""Run the code on a page of the manual. As a script, rewrite the outputs on the pages given.

A `python` block runs, and a `text` block straight after it is what it prints. In a `console`
block, the first line is an mpjax command and the rest is what it prints. Others are only shown.
"""

import contextlib
import io
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PYTHON = r"```python\n(?P<code>(?:(?!```).)*)```\n(?:\n```text\n(?P<printed>(?:(?!```).)*)```)?"
CONSOLE = r"```console\n\$ (?P<command>[^\n]*)\n(?P<shown>(?:(?!```).)*)```"


def _command(line):
    done = subprocess.run(
        [sys.executable, "-m", *shlex.split(line)], capture_output=True, text=True, check=False
    )
    return done.stdout + done.stderr


def _python(code, namespace):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        exec(code, namespace)
    return "".join(f"{line.rstrip()}\n" for line in output.getvalue().splitlines())


def with_fresh_outputs(page):
    namespace = {"__name__": "__main__"}

    def run(block):
        if block["command"]:
            return f"```console\n$ {block['command']}\n{_command(block['command'])}```"
        printed = _python(block["code"], namespace)
        return f"```python\n{block['code']}```\n" + (printed and f"\n```text\n{printed}```")

    text = Path(page).read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("examples").symlink_to(ROOT / "examples")
        fresh = re.sub(f"{PYTHON}|{CONSOLE}", run, text, flags=re.DOTALL)
    return re.sub(r"```\n(?=[^\n])", "```\n\n", fresh)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        Path(name).write_text(with_fresh_outputs(name), encoding="utf-8")
