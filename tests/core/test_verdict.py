import json
import pickle

from bayesepi.core.verdict import FIT_FAILED, Caveat, Check, Verdict, without
from tests.saved_runs import FORMAT_1


def test_a_run_without_codes_gets_them_on_loading():
    saved = json.loads((FORMAT_1 / "run.json").read_text())["verdict"]["checks"]
    verdict = Verdict.from_saved(saved)
    assert [check.message for check in verdict.checks] == [check["message"] for check in saved]
    subjects = {check.code: check.subject for check in verdict.checks}
    assert subjects.keys() >= {"r-hat", "ess-bulk", "divergences", "solver", "coverage"}
    assert subjects["coverage"] == "cases"
    assert "gamma" in [check.subject for check in verdict.concerns("mostly-prior")]


def test_a_saved_code_is_kept_whatever_the_text():
    check = Check("Prior", "warn", "gamma is mostly prior: so it reads.", "prior-conflict", "R0")
    assert Verdict.from_saved([vars(check)]).checks == (check,)


def test_warnings_are_text_and_are_picked_by_code():
    coded = pickle.loads(pickle.dumps(Caveat("Any words.", "pareto-k")))
    saved = "Of 40 reports, some have a Pareto k above 0.70: 1 in none."
    assert coded == "Any words." and json.dumps(coded) == '"Any words."'
    assert without("pareto-k", [coded, saved, FIT_FAILED]) == [FIT_FAILED]
    assert without("fit-failed", [str(FIT_FAILED), saved]) == [saved]
