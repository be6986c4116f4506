import numpy as np
import pytest
from distributed import LocalCluster
from scipy import signal

from mapest.estimator import Estimator
from mapest_sim.scores import VOLTAGES, map_error
from tests.support import CONFIG, PUMP, cli, cli_json, pump_log, write_log

OSCILLATOR = """
name = "oscillator"
step = 0.01
inputs.u = {}
states.x1 = { rate = "alpha * x2", sd = 1e-3, noise = 0.03 }
states.x2 = { rate = "beta * x1 + gamma * x2 + delta * u", sd = 1e-3, noise = 0.03 }
sensors.x1.noise = 0.01
parameters.alpha.grid = { from = 0.1, to = 2.5, nodes = 25 }
parameters.beta = { initial = -3, sd = 5, drift = 0.1 }
"""
T = np.arange(3000) * 0.01


def identify(folder, text, log, *options):
    (folder / "plant.toml").write_text(text, encoding="utf-8")
    files = folder / "plant.toml", write_log(folder / "log.csv", log)
    return cli_json("identify", *files, "--out", folder / "fitted.toml", *options)


def response(denominator, u, noise=0.0):
    y = signal.lsim(([1], denominator), u, T, interp=False)[1]
    return {"u": u, "x1": y + np.random.default_rng(0).normal(0, noise, len(T))}


@pytest.mark.slow
@pytest.mark.parametrize("options", [(), ("--prefilter", 30, "--fit", "filter")])
def test_the_compressor_is_identified_between_its_grid_points(tmp_path, options):
    cli("sim", CONFIG / "compressor.toml", "--samples", 10_000, "--out", tmp_path / "log.csv")
    fit = cli_json(
        "identify", CONFIG / "compressor.toml", tmp_path / "log.csv", "--out", tmp_path / "fit.toml", *options
    )
    assert (fit["augmented"], fit["searched"], fit["confounded"]) == (["H"], ["W", "B"], [])
    for name, truth in {"H": 0.18, "W": 0.25, "B": 0.832}.items():
        assert fit["values"][name] == pytest.approx(truth, rel=0.01)
        assert abs(fit["values"][name] - truth) < 4 * fit["standard_errors"][name] < 0.02 * truth


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.01])
def test_case_2_reports_the_three_equivalent_minima(tmp_path, noise):
    text = OSCILLATOR + "constants.gamma = 0\nparameters.delta.grid = { from = 0.25, to = 2.5, nodes = 10 }"
    fit = identify(tmp_path, text, response([1, 0, 4], np.ones(len(T)), noise))
    minima = sorted((point["alpha"], point["delta"], point["beta"]) for point in fit["minima"])
    # With this grid, (0.4, 2.5) and (0.8, 1.25) are exact too.
    assert np.array(minima) == pytest.approx(
        np.array([(a, 1 / a, -4 / a) for a in (0.4, 0.5, 0.8, 1, 2)]), rel=0.01
    )
    assert fit["confounded"] == [["alpha", "beta", "delta"]]


@pytest.mark.slow
def test_case_3_recovers_the_truth_once_delta_is_fixed_and_dask_agrees(tmp_path):
    text = (
        OSCILLATOR
        + "parameters.delta = { initial = 1, sd = 0 }\nparameters.gamma.grid = [-3, -2.4, -1.7, -1]"
    )
    log = response([1, 2, 1], 2 + np.sin(5 * T))
    fit = identify(tmp_path, text, log)
    assert [fit["values"][name] for name in ("alpha", "beta", "gamma", "delta")] == pytest.approx(
        [1, -1, -2, 1], rel=1e-4
    )
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert identify(tmp_path, text, log, "--scheduler", cluster.scheduler_address) == fit


@pytest.mark.parametrize("keys", ["", 'interpolant = "cubic"\ncurvature_sd = 1\n'])
def test_a_fitted_map_is_written_with_the_users_comments(tmp_path, keys):
    text, log = PUMP.replace("drift = 0.03 ", keys + "drift = 0.03 "), pump_log()
    log["gauge"][[100, 700]] = 1e30, np.nan
    fit, fitted = identify(tmp_path, text, log), (tmp_path / "fitted.toml").read_text(encoding="utf-8")
    assert [line.partition("#")[2] for line in fitted.splitlines() if "#" in line] == [
        line.partition("#")[2] for line in text.splitlines() if "#" in line
    ]
    chart = Estimator.from_file(tmp_path / "fitted.toml").map("gain")
    assert chart.values == pytest.approx(fit["values"]["gain"], rel=1e-7)
    assert map_error(chart(VOLTAGES)) < 0.005
    assert fit["rmse"]["gauge"] < 2.2e-3
