"""Formulas that changed between releases. A saved run keeps those that it was fitted under."""

from typing import NamedTuple


class Edition(NamedTuple):
    """A version of the model's formulas. Each property says which of two formulas it uses."""

    number: int

    @property
    def factors_average_one(self) -> bool:
        """Whether weekday and age factors preserve the total. If not, their logs sum to zero."""
        return self.number >= 2

    @property
    def trend_in_infections(self) -> bool:
        """Whether weekly terms are growth rates of incidence. If not, they are of prevalence."""
        return self.number >= 2

    @property
    def growth_as_fitted(self) -> bool:
        """Whether growth rates and forecasts use the fit's own `level_days`, and not always 4."""
        return self.number >= 3

    @property
    def given_r0_is_initial(self) -> bool:
        """Whether a given R0 or beta is that of the first day, and not the period's average."""
        return self.number >= 3

    @property
    def weekly_noise_is_positive(self) -> bool:
        """Whether the default overdispersion prior keeps away from zero for weekly counts."""
        return self.number >= 3

    @property
    def weekday_reaches_all_streams(self) -> bool:
        """Whether the main stream's `weekday = "none"` also holds for streams left at "auto"."""
        return self.number >= 3

    @property
    def many_regions_leave_timing_alone(self) -> bool:
        """Whether the counts of many regions are kept from informing the generation time."""
        return self.number >= 3

    @property
    def refuses_unsound_models(self) -> bool:
        """Whether a model is refused if a strain would be lost, or a parameter has no gradient."""
        return self.number >= 3

    @property
    def forecasts_are_nested(self) -> bool:
        """Whether a longer forecast begins with the very draws of a shorter one."""
        return self.number >= 3


EDITIONS = {number: Edition(number) for number in (1, 2, 3)}
CURRENT = EDITIONS[3]
