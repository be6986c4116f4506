"""The manual's commands and code samples, run as they stand."""

import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import jsonschema
import pytest

from mapest.cli import main
from mapest.plant import Plant
from mapest_sim.sandbox import on_free_ports
from tests.support import CONFIG, ROOT, cli, program

BIN = Path(sys.executable).parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PLANTS = [path for path in sorted(CONFIG.glob("*.toml")) if not path.name.startswith("bridge")]
ENDPOINTS = "[service]" + (CONFIG / "pump.toml").read_text(encoding="utf-8").partition("[service]")[2]
FREE_PORTS = (
    f"{sys.executable} -c 'from pathlib import Path; from mapest_sim.sandbox import on_free_ports; "
    'p = Path("pump.toml"); p.write_text(on_free_ports(p.read_text()))\'\n'
)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)


def run(command, folder, **variables):
    env = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"} | variables
    result = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def shell(script, folder, **variables):
    return run(
        [program("bash"), "-ec", f"trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n{script}"],
        folder,
        **variables,
    )


@pytest.mark.slow
def test_the_readme_runs(tmp_path):
    program("make")
    first, *others = blocks("README.md", "sh")
    for extra in ("core", "test"):  # this environment stands in for the one that make would set up
        (tmp_path / f"with-{extra}").touch()
    flags = f"-- BIN={BIN} STAMP={tmp_path}/with- PYTEST_ARGS=tests/plant/test_plant_file.py"
    assert re.search(r"map error +0\.\d+%.* passed", shell(first, ROOT, MAKEFLAGS=flags), re.S)

    (plant,) = blocks("README.md", "toml")
    (tmp_path / "pump.toml").write_text(on_free_ports(plant + ENDPOINTS))
    shell("".join(others), tmp_path)
    assert "Ready to deploy" in (tmp_path / "report.html").read_text(encoding="utf-8")
    (sample,) = blocks("README.md", "python")
    assert [float(word) for word in run([sys.executable, "-c", sample], tmp_path).split()] == pytest.approx(
        [0.31, 15], rel=1e-3
    )


@pytest.mark.slow
def test_the_tutorial_runs(tmp_path):
    script = "".join(blocks("docs/tutorial.md", "sh")).replace(
        "mapest init pump\n", f"mapest init pump\n{FREE_PORTS}"
    )
    output = shell(script, tmp_path)
    assert "received 2,000" in output
    assert "FUNCTION pump_gain_map" in (tmp_path / "gain.st").read_text()


def test_the_loop_in_production_runs(tmp_path):
    output = shell("".join(blocks("docs/production.md", "sh")), tmp_path)
    assert "rate of level" in output
    assert "fit: good" in output

    (named,) = blocks("docs/production.md", "toml")
    (tmp_path / "loop.toml").write_text(named)
    (sample,) = blocks("docs/production.md", "python")
    error, sd, size, memory = map(float, run([sys.executable, "-c", sample], tmp_path).split())
    assert error < 1.5 * sd < 0.6 * size
    assert size == pytest.approx(8, rel=0.25)
    assert memory == pytest.approx(600, rel=0.5)


def test_the_python_page_runs(daemon):
    (daemon.folder / "pump.toml").write_text(daemon.start().text, encoding="utf-8")
    for sample in blocks("docs/python.md", "python"):
        assert " ok" in run([sys.executable, "-c", sample], daemon.folder)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / (file or page.name)
        assert target.exists()
        headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M) if anchor else []
        assert not anchor or anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_every_command_and_key_is_in_the_manual():
    manual = " ".join(
        re.findall(r"`[^`\n]+`|^#+ .*", "".join(page.read_text(encoding="utf-8") for page in PAGES), re.M)
    ).lower()
    schema = json.loads(cli("schema").stdout)
    keys = {key for table in [schema, *schema["$defs"].values()] for key in table["properties"]}
    assert [
        name for name in [*main.list_commands(None), *keys] if not re.search(rf"\b{name}\b", manual)
    ] == []


def test_the_published_schema_is_current_and_judges_plant_files():
    schema = json.loads((ROOT / "docs" / "plant.schema.json").read_text(encoding="utf-8"))
    assert schema == json.loads(cli("schema").stdout), "run: mapest schema > docs/plant.schema.json"
    for path in PLANTS:
        jsonschema.validate(Plant.load(path).data, schema)
    with pytest.raises(jsonschema.ValidationError, match="nosie"):
        jsonschema.validate(tomllib.loads('name = "a"\nstep = 1\nsensors.y.nosie = 1'), schema)
