"""Any change of the numbers shows here. After one that is meant, run: python -m tests.test_stored_replay"""

import json

from numpy.testing import assert_allclose

from tests.faults import faulty_log
from tests.support import ROOT, pump_estimator

STORED = ROOT / "tests" / "fixtures" / "replay.json"


def replay():
    results, log = {}, faulty_log("gauge is frozen", start=1000)
    for method in ("standard", "dual", "joint"):
        table = pump_estimator(method, aging=0.003).run(log)
        results |= {
            f"{method} {name}": table[name][::200].tolist() for name in ("level", "gain", "gain_sd", "status")
        }
    return results


def test_the_stored_replay_gives_the_same_numbers():
    stored = json.loads(STORED.read_text())
    for name, column in replay().items():
        assert_allclose(column, stored[name], rtol=1e-7, err_msg=name)


if __name__ == "__main__":
    STORED.write_text(
        "{\n" + ",\n".join(f'"{name}": {column}' for name, column in replay().items()) + "\n}\n"
    )
