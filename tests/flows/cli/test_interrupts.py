import pytest

from tests.support.chains import sales_of, saved, steady_sales
from tests.support.commands import arguments, started

LOSES_A_SIGNAL = """
import contextlib, signal
from fillpoint.flows._stages import listening
from fillpoint.flows.cli import main

class in_a_finaliser:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

def in_a_library_that_catches_all():
    with contextlib.suppress(BaseException):
        signal.raise_signal(signal.SIGTERM)

def hear(note):
    if note.text == "Estimating demand":
        {}()

with listening(hear):
    main()
"""


@pytest.mark.parametrize("where", ["in_a_finaliser", "in_a_library_that_catches_all"])
def test_an_interrupt_stops_the_run_wherever_it_lands(tmp_path, where):
    settings = saved(tmp_path, sales_of(steady_sales(9))) | {"target": 0.95, "out": tmp_path / "out"}
    with started(["python", "-c", LOSES_A_SIGNAL.format(where), *arguments("run", settings)]) as process:
        _, stderr = process.communicate(timeout=120)
    assert (process.returncode, stderr.splitlines()[-1]) == (130, "Stopped.")
    assert "Traceback" not in stderr
    assert not (tmp_path / "out" / "latest.json").exists()
