"""Imported cases: those who infect others here, but were infected elsewhere."""

from collections.abc import Callable
from dataclasses import replace

from bayesepi.core.types import Floats
from bayesepi.data.releases import Period
from bayesepi.readers.core.sources import Kind, Sources
from bayesepi.readers.formats.grid import Source
from bayesepi.readers.inputs.counts import Counts
from bayesepi.readers.inputs.line_list.case_groups import Known
from bayesepi.readers.inputs.periods import is_weekly
from bayesepi.readers.inputs.regions import Regions
from bayesepi.readers.inputs.vintages import Vintages, read_vintages


def read_imported(
    source: Source,
    local: Vintages,
    kind: Kind,
    options: Sources,
    regions: Regions,
    population: Floats,
    known: Callable[[], Known],
) -> Counts:
    """Return the imported cases, read from their column like the local cases beside it."""
    panel, name = local.panel, options.imported_column
    if panel.timeline.across or (panel.row_slots is None and not panel.one_series):
        raise panel.table.error(
            f"One column {name!r} cannot hold the imported cases of a table with a column for each "
            "region or date. Give a row for each date and region."
        )
    if kind == "prevalence":
        kind = "weekly" if is_weekly(panel) else "daily"
    own = {"value_column": name, "kind": "linelist" if panel.counted else kind, "absent": "zero"}
    reading = local.inherited(options).model_copy(update=own)
    imported = read_vintages(source, "cases", reading, options.as_of, known)
    if imported.panel.gaps.all():
        blank = imported.panel
        imported = Vintages(replace(blank, gaps=~blank.gaps))
    elif imported.publications is not None and kind != "cumulative":
        listed = imported.publications.listed
        zeros = listed._replace(blank=listed.parts == 0)
        publications = replace(imported.publications, listed=zeros)
        imported = Vintages(publications.newest(), publications)
    chosen = regions.in_panel(imported.panel)
    counts = imported.counts(kind, reading, chosen, population, Period.of(options))
    others = "The other counts are taken to be local cases only, which exclude them"
    if panel.counted:
        others = "The other rows are the local cases"
    panel.table.note(f"Imported cases are in {name!r}. {others} (--imported-column).")
    return counts
