"""Made-up hubs, in the shapes that real ones have."""

import json

import pandas as pd

LEVELS = [0.025, 0.1, 0.5, 0.9, 0.975]


def days(first, last, step=7):
    return list(pd.date_range(first, last, freq=f"{step}D").strftime("%Y-%m-%d"))


def optional(*values):
    return {"required": None, "optional": list(values) or None}


def required(*values, optional=None):
    return {"required": list(values), "optional": optional}


def output(ids, kind="double", **more):
    return {"output_type_id": ids, "value": {"type": kind, "minimum": 0}} | more


def samples(count, **more):
    sizes = {"type": "integer", "min_samples_per_task": count, "max_samples_per_task": count}
    return {"output_type_id_params": sizes | more, "value": {"type": "integer", "minimum": 0}}


def task(target="wk inc hosp", *, units="count", time_unit="week", outputs=None, **ids):
    """A task id that is None is left out."""
    usual = {
        "reference_date": optional(*days("2021-03-06", "2021-05-29")),
        "target": optional(target),
        "horizon": optional(-1, 0, 1, 2),
        "location": optional("US", "01", "02", "03", "04"),
        "target_end_date": optional(*days("2021-02-27", "2021-06-12")),
    }
    described = {"target_id": target, "target_units": units, "target_keys": {"target": target}}
    return {
        "task_ids": {name: own for name, own in (usual | ids).items() if own is not None},
        "output_type": outputs or {"quantile": output(required(*LEVELS))},
        "target_metadata": [described | {"is_step_ahead": bool(time_unit), "time_unit": time_unit}],
    }


def hub_round(*tasks, round_id="reference_date", **more):
    due = {"relative_to": round_id, "start": -6, "end": -3}
    usual = {"round_id_from_variable": True, "round_id": round_id, "submissions_due": due}
    return usual | {"model_tasks": list(tasks) or [task()]} | more


def write_hub(folder, *rounds, **more):
    path = folder / "hub-config" / "tasks.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({"rounds": list(rounds) or [hub_round()]} | more))
    return path
