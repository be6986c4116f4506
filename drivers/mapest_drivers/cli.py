"""The `mapest bridge` subcommand."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from mapest.cli.common import FILE, echo_json, json_option
from mapest.errors import InputError, MapestError
from mapest.support.service_log import service_logging
from mapest_drivers.config import Config
from mapest_drivers.driver import Driver, Refused, Unreachable, driver_for
from mapest_drivers.probe import describe, probe
from mapest_drivers.running import run

log = logging.getLogger(__name__)


@click.command()
@click.argument("files", metavar="FILE...", type=FILE, nargs=-1, required=True)
@click.option(
    "--probe", "probing", is_flag=True, help="Read once, print raw and scaled values, and write nothing."
)
@click.option("--browse", "browsing", is_flag=True, help="List an OPC UA server's variables and their ids.")
@click.option("--retry", is_flag=True, help="Retry whatever the device refuses, as a service does.")
@json_option
def bridge(files: tuple[Path, ...], probing: bool, browsing: bool, retry: bool, as_json: bool) -> None:
    """Connect PLCs or brokers to the daemon."""
    if probing and browsing:
        raise click.UsageError("choose one of --probe and --browse")
    if len(files) > 1:
        if probing or browsing:
            raise click.UsageError("look at one bridge file at a time")
        _run_several(files)
    elif browsing:
        driver = driver_for(Config(files[0], browsing=True))
        from mapest_drivers.opcua_browse import show  # only now is the opcua extra known to be there

        with _naming(driver):
            show(driver, as_json)
    elif probing:
        _probe(Config(files[0]), as_json)
    else:
        driver = driver_for(Config(files[0]))
        with _naming(driver), service_logging():
            run([driver], alone=True, retry=retry)


@contextmanager
def _naming(driver: Driver) -> Iterator[None]:
    try:
        yield
    except Unreachable as error:
        raise (InputError if isinstance(error, Refused) else MapestError)(
            f"{driver.config.path}: {driver.address}: {error}"
        ) from None


def _probe(config: Config, as_json: bool) -> None:
    # The probe must not use the running bridge's client id or last will: the broker would disconnect that
    # bridge and publish its status as offline.
    if config.file.mqtt:
        config.file = config.file.model_copy(
            update={"mqtt": config.file.mqtt.model_copy(update={"client_id": "", "publish": None})}
        )
    driver = driver_for(config)
    with _naming(driver):
        results = probe(driver)
    echo_json(results) if as_json else click.echo(describe(results))


def _run_several(files: tuple[Path, ...]) -> None:
    drivers = []
    for file in {file.resolve(): file for file in files}.values():
        try:
            drivers.append(driver_for(Config(file)))
        except MapestError as error:
            log.warning("%s; the other files run without it", error)
    if not drivers:
        raise InputError("none of the bridge files can be used")
    with service_logging(by_thread=True):
        run(drivers, alone=False)
