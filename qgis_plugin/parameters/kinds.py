"""Parameters that hold plain values. Each makes its QGIS definition, and adds its value to a job."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field
from typing import Any

from qgis import core

from .. import enums
from .job import Job


@dataclass
class Parameter:
    """`flag` is the command's option, or the name of its positional argument."""

    name: str
    flag: str
    label: str
    help: str
    required: bool = False
    adds: bool = False
    """Whether other parameters may give the same flag too."""

    qgis_type = core.QgsProcessingParameterString

    def definition(self) -> Any:
        definition = self._define()
        definition.setHelp(self.help)
        return definition

    def _define(self) -> Any:
        return self.qgis_type(self.name, self.label, optional=not self.required)

    def add_to(self, job: Job) -> None:
        if text := job.read("String", self.name).strip():
            job.give(self, text)


class Text(Parameter):
    pass


@dataclass
class Field(Parameter):
    """Of any type, because a column that holds <0.1 is text. The parameter `replaced_by` outranks it."""

    replaced_by: str = ""

    def _define(self) -> Any:
        definition = core.QgsProcessingParameterField(
            self.name, self.label, None, "INPUT", optional=not self.required
        )
        if self.required:  # it would start on the first field, often x. One that no layer has leaves it blank
            definition.setGuiDefaultValueOverride(" ")
        return definition

    def add_to(self, job: Job) -> None:
        name = job.read("String", self.name)
        if name and not job.has(self.replaced_by):
            job.give(self, name)


@dataclass
class Number(Parameter):
    least: float | None = None
    default: float | None = None
    whole: bool = False

    def _define(self) -> Any:
        kind = enums.INTEGER if self.whole else enums.DOUBLE
        definition = core.QgsProcessingParameterNumber(
            self.name, self.label, kind, self.default, not self.required
        )
        if self.least is not None:
            definition.setMinimum(self.least)
        return definition

    def add_to(self, job: Job) -> None:
        if text := job.read("String", self.name):
            job.give(self, str(job.read("Int", self.name)) if self.whole else text)


@dataclass
class Numbers(Parameter):
    """Any number of them, each with its own flag, or exactly `count` after one flag."""

    count: int | None = None

    def typed(self, job: Job) -> list[str]:
        value = job.parameters.get(self.name)
        text = " ".join(map(str, value)) if isinstance(value, list) else job.read("String", self.name)
        for word in re.split(r"[\s;]+", text):
            if re.fullmatch(r"[-+]?\d+,\d+,?", word) or re.search(r"\d,0\d", word):
                raise core.QgsProcessingException(
                    f"In “{self.label}”, {word} could be one number or several. Write decimals with a point, "
                    "and put a space between numbers."
                )
        return re.findall(r"[^\s;,]+", text)

    def add_to(self, job: Job) -> None:
        numbers = self.typed(job)
        if self.count is None:
            for number in numbers:
                job.give(self, number)
        elif len(numbers) == self.count:
            job.give(self, *numbers)
        elif numbers:
            raise core.QgsProcessingException(
                f"“{self.label}” takes {self.count} numbers, parted by a space."
            )


class Listed(Numbers):
    """All after one flag, as one word."""

    def add_to(self, job: Job) -> None:
        if self.typed(job):
            job.give(self, ",".join(self.typed(job)))


@dataclass
class Choice(Parameter):
    """`choices` maps words to labels. The word "" passes nothing, and so gives `default`. It starts there."""

    choices: dict[str, str] = field(default_factory=dict)
    default: str | None = None

    def _define(self) -> Any:
        labels = list(self.choices.values())
        start = list(self.choices).index("") if "" in self.choices else 0
        return core.QgsProcessingParameterEnum(self.name, self.label, labels, False, start)

    def word(self, job: Job) -> str:
        return list(self.choices)[job.read("Enum", self.name)]

    def add_to(self, job: Job) -> None:
        if word := self.word(job):
            job.give(self, word)


class Transform(Choice):
    def add_to(self, job: Job) -> None:
        # The first release wrote position 0, its default, into every script, also beside a saved model.
        if job.read("Enum", self.name) or not job.has("MODEL"):
            super().add_to(job)


@dataclass
class Switch(Parameter):
    value: str | None = None

    def _define(self) -> Any:
        return core.QgsProcessingParameterBoolean(self.name, self.label, False)

    def add_to(self, job: Job) -> None:
        if job.read("Boolean", self.name):
            job.give(self, *([self.value] if self.value else []))


@dataclass
class File(Parameter):
    filter: str = ""

    def _define(self) -> Any:
        return core.QgsProcessingParameterFile(
            self.name, self.label, optional=not self.required, fileFilter=f"{self.filter};;All files (*)"
        )

    def add_to(self, job: Job) -> None:
        if typed := job.read("File", self.name):
            path = os.path.abspath(os.path.expanduser(typed))
            job.sources.append(path)
            job.model = path if self.flag == "--model" else job.model
            job.give(self, path)
