"""Plan homes with EMHASS, called as a library. It runs in EMHASS's own environment.

Problems of the planning file come on standard input, and each one's CPU time and cost go to standard output.
"""

import asyncio
import json
import logging
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import emhass
import numpy as np
import pandas as pd
from emhass import utils
from emhass.optimization import Optimization

LOG = logging.getLogger("emhass")


def settings_for(home):
    battery, loads = home["battery"], home.get("devices", [])
    start = pd.Timestamp(home["start"])
    periods = [load.get("periods") or len(load["profile_kw"]) for load in loads]

    def period_of(key):
        return [(pd.Timestamp(load[key]) - start) // pd.Timedelta(minutes=15) for load in loads]

    return {
        "optimization_time_step": 15,
        "num_threads": 1,
        "set_use_pv": True,
        "compute_curtailment": True,
        "set_use_battery": True,
        "set_nodischarge_to_grid": False,
        "maximum_power_from_grid": 1000 * home["grid"]["import_limit_kw"],
        "maximum_power_to_grid": 1000 * home["grid"]["export_limit_kw"],
        "battery_nominal_energy_capacity": 1000 * battery["capacity_kwh"],
        "battery_charge_power_max": 1000 * battery["charge_kw"],
        "battery_discharge_power_max": 1000 * battery["discharge_kw"],
        "battery_minimum_state_of_charge": battery["min_kwh"] / battery["capacity_kwh"],
        "battery_maximum_state_of_charge": 1,
        "weight_battery_discharge": battery["wear_czk_kwh"],
        "number_of_deferrable_loads": len(loads),
        "nominal_power_of_deferrable_loads": [
            1000 * load["power_kw"] if "power_kw" in load else [1000 * kw for kw in load["profile_kw"]]
            for load in loads
        ],
        "operating_hours_of_each_deferrable_load": [count / 4 for count in periods],
        "start_timesteps_of_each_deferrable_load": period_of("from"),
        "end_timesteps_of_each_deferrable_load": period_of("until"),
    }


async def configure(home, paths):
    config = await utils.build_config(paths, LOG, paths["defaults_path"]) | settings_for(home)
    secrets = {"time_zone": "Europe/Prague", "Latitude": 50, "Longitude": 15, "Altitude": 300}
    return utils.get_yaml_parse(await utils.build_params(paths, secrets, config, LOG), LOG)


def run(home, paths):
    confs, battery = asyncio.run(configure(home, paths)), home["battery"]
    index = pd.date_range(home["start"], periods=len(home["load_kw"]), freq="15min").tz_convert(
        "Europe/Prague"
    )
    prices = pd.DataFrame(
        {"unit_load_cost": home["buy_czk_kwh"], "unit_prod_price": home["sell_czk_kwh"]}, index
    )
    pv_w, load_w = (1000 * pd.Series(home[name], index) for name in ("pv_kw", "load_kw"))
    first, last = (kwh / battery["capacity_kwh"] for kwh in (battery["energy_kwh"], home["last_kwh"]))

    started_s = time.process_time()
    optimiser = Optimization(*confs, "unit_load_cost", "unit_prod_price", "profit", paths, LOG)
    result = optimiser.perform_dayahead_forecast_optim(prices, pv_w, load_w, first, last)
    cpu_s = time.process_time() - started_s

    if "P_grid" not in result:
        return {"cpu_s": cpu_s, "cost_czk": None}
    grid_kw, discharge_kw = result["P_grid"] / 1000, result["P_batt"].clip(lower=0) / 1000
    price = np.where(grid_kw > 0, home["buy_czk_kwh"], home["sell_czk_kwh"])
    kept_kwh = (result["SOC_opt"].iloc[-1] - first) * battery["capacity_kwh"]
    cost_czk = (grid_kw * price + battery["wear_czk_kwh"] * discharge_kw).sum() / 4
    return {"cpu_s": cpu_s, "cost_czk": cost_czk - battery["end_value_czk_kwh"] * kept_kwh}


def main():
    LOG.setLevel(logging.ERROR)
    root, homes = Path(emhass.__file__).parent, json.load(sys.stdin)
    with TemporaryDirectory() as scratch:
        paths = {
            "root_path": root,
            "data_path": Path(scratch),
            "defaults_path": root / "data/config_defaults.json",
            "associations_path": root / "data/associations.csv",
        }
        # The first call pays for imports.
        run(homes[0], paths)
        print(json.dumps([run(home, paths) for home in homes]))


if __name__ == "__main__":
    main()
