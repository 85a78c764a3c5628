"""Unusual settings of the machine. Those that libraries read on import need a new process."""

import os
import subprocess
import sys
import zlib

import jax
import pytest

from bayesepi.core.compile_cache import remove_broken, trim
from bayesepi.core.errors import InputError
from bayesepi.core.runtime import find_devices
from tests.saved_runs import FORMAT_1


def output_of(script, **variables):
    inherited = {name: value for name, value in os.environ.items() if "JAX_" not in name}
    environment = inherited | {name: str(value) for name, value in variables.items()}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def entry(folder, number, content):
    path = folder / f"jit_f-{number:064x}-cache"
    path.write_bytes(content)
    return path


@pytest.mark.slow
def test_arviz_needs_no_writable_cache(tmp_path):
    (tmp_path / "file").touch()
    script = """
import os, numpy
from bayesepi.inference.diagnostics.arviz_compat import rank_plot
rank_plot({"R0": numpy.arange(100.0).reshape(2, 50)})
print(os.environ["XDG_CACHE_HOME"])
"""
    cache = tmp_path / "file" / "cache"
    assert output_of(script, XDG_CACHE_HOME=cache, MPLCONFIGDIR=tmp_path) == str(cache)


@pytest.mark.slow
def test_a_file_of_xla_flags_is_obeyed(tmp_path):
    (flags := tmp_path / "flags.txt").write_text("--xla_force_host_platform_device_count=3\n")
    script = "import bayesepi.dynamics, jax; print(len(jax.devices('cpu')))"
    assert output_of(script, XLA_FLAGS=flags) == "3"


@pytest.mark.slow
def test_a_daily_loop_is_compiled_whole_whatever_is_imported_first():
    script = """
import bayesepi as be
be.fit
import jax, numpy
def days(rows): return jax.lax.scan(lambda total, row: (total + row, total), rows[0], rows)
print("xla_cpu_small_call" in jax.jit(days).lower(numpy.ones((90, 400))).compile().as_text())
"""
    assert output_of(script, XLA_FLAGS="", JAX_PLATFORMS="cpu") == "True"


@pytest.mark.slow
def test_a_platform_that_is_not_there_is_named():
    script = """
from bayesepi.core.errors import InputError
try:
    import bayesepi.inference.fitting
except InputError as error:
    print(error)
"""
    assert "JAX_PLATFORMS holds JAX to 'absent'" in output_of(script, JAX_PLATFORMS="absent")


@pytest.mark.slow
def test_the_cache_heals_and_keeps_to_its_bound(tmp_path):
    script = """
import os, pathlib, warnings, jax
from bayesepi.core.runtime import runtime
warnings.filterwarnings("error", ".*compilation cache")

def compiled():
    jax.clear_caches()
    with runtime("cpu"):
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        jax.jit(jax.lax.sin)(1.0)
        folder = pathlib.Path(jax.config.jax_compilation_cache_dir)
    return list(folder.glob("*-cache"))

(path,) = compiled()
path.write_bytes(path.read_bytes()[:50])
assert compiled() == [path] and path.stat().st_size > 50
os.environ["JAX_COMPILATION_CACHE_MAX_SIZE"] = "50"
assert not compiled()
"""
    output_of(script, XDG_CACHE_HOME=tmp_path, HOME=tmp_path, JAX_COMPILATION_CACHE_MAX_SIZE=10**6)


@pytest.mark.slow
def test_the_hosts_settings_come_back_and_its_code_stays_out_of_the_cache(tmp_path):
    script = f"""
import contextlib, pathlib, jax, bayesepi as be
from bayesepi.core.compile_cache import keep_compiled_code

def kept(name):
    return any(pathlib.Path({str(tmp_path)!r}).rglob(name + "*-cache"))

fit = be.load({str(FORMAT_1)!r})
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
before = dict(jax.config.values)
fit.forecast(days=1, draws=2)
assert dict(jax.config.values) == before and kept("trace_")
with contextlib.suppress(be.InputError):
    fit.forecast(days=-1)
assert dict(jax.config.values) == before

# Two threads' calls need not end in the order in which they began.
first, second = keep_compiled_code(), keep_compiled_code()
first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
assert jax.config.jax_compilation_cache_dir
second.__exit__(None, None, None)
jax.jit(jax.lax.cosh)(1.0)
assert dict(jax.config.values) == before and not kept("jit_cosh")
"""
    output_of(script, XDG_CACHE_HOME=tmp_path, HOME=tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "expected"),
    [("", "None"), ("jax.devices()", "started before bayesepi was imported")],
)
def test_a_flag_that_comes_too_late_is_recorded(first, expected):
    script = f"""
import jax
{first}
from bayesepi.inference.runs.fingerprint import versions
print(versions().get("XLA"))
"""
    assert output_of(script, XLA_FLAGS="") == expected


@pytest.mark.slow
@pytest.mark.parametrize("float64", ["0", "1"])
def test_a_user_can_keep_bayesepi_from_configuring_jax(float64, tmp_path):
    script = """
import os, jax
before = dict(jax.config.values)
import bayesepi as be
try:
    be.simulate
except be.InputError as error:
    print(error)
else:
    from bayesepi.core.compile_cache import keep_compiled_code
    with keep_compiled_code():
        print(before.items() <= jax.config.values.items(), os.environ["XLA_FLAGS"] == "")
"""
    variables = {"BAYESEPI_CONFIGURE_JAX": 0, "XLA_FLAGS": "", "XDG_CACHE_HOME": tmp_path}
    printed = output_of(script, JAX_ENABLE_X64=float64, **variables)
    assert {"0": "Set JAX_ENABLE_X64=1", "1": "True True"}[float64] in printed


def test_the_entries_that_were_used_longest_ago_go_first(tmp_path):
    paths = [entry(tmp_path, number, bytes(100)) for number in range(4)]
    for path, read_and_written in zip(paths, [(9, 1), (2, 2), (3, 3), (4, 4)], strict=True):
        os.utime(path, read_and_written)
    trim(tmp_path, 250)
    assert sorted(tmp_path.iterdir()) == [paths[0], paths[3]]


def test_only_broken_entries_are_removed(tmp_path):
    whole = entry(tmp_path, 0, zlib.compress(b"code"))
    empty, zeroed = entry(tmp_path, 1, b""), entry(tmp_path, 2, bytes(100))
    (other := tmp_path / "my-cache").touch()
    remove_broken(tmp_path)
    assert [path.exists() for path in (whole, other, empty, zeroed)] == [True, True, False, False]


@pytest.mark.parametrize(
    ("platforms", "present", "asked", "remedy"),
    [
        ("cuda", "gpu", "cpu", 'Unset that variable, or use device="gpu".'),
        ("cuda", None, "cpu", "Unset that variable."),
        ("cpu", "cpu", "gpu", 'Unset that variable, or use device="cpu".'),
        (None, "cpu", "gpu", "'.[gpu]', or use device=\"cpu\"."),
    ],
)
def test_the_advice_on_a_missing_device_can_work(monkeypatch, platforms, present, asked, remedy):
    def devices(backend):
        if backend != present:
            raise RuntimeError("Unknown backend")

    usual = jax.config.jax_platforms
    monkeypatch.setattr(jax, "local_devices", devices)
    jax.config.update("jax_platforms", platforms)
    try:
        with pytest.raises(InputError) as raised:
            find_devices(asked)
    finally:
        jax.config.update("jax_platforms", usual)
    assert str(raised.value).endswith(remedy)
