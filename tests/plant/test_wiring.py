import pytest

from mapest import InputError
from mapest.plant.wiring import load_wiring

NAME = 'name = "pump"\n'
ADDRESS = "tcp://127.0.0.1:7000"
CONTROL = f'control = {{ bind = "{ADDRESS}" }}\n'
MISTAKES = [
    "noise = 2e-\n",
    'reads = "level\n',
    "reads = 'level\n",
    'reads = """level\n',
    "initial = [\n  [1, 2],\n  [3, 4\n",
    "noise = 1\nnoise = 2\n",
    "[states.level\n",
]
SERVICES = {
    "a table": ("", f"[service]\n{CONTROL}"),
    "a padded and quoted header": ("", f'  [ "service" ]  # ports\n{CONTROL}'),
    "a subtable alone": ("", f'[service.control]\nbind = "{ADDRESS}"\n'),
    "tables apart": ("", f'[service]\ninsecure = true\n[inputs.u]\n[service.control]\nbind = "{ADDRESS}"'),
    "dotted keys": (f"service.{CONTROL}", ""),
    "an inline table": (f"service = {{ {CONTROL.strip()} }}\n", ""),
    "a list over several lines": ("", f"[service]\ncpus = [\n  0,\n]\n{CONTROL}"),
}


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "plant.toml").write_text(text, encoding="utf-8")
        return load_wiring(tmp_path / "plant.toml")

    return load


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_broken_file_without_a_service_table_gives_the_default_endpoints(load, mistake):
    wiring = load(f"{NAME}[sensors.gauge]\n{mistake}")
    assert (wiring.name, wiring.service.control.address) == ("pump", "tcp://127.0.0.1:5552")


@pytest.mark.parametrize("mistake", MISTAKES)
@pytest.mark.parametrize("form", SERVICES)
def test_the_endpoints_of_a_broken_file_are_found_however_they_are_written(load, form, mistake):
    above, below = SERVICES[form]
    assert load(f"{NAME}{above}[sensors.gauge]\n{mistake}{below}").service.control.address == ADDRESS


@pytest.mark.parametrize("mistake", [*MISTAKES, "oops", "save_every = 1,5\n", "[[[", "}\n"])
def test_a_mistake_in_the_service_table_is_passed_over_if_it_is_in_no_endpoint(load, mistake):
    text = f"{NAME}[service]\n{CONTROL}{mistake}".replace("noise", "priority")
    assert load(text).service.control.address == ADDRESS


def test_keys_of_other_tables_and_text_in_strings_are_not_taken_for_the_wiring(load):
    others = f'[constants]\nname = "fan"\nservice = 1\nnote = """\n[service]\n{CONTROL}"""\n'
    wiring = load(f'step = 1,0\n  "name" = "pump"\n{others}')
    assert (wiring.name, wiring.service.control.address) == ("pump", "tcp://127.0.0.1:5552")


@pytest.mark.parametrize(
    "text",
    [
        'name = "pump\n',
        'step = 1,0\n[constants]\nname = "fan"\n',
        NAME + NAME,
        f"{NAME}[service]\ncontrol = {{ bind = \n",
        f"{NAME}service.control = {{ bind = \n",
        f"{NAME}[service]\n{CONTROL}{CONTROL}",
        f"{NAME}[service]\n{CONTROL[3:-3]}",
        f"{NAME}[service]\n[oops\n{CONTROL}",
        f'{NAME}[service.control]\nbind = "\n',
        f"{NAME}[inputs.u]\n[service\n{CONTROL}",
        f"{NAME}[inputs.u]\nservice]\n{CONTROL}",
        f"{NAME}constants.a = [\n  [1, 2\nservice.{CONTROL}",
    ],
)
def test_a_mistake_that_leaves_the_name_or_the_endpoints_in_doubt_is_reported(load, text):
    with pytest.raises(InputError, match="not valid TOML"):
        load(text)
