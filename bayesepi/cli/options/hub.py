"""The options of a submission to a forecast hub."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cyclopts import Parameter

from bayesepi.cli.options.common import given
from bayesepi.core.errors import InputError


@Parameter(name="*", group="Forecast hub")
@dataclass(frozen=True, kw_only=True)
class HubOptions:
    hubverse: str | None = None
    """Also write a hubverse submission under this model id, as TEAM-MODEL."""
    hub: Path | None = None
    """The hub's tasks.json, or its folder. The submission then follows its rules."""
    target: str | None = None
    """The hub's target; by default the only one that can be forecast."""
    stream: str | None = None
    """The stream that answers the target; needed if there are several and no name matches it."""
    reference_date: str | None = None
    """The hub's round, as YYYY-MM-DD; by default the first after the data."""
    total: str | None = None
    """The hub's location for the sum of all regions, where its code does not show that."""

    def keywords(self) -> dict[str, Any]:
        """Those of `Fit.submission`, other than the hub."""
        chosen = given(target=self.target, stream=self.stream)
        chosen |= given(reference_date=self.reference_date, total=self.total)
        if chosen and self.hub is None:
            flag = next(iter(chosen)).replace("_", "-")
            raise InputError(f"--{flag} belongs to a hub. Give its tasks.json with --hub.")
        if self.hub is not None and self.hubverse is None:
            raise InputError("Name the submission for --hub with --hubverse TEAM-MODEL.")
        return chosen


NO_HUB = HubOptions()
