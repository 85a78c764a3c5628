"""What ``bayesepi analyse`` found, as text, as JSON and as files."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesepi as be
from bayesepi.analysis.theory.equilibria import Equilibrium
from bayesepi.cli.options.analysis import Section
from bayesepi.cli.options.model import Setup
from bayesepi.core.tables import write_csv
from bayesepi.core.writing import replacing
from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.compartmental.rates import complete_parameters
from bayesepi.report.content.equations import equations
from bayesepi.report.figures.style import save_figure

_HEADLINES = {
    "R0": ("R0", "{:.6g}"),
    "herd_immunity": ("Herd-immunity threshold", "{:.1%}"),
    "final_size": ("Final size", "{:.1%} of people"),
}
_MOST_ROWS = 60


@dataclass
class Findings:
    """The results of ``bayesepi analyse``, for a model with given values or for a saved fit."""

    model: CompartmentModel
    values: dict[str, Any]
    """The headline figures, and the parameters behind them."""
    equilibria: list[Equilibrium] | None
    reasons: dict[str, str]
    """Why each value that is None is undefined, by its name."""
    notes: list[str] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    averaged: bool = False
    """Whether R0 is an average over a period in which transmission varied."""

    def as_text(self) -> str:
        lines = [f"Model {self.model.name}", equations(self.model), ""]
        given = self.values.get("parameters", {})
        if scalars := [f"{name} = {x:.6g}" for name, x in given.items() if np.ndim(x) == 0]:
            lines += [", ".join(scalars), ""]
        for name, (label, form) in _HEADLINES.items():
            if name in self.values:
                value = self.values[name]
                text = f"undefined: {self.reasons[name]}" if value is None else form.format(value)
                over = " (average over the period)" if self.averaged and name == "R0" else ""
                lines.append(f"{label}: {text}{over}")
        if self.equilibria:
            rows = [{"": x.kind, " ": x.stability, **x.state} for x in self.equilibria]
            lines += ["", "Equilibria, in people", _table(pd.DataFrame(rows), "{:,.2f}".format)]
        lines += [f"\nNote: {note}" for note in self.notes]
        for section in self.sections:
            if section.printed:
                lines += ["", section.title, _table(section.table, _rounded)]
        return "\n".join(lines)

    def as_json(self) -> str:
        states = [{**found._asdict(), "stable": found.stable} for found in self.equilibria or ()]
        whole = {
            "model": self.model.name,
            **self.values,
            "equilibria": None if self.equilibria is None else states,
            "reasons": self.reasons,
            "notes": self.notes,
            **{section.name: section.table.to_dict("records") for section in self.sections},
        }
        return json.dumps(_plain(whole), indent=2, allow_nan=False)

    def write(self, folder: Path) -> None:
        latex = equations(self.model, notation="latex")
        for name, text in {"analysis.json": self.as_json(), "equations.tex": latex}.items():
            with replacing(folder / name) as unfinished:
                unfinished.write_text(text + "\n", "utf-8")
        save_figure(be.plot(self.model), folder / "diagram.png")
        for section in self.sections:
            write_csv(section.table, folder / f"{section.name}.csv")
            if section.drawn is not None:
                save_figure(be.plot(section.drawn), folder / f"{section.name}.png")


def of_model(setup: Setup) -> Findings:
    """Return R0 and, for one population, the thresholds and equilibria of the model."""
    problem = (setup.model, setup.parameters, setup.population)
    inputs = {"population": setup.population, "parameters": complete_parameters(*problem)}
    if setup.regions:
        found = _coupled(
            setup.model, float(be.reproduction_number(*problem, network=setup.network))
        )
        found.values |= inputs
        return found

    values = be.threshold(*problem)._asdict()
    reasons, notes = values.pop("reasons"), list(values.pop("notes"))
    states = be.equilibria(*problem)
    if not states:
        notes.append("No equilibrium was found.")
    if any(state.stability == "neutral" for state in states):
        notes.append("Neutral: infection dies out, and leaves another disease-free state.")
    if (values["R0"] or 1) < 1 and any(x.kind == "endemic" and x.stable for x in states):
        notes.append("Once established, the infection can persist although R0 is below 1.")
    return Findings(setup.model, values | inputs, states, reasons, notes)


def of_run(folder: Path) -> Findings:
    """Return R0 of all regions together, and Rt if transmission varies, for a saved fit."""
    from bayesepi.analysis.posterior.reproduction import r0_qualifier, rt_milestones

    fit = be.load(folder)
    run, table = fit.run, fit.reproduction_number()
    found = _coupled(run.model.infections.compartments, float(table["R0"].iloc[0]))
    found.reasons["equilibria"] = "they are found for given values, not for a fit"
    if not run.verdict.passed:
        found.notes.append("The fit failed its diagnostics, so do not rely on these values.")
    if r0_qualifier(run) and not run.verdict.lacks_cases:
        found.averaged = True
        found.notes.append(
            "Transmission varies in this fit, so that R0 is an average over the fitted period, and "
            "not the basic reproduction number at the start of the outbreak."
        )
        title = "Rt at the start, at its peak and at the end"
        found.sections.append(Section("rt", title, rt_milestones(run).reset_index()))
    if found.values["R0"] is not None:
        title = "The posterior, with the transmission and the mobility of each period"
        found.sections.append(Section("posterior", title, table))
    return found


def _coupled(model: CompartmentModel, number: float) -> Findings:
    reasons = {"equilibria": "they are found for one population only"}
    if math.isnan(number):
        reasons["R0"] = "some region has no populated disease-free state, or its cases never end"
    note = "R0 is that of all regions together. It follows those where infection spreads best."
    return Findings(model, {"R0": None if "R0" in reasons else number}, None, reasons, [note])


def _table(table: pd.DataFrame, form: Callable[[float], str]) -> str:
    return table.to_string(index=False, float_format=form, max_rows=_MOST_ROWS, na_rep="-")


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:z.3f}"


def _plain(value: Any) -> Any:
    """Return the value in JSON's types: lists for arrays, pairs for complex, None if not finite."""
    match value.tolist() if hasattr(value, "tolist") else value:
        case dict() as mapping:
            return {name: _plain(item) for name, item in mapping.items()}
        case list() | tuple() as items:
            return [_plain(item) for item in items]
        case complex() as number:
            return [number.real, number.imag]
        case float() as number if not math.isfinite(number):
            return None
        case other:
            return other
