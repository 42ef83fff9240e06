"""Follows a page of the manual as a reader would. CONTRIBUTING.md has the conventions."""

import re
import shlex
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest

from mse.study.study import load_study
from support import ROOT, external

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]
_BLOCK = re.compile(r"(?:^<!-- ([^\n]*) -->\n+)?^```(\w*)\n(.*?)^```", re.S | re.M)
_FILE_NAME = re.compile(r"# ([\w./-]+\.\w+)\n")


@dataclass
class Block:
    directions: str  # the comment above it
    language: str
    text: str

    def direction(self, word):
        """What follows "word:" in the comment, up to any semicolon."""
        found = re.search(rf"\b{word}: ([^;]*)", self.directions)
        return found[1].strip() if found else ""

    @property
    def is_run(self):
        return self.language != "text" and not self.direction("not run")


def blocks(page):
    return [Block(*found) for found in _BLOCK.findall(page.read_text(encoding="utf-8"))]


class Reader:
    """Writes a page's files and runs its commands, in the present folder."""

    def __init__(self, cli, python, write):
        self._programs = {"mse": cli, "python": python}
        self._write = write
        self._files, self._used, self._session = [], "", ""
        self.printed = ""

    def follow(self, page):
        for block in blocks(page):
            if block.is_run:
                self._fetch(block.direction("needs"))
                self._do(block)
        if self._session:
            self._write("page.py", self._session)
            self._run("python page.py")
        for name in self._files:
            if self._used.count(Path(name).name) == 0:
                self._try_unused(name)
        return self.printed

    def _fetch(self, needs):
        """Copy in other people's files, named as in "gmacs/bbrkc_2024 as bbrkc", or skip."""
        for need in filter(None, needs.split(", ")):
            source, _, name = need.partition(" as ")
            if name:
                shutil.copytree(external(source), name, dirs_exist_ok=True)
            elif not shutil.which(source):
                pytest.skip(f"{source} is not installed")

    def _do(self, block):
        named = _FILE_NAME.match(block.text)
        content = block.text[named.end() :] if named else block.text
        self._used += content
        if named:
            self._write(named[1], content)
            self._files.append(named[1])
        elif block.language == "sh":
            for line in block.text.replace("\\\n", " ").splitlines():
                self._run(line, block.direction("tested with"))
        elif block.language == "python":
            self._session += block.text
        elif block.language == "toml":  # some keys of a study, which must suit the one it extends
            base = block.direction("extends") or "starter"
            self._write("part.toml", f'extends = "{base}"\n{block.text}')
            load_study("part.toml")
        else:
            pytest.fail(f"this {block.language} block needs a file's name on its first line")

    def _run(self, line, more_options=""):
        words = shlex.split(line, comments=True)
        if not words:
            return
        redirected_to = words.pop() if words[-2:-1] == [">"] else None
        program, *arguments = words[:-1] if redirected_to else words
        if program == "Rscript":
            self.printed += subprocess.check_output([program, *arguments], text=True)
            return
        if arguments[0] in ("run", "tune", "assess"):
            arguments += shlex.split(more_options)
        output = self._programs[program](*arguments)
        assert output.status == 0, (line, output)
        if redirected_to:
            self._write(redirected_to, output.out)
        self.printed += output.out

    def _try_unused(self, name):
        if name.endswith(".toml"):
            load_study(name)
        elif name.endswith(".py"):
            self._run(f"python {name}")
        else:
            pytest.fail(f"nothing on the page uses {name}")
