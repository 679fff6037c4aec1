"""The checker stops device powers that break a limit, whatever made them."""

from dataclasses import replace

import numpy as np
import pytest

from connectors.files.problems import ProblemSpec
from optimizer.checker import find_faults
from optimizer.planner import plan
from service.planning.file_problems import to_problems
from tests.optimizer.test_devices import BOILER, CAR, TANK, WASHER, time_of
from tests.support.problems import as_document, make_problems


@pytest.mark.parametrize(
    ("device", "power_kw", "fault"),
    [
        (CAR, [9, 0, 0, 0], "outside its range"),
        (CAR, [1, 1, 0, 0], "under its least power"),
        (CAR, [8, 8, 8, 0], "more than it asked for"),
        (CAR | {"max_kw": 22, "energy_kwh": 20}, [22, 0, 0, 0], "overloads the main breaker"),
        (CAR | {"until": time_of(1)}, [0, 8, 0, 0], "where it may not"),
        (BOILER, [1, 0, 0, 0], "partly on"),
        (BOILER, [2, 2, 2, 2], "too many periods"),
        (BOILER | {"min_run_periods": 2}, [2, 0, 2, 2], "run is too short"),
        (BOILER | {"min_rest_periods": 2}, [2, 0, 2, 2], "rest is too short"),
        (WASHER, [2, 0.3, 0, 1], "whole profile"),
        (WASHER | {"ran_periods": 1}, [0, 0, 0, 0], "is interrupted"),
        (TANK | {"temperature_c": 59}, [2, 0, 0, 0], "upper temperature"),
    ],
)
def test_a_spoilt_device(device, power_kw, fault):
    document = as_document(make_problems([3] * 4)) | {"devices": [device], "battery": None}
    problems, _ = to_problems([ProblemSpec.model_validate(document)])
    device_kw = np.array(power_kw, dtype=float)[:, None]
    plans = replace(plan(replace(problems, load_kw=device_kw, devices=())), device_kw=(device_kw,))
    assert fault in find_faults(problems, plans)[0]
