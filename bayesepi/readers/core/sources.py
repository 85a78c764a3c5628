"""Where the files are and how to read them: a study's [data] table, and every command's options.

Nothing here imports pandas, so that `--help` stays quick.
"""

import datetime as dt
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from cyclopts import Parameter
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from bayesepi.core.errors import InputError, unknown

Kind = Literal[
    "daily",
    "weekly",
    "monthly",
    "cumulative",
    "incidence7",
    "prevalence",
    "linelist",
    "proportion",
    "percent",
    "rate",
    "survey",
    "concentration",
    "wastewater",
    "sequences",
]
PER_HEAD: tuple[Kind, ...] = ("proportion", "percent", "rate")
SAMPLED: tuple[Kind, ...] = ("survey", "concentration", "wastewater", "sequences")
DateOrder = Literal["dmy", "mdy", "ymd"]
Weeks = Literal["iso", "mmwr"]
WeekLabel = Literal["first", "last"]
Duplicates = Literal["sum", "last"]
Absent = Literal["zero", "missing", "later"]
ReleaseCounts = Literal["totals", "increments"]
Decimal = Literal["point", "comma"]
IndexScale = Literal["percent-change", "change", "percent", "ratio"]


class _Table(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", use_attribute_docstrings=True, coerce_numbers_to_str=True
    )


class Reading(_Table):
    """How to read a file of counts. Each is worked out from the file unless that is ambiguous."""

    kind: Kind | None = None
    """What the numbers are; incidence7 is cases in 7 days per 100,000, linelist a row per case."""
    label: str | None = Field(default=None, min_length=1)
    """What the numbers are called, such as admissions. It is the stream's name in every output."""
    date_column: str | None = None
    """The column of dates, weeks or months."""
    year_column: str | None = None
    """The column of years, beside one that numbers the weeks or months."""
    region_column: str | None = None
    """The column of region ids or names; or none, if all rows are of one region."""
    value_column: str | None = None
    """The column of counts."""
    denominator_column: str | None = None
    """For a share, a survey or sequences, the column of the total. Values may be the positives."""
    per: float | None = Field(default=None, gt=0)
    """The people that a rate is out of, by default 100000; or 100 for a survey in percent."""
    lower_column: str | None = None
    """For a survey's estimate, the column of the lower end of its 95% interval."""
    upper_column: str | None = None
    """The column of its upper end."""
    start_column: str | None = None
    """For a survey, the column of its first day; the column of dates has its last."""
    site_column: str | None = None
    """For wastewater, the column of treatment plants or sampling points."""
    lab_column: str | None = None
    """For wastewater, the column of laboratories."""
    flow_column: str | None = None
    """For wastewater, the column of the day's flow, in any unit."""
    limit_column: str | None = None
    """For wastewater, the column of each sample's limit of detection."""
    limit: float | None = None
    """For wastewater, one such limit for all samples. Values up to it are taken as below it."""
    log_base: Literal["e", "10", "none"] | None = None
    """For wastewater, whether the values and limits are logarithms, and to which base."""
    sites: Path | None = None
    """For wastewater, a file of the sites with their region and the people that they serve."""
    variant_column: str | None = None
    """For sequences, the column of variants, lineages or subtypes."""
    variant_columns: str | None = None
    """For sequences with a column for each variant, those columns, as A,B."""
    age_column: str | None = None
    """The column of age groups, to keep them apart; without it they are summed."""
    sheet: str | None = None
    """The workbook's sheet, by name or by number from 1; or the table in a zip archive."""
    where: Annotated[tuple[str, ...], Parameter(show_default=False)] = ()
    """Read only the rows with COLUMN=VALUE, or with COLUMN!=VALUE. May be given several times."""
    date_order: DateOrder | None = None
    """The order of day, month and year in dates such as 03/04/21."""
    year: int | None = Field(default=None, ge=1800, le=2200)
    """The year of the first date, where dates or week numbers have none."""
    weeks: Weeks | None = None
    """Whether numbered weeks end on Sunday (iso) or on Saturday (mmwr)."""
    week_label: WeekLabel | None = None
    """Whether the date of a weekly count is the first or the last day of its week."""
    duplicates: Duplicates | None = None
    """Add up rows that have the same date and region, or keep the last of them."""
    absent: Absent | None = None
    """Whether absent days and blank cells are zero, not known, or counted in the next report."""
    decimal: Decimal | None = None
    """The decimal mark in numbers such as 1.234."""
    encoding: str | None = None
    """The encoding of text files that are not Unicode, such as cp1252 or cp1251."""
    as_of_column: str | None = None
    """The column of release dates or report dates; as_of and report_date are found by name."""
    release_counts: ReleaseCounts | None = None
    """Whether a release lists each count as known so far, or only what it adds to it."""
    reporting_change: Annotated[tuple[str, ...], Parameter(show_default=False)] = ()
    """A day from which testing or the case definition differs, by an unknown factor: DATE, or
    REGION=DATE for one region. May be given several times."""
    trust_reports: Annotated[bool, Parameter(show_default=False)] = False
    """Fit every report as it stands, however suspect."""

    @field_validator("where", mode="before")
    @classmethod
    def _accept_one_condition(cls, given: Any) -> Any:
        return (given,) if isinstance(given, str) else given

    @field_validator("reporting_change", mode="before")
    @classmethod
    def _accept_dates(cls, given: Any) -> Any:
        items = [given] if isinstance(given, str | dt.date) else given
        if not isinstance(items, list | tuple):
            return given
        return tuple(f"{item:%Y-%m-%d}" if isinstance(item, dt.date) else item for item in items)

    def for_other_files(self) -> "Reading":
        """Return only the options that apply to every file: date order, decimal mark, encoding."""
        return Spelling(date_order=self.date_order, decimal=self.decimal, encoding=self.encoding)

    def remedy(self, by_option: str, by_editing: str) -> str:
        """Return the advice for an error: `by_option` if options can describe this file."""
        return by_option


class Spelling(Reading):
    """How to read a file whose layout no option describes, so that errors advise editing it."""

    def remedy(self, by_option: str, by_editing: str) -> str:
        return by_editing


class StreamSource(Reading):
    """A further series beside the cases, such as admissions or deaths."""

    file: Path | None = None
    """Its file; by default the file of cases, read the same way."""


class _Files(_Table):
    cases: Path | None = None
    """Counts by date and region: CSV, TSV, xlsx, ods or Parquet; or a folder of dated releases."""
    population: float | Path | None = Field(default=None, union_mode="left_to_right")
    """A file of regions and their populations, or a number for a single region."""
    mobility: Path | None = None
    """Commuters: a matrix with a row per home region, or a list of home, work and count."""
    mobility_index: Path | None = None
    """Travel by date, as a percent change or a ratio: overall, by region or by state."""
    travel: Path | None = None
    """People who move and stay: from, to and count, with a date or day unless constant."""
    regions: tuple[str, ...] | None = None
    """Ids or names, as a,b,c; or COLUMN=VALUE to select by a column of the population file."""
    start: dt.date | None = None
    """The first day to use, as YYYY-MM-DD."""
    end: dt.date | None = None
    """The last day to use, as YYYY-MM-DD."""
    last_days: int | None = Field(default=None, ge=1)
    """Use only this many days, up to the end or else the newest day."""
    as_of: dt.date | None = None
    """Use only what had been released by this day, as YYYY-MM-DD; by default the newest release."""


class Sources(Reading, _Files):
    """The input files, and how to read them."""

    population_column: str | None = None
    """The column of populations."""
    home_column: str | None = None
    """The commuters' column of homes, or A+B for an id in two. Of a matrix: rows or columns."""
    work_column: str | None = None
    """The commuters' column of workplaces, likewise."""
    commuters_column: str | None = None
    """The column that counts the commuters."""
    index_column: str | None = None
    """The column of the mobility index to use: one of its measures, or one series for all."""
    index_scale: IndexScale | None = None
    """How the mobility index writes a fall of 15%: as -15, -0.15, 85 or 0.85."""
    travel_columns: str | None = None
    """The travel file's columns of origins, destinations and their number, as A,B,C."""
    travel_floor: float | None = Field(default=None, gt=0, le=1)
    """Cut departures back so that travel leaves each region at least this share of its people."""
    imported_column: str | None = None
    """The column of cases infected elsewhere. The column of counts is taken to exclude them."""
    holidays: str | None = None
    """Public holidays, as DE or DE-BY; or the population file's column of each region's code."""
    boundaries: Path | None = None
    """The regions' outlines for maps, as GeoJSON. Latitude and longitude in the population file
    serve too."""
    boundaries_credit: str | None = None
    """The credit that maps show for them; by default the file's attribution, or else its name."""
    aliases: Path | None = None
    """A file of two columns that pairs different names for the same region."""
    contacts: Path | None = None
    """A matrix of daily contacts between age groups."""
    covariates: Annotated[dict[str, Path], Parameter(show_default=False)] = Field(
        default_factory=dict
    )
    """Series that may explain transmission, as --covariates.NAME FILE."""
    # Shown, it would repeat every reading option in each command's help.
    streams: Annotated[dict[str, StreamSource], Parameter(show=False)] = Field(default_factory=dict)
    """Further signals, as --streams.NAME FILE or --streams.NAME.value-column COLUMN."""

    @field_validator("regions", mode="before")
    @classmethod
    def _split_at_commas(cls, given: Any) -> Any:
        """Split the items at commas. A name that holds a comma is rejoined when it is looked up."""
        items = [given] if isinstance(given, str | int) else given
        if not isinstance(items, list | tuple):
            return given
        parts = (part.strip() for item in items for part in str(item).split(","))
        return tuple(filter(None, parts))

    @field_validator("streams", mode="before")
    @classmethod
    def _accept_bare_files(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {
            name: {"file": source} if isinstance(source, str | Path) else source
            for name, source in given.items()
        }

    def files(self) -> list[Path]:
        """Return the path of every file that these sources name."""
        named = [*dict(self).values(), *self.covariates.values()]
        named += [path for stream in self.streams.values() for path in (stream.file, stream.sites)]
        return [value for value in named if isinstance(value, Path)]

    def relative_to(self, folder: Path) -> Self:
        """Return the same sources, with relative paths taken to start at `folder`."""

        def moved(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: moved(item) for name, item in value.items()}
            if isinstance(value, _Table):
                given = {name: moved(getattr(value, name)) for name in value.model_fields_set}
                return value.model_copy(update=given)
            return folder / value.expanduser() if isinstance(value, Path) else value

        return moved(self)


Options = TypeVar("Options", bound=Reading)


def validated(model: type[Options], options: Mapping[str, Any]) -> Options:
    """Return the keywords of a Python call as `model`, raising `InputError` for any mistake."""
    for name in options:
        if name not in model.model_fields:
            raise unknown("option", name, model.model_fields)
    try:
        return model(**{name: value for name, value in options.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{first['loc'][0]}={first['input']!r}: {first['msg']}.") from None
