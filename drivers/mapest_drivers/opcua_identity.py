"""The certificates and the key of a secure OPC UA session, told by their content and held as DER."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from mapest.errors import KeyProblem
from mapest_drivers.config import Config

CERTIFICATE = x509.load_pem_x509_certificate, x509.load_der_x509_certificate
KEY = (
    partial(serialization.load_pem_private_key, password=None),
    partial(serialization.load_der_private_key, password=None),
)


def _load(config: Config, key: str, what: str, *readers: Callable[[bytes], Any]) -> Any:
    path = config.existing_file(key, getattr(config.device, key))
    for reader in readers:
        with suppress(ValueError, TypeError, UnsupportedAlgorithm):
            return reader(path.read_bytes())
    raise KeyProblem(f"opcua.{key}", f"{path} holds no {what} in PEM or DER form")


class Identity:
    def __init__(self, config: Config) -> None:
        own = _load(config, "certificate", "certificate", *CERTIFICATE)
        key = _load(config, "private_key", "unencrypted private key", *KEY)
        server = _load(config, "server_certificate", "certificate", *CERTIFICATE)
        self.certificate: bytes = own.public_bytes(Encoding.DER)
        self.private_key: bytes = key.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption())
        self.server_certificate: bytes = server.public_bytes(Encoding.DER)
        try:
            names = own.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            self.uri: str = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
        except (x509.ExtensionNotFound, IndexError):
            raise KeyProblem("opcua.certificate", "names no application URI in its subjectAltName") from None
