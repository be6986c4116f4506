"""The TLS settings for a broker, from files that are told by their content to be PEM or DER."""

import ssl
from base64 import encodebytes
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from mapest.errors import KeyProblem
from mapest_drivers.config import Config

KEY_LABELS = ("PRIVATE KEY", "RSA PRIVATE KEY", "EC PRIVATE KEY")


def _pem(content: bytes, label: str) -> bytes:
    if b"-----BEGIN " in content:
        return content + b"\n"
    return f"-----BEGIN {label}-----\n{encodebytes(content).decode()}-----END {label}-----\n".encode()


def _trust(context: ssl.SSLContext, key: str, content: bytes) -> None:
    try:
        context.load_verify_locations(cadata=_pem(content, "CERTIFICATE").decode("ascii", "ignore"))
    except ssl.SSLError:
        raise KeyProblem(f"mqtt.{key}", "the file holds no certificate in PEM or DER form") from None


def _identify(context: ssl.SSLContext, certificate: bytes, key: bytes) -> None:
    """The ssl module takes a key only from a PEM file, so one is made in a private folder."""
    _trust(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), "certificate", certificate)
    with TemporaryDirectory() as folder:
        chain, secret = Path(folder, "chain"), Path(folder, "key")
        chain.write_bytes(_pem(certificate, "CERTIFICATE"))
        for label in KEY_LABELS:
            secret.write_bytes(_pem(key, label))
            with suppress(ssl.SSLError):
                return context.load_cert_chain(chain, secret, password="")
    raise KeyProblem("mqtt.private_key", "should be the certificate's key, unencrypted, in PEM or DER form")


def tls_context(config: Config) -> ssl.SSLContext:
    files = {
        key: config.existing_file(key, name).read_bytes()
        for key in ("ca", "certificate", "private_key")
        if (name := getattr(config.device, key))
    }
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if "ca" in files:
        _trust(context, "ca", files["ca"])
    else:
        context.load_default_certs()
    if "certificate" in files:
        _identify(context, files["certificate"], files.get("private_key", files["certificate"]))
    return context
