"""Reads the password and the certificates that `[mqtt]` names. No message here repeats a secret."""

import codecs
import os
import ssl
from pathlib import Path

from sunahead_agent.errors import InputError
from sunahead_agent.settings.mqtt import MqttSettings

PASSWORD_VARIABLE = "SUNAHEAD_MQTT_PASSWORD"


def password(settings: MqttSettings) -> str | None:
    """Return the password, from its file or the environment, or None if there is none."""
    if path := settings.password_file:
        data = _read(path, "password_file")
        encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
        try:
            text = data.decode(encoding).strip("\r\n")
        except UnicodeDecodeError:
            raise InputError(f"{path}: the password is not UTF-8 text. Save the file as UTF-8.") from None
        if not text or "\n" in text or "\r" in text:
            raise InputError(f"{path}: must hold the password alone, on one line.")
        return text
    if settings.password_env and not os.environ.get(settings.password_env):
        raise InputError(
            "the environment variable that `password_env` names under [mqtt] is not set. "
            "Set it, or use `password_file`."
        )
    return os.environ.get(settings.password_env or PASSWORD_VARIABLE) or None


def tls_context(settings: MqttSettings) -> ssl.SSLContext | None:
    """Return None for a plain connection. The broker's certificate and name are always checked."""
    if not settings.encrypted:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    if settings.ca_file:
        data = _read(settings.ca_file, "ca_file")
        try:
            context.load_verify_locations(cadata=data.decode("ascii", "ignore") if b"-----" in data else data)
        except (ssl.SSLError, ValueError):
            raise InputError(
                f"{settings.ca_file}: holds no certificate. Give `ca_file` the authority's, as PEM."
            ) from None
    else:
        context.load_default_certs()
    if settings.cert_file:
        _load_client_certificate(context, settings.cert_file, settings.key_file or settings.cert_file)
    return context


def _load_client_certificate(context: ssl.SSLContext, certificate: Path, key: Path) -> None:
    def refuse_passphrase() -> str:
        raise InputError(
            f"{key}: the key has a passphrase. Give a copy without one: `openssl pkey` makes it."
        )

    _read(certificate, "cert_file")
    _read(key, "key_file")
    try:
        context.load_cert_chain(certificate, key, refuse_passphrase)
    except ssl.SSLError:
        raise InputError(
            f"{certificate} and {key} are not a certificate and its key. "
            "Give `cert_file` and `key_file` a matching pair, as PEM."
        ) from None


def _read(path: Path, setting: str) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Check `{setting}` under [mqtt], and the file's permissions."
        ) from None
