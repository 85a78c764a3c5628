"""The forecasts that a backtest has finished, two files for each origin: JSON, and its draws."""

import json
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayesepi.analysis.backtesting.forecast_origins import Prediction, Refit
from bayesepi.core.errors import InputError, listing
from bayesepi.core.types import Floats
from bayesepi.core.verdict import Check, Verdict
from bayesepi.core.writing import replacing, unwritable
from bayesepi.inference.runs.fingerprint import data_digest
from bayesepi.presets.study.schema import Study

_REMEDY = "Choose another --out, or delete that folder to start again."


@dataclass(frozen=True)
class BacktestFolder:
    """A folder of finished forecasts, from which an interrupted backtest resumes."""

    path: Path
    settings: dict[str, Any]
    """The settings that all origins share, as JSON values."""

    def claim(self) -> None:
        """Make the folder, or check that what it holds belongs to these settings."""
        record = self.path / "backtest.json"
        try:
            if not record.exists():
                if any(self.path.glob("*.csv")) or any(self.path.glob("origins/*")):
                    raise InputError(f"{self.path} holds other results. Choose another --out.")
                (self.path / "origins").mkdir(parents=True, exist_ok=True)
                _write(record, self.settings)
            saved = dict(json.loads(record.read_bytes()))
            (self.path / "origins").mkdir(exist_ok=True)
        except OSError as error:
            raise unwritable(self.path, error) from None
        except (json.JSONDecodeError, UnicodeDecodeError, TypeError):
            raise InputError(f"{record} is damaged. {_REMEDY}") from None
        defaults = Study().model_dump(mode="json", include=set(self.settings))
        saved = _completed(saved, defaults)
        if names := [n for n in saved | self.settings if saved.get(n) != self.settings.get(n)]:
            raise InputError(
                f"{self.path} holds a backtest that differs in {listing(names)}, so it cannot be "
                f"resumed. {_REMEDY}"
            )

    def load(self, refit: Refit) -> Prediction | None:
        """Return the origin's saved forecast, or None if it is missing, damaged or incomplete."""
        try:
            saved = json.loads(self._file(refit).read_bytes())
            verdict = Verdict(tuple(Check(**check) for check in saved["checks"]))
            digest, quantiles = saved["data"], np.array(saved["quantiles"], dtype=float)
            draws = self._draws(refit) if saved.get("draws") else None
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile, zlib.error):
            return None
        if quantiles.shape[1:2] == (len(refit.data.regions),):
            raise InputError(
                f"{self.path} holds a backtest by an earlier version, which kept no forecast of "
                f"the total over regions, so it cannot be resumed. {_REMEDY}"
            )
        if digest != data_digest(refit.data):
            raise InputError(
                f"{self.path} holds a forecast from {refit.date:%Y-%m-%d} that was made from "
                f"other data, so it cannot be resumed. {_REMEDY}"
            )
        # A hub may have opened further horizons since.
        whole = len(quantiles) == len(refit.horizons)
        return Prediction(quantiles, verdict, draws, saved.get("learnt")) if whole else None

    def save(self, refit: Refit, prediction: Prediction) -> None:
        if prediction.draws is not None:
            with replacing(self._file(refit).with_suffix(".npz")) as unfinished:
                np.savez_compressed(unfinished, draws=prediction.draws)
        record = {
            "draws": prediction.draws is not None,
            "data": data_digest(refit.data),
            "checks": [vars(check) for check in prediction.verdict.checks],
            "quantiles": prediction.quantiles.tolist(),
            "learnt": prediction.learnt,
        }
        _write(self._file(refit), record)

    def _draws(self, refit: Refit) -> Floats:
        with self._file(refit).with_suffix(".npz").open("rb") as file:
            return np.load(file)["draws"]

    def _file(self, refit: Refit) -> Path:
        return self.path / "origins" / f"{refit.date:%Y-%m-%d}.json"


def _completed(saved: Any, defaults: Any) -> Any:
    """Return the saved settings, with defaults filled in for any that they lack."""
    if not (isinstance(saved, dict) and isinstance(defaults, dict)):
        return saved
    return defaults | {name: _completed(value, defaults.get(name)) for name, value in saved.items()}


def _write(path: Path, record: dict[str, Any]) -> None:
    with replacing(path) as unfinished:
        unfinished.write_text(json.dumps(record) + "\n")
